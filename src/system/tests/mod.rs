mod mathematics;
mod mistakes;
mod properties;

use serde_yaml::Mapping;

use super::{System, example_text};
use crate::error::Result;

/// The pendulum, with the top-level keys of `changes` in place of its own, and no `ros` section.
fn pendulum_with(changes: &str) -> Result<System> {
    let mut file: Mapping = serde_yaml::from_str(example_text("pendulum").unwrap()).unwrap();
    file.remove("ros");
    file.extend(serde_yaml::from_str::<Mapping>(changes).unwrap());
    System::parse(&serde_yaml::to_string(&file).unwrap(), "file")
}

#[track_caller]
fn assert_refused(outcome: Result<System>, expected: &str) {
    let error = outcome.map(drop).expect_err(expected);
    assert!(
        error.exit_status() == 2 && error.to_string().contains(expected),
        "{expected}: {error}"
    );
}
