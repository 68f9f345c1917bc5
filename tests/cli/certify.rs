//! `gp-clf certify` and `gp-clf explore`.

mod commands;
mod honesty;
mod soundness;

use serde_json::Value;

use crate::support::{Scratch, example};

/// The example pendulum with |u| ≤ `limit`.
fn pendulum(kernel: &str, limit: f64) -> String {
    let limits = format!("min: {}, max: {limit}", -limit);
    example("pendulum").replace("min: -30, max: 30", &limits)
        + &format!("learning: {{kernel: {kernel}}}\n")
}

/// The document and the standard error of a command that must certify nothing.
fn uncertified(scratch: &Scratch, arguments: &str) -> (Value, String) {
    let output = scratch.run(&format!("{arguments} --json"));
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{arguments}: {error}");
    let document: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(document["level"] == 0.0 && error.contains("nothing is certified"), "{document}");
    (document, error)
}
