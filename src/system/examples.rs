//! The example systems, embedded so that an installed binary has them.

use crate::error::{Error, Result};

/// Each example's name and file.
pub const EXAMPLES: [(&str, &str); 5] = [
    ("pendulum", include_str!("../../config/pendulum.yaml")),
    ("bicycle", include_str!("../../config/bicycle.yaml")),
    ("cartpole", include_str!("../../config/cartpole.yaml")),
    ("arm", include_str!("../../config/arm.yaml")),
    ("quadrotor", include_str!("../../config/quadrotor.yaml")),
];

pub fn example_text(name: &str) -> Result<&'static str> {
    EXAMPLES.iter().find(|example| example.0 == name).map(|example| example.1).ok_or_else(|| {
        let names = EXAMPLES.map(|example| example.0).join(", ");
        Error::input(format!("no example is called `{name}` (there are: {names})"))
    })
}

#[cfg(any(test, fuzzing))]
impl super::System {
    pub(crate) fn example(name: &str) -> Result<Self> {
        Self::parse(example_text(name)?, name)
    }
}
