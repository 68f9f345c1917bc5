//! Format 1 system files and models give the commands that version 0.1.0 gave.
//!
//! Each line of `outputs.jsonl` holds the arguments of a command, and what that version printed for
//! them in the same folder. Like every fixture, it never changes. The runs last half a second: by one
//! second, the chatter of `gp-qp` on the arm has grown a change of 10⁻¹⁵ in the start to 10⁻⁴.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

/// Another processor sums in another order, and a closed loop magnifies that rounding.
const TOLERANCE: f64 = 1e-7;

/// The places where `now` departs from `released`. New keys are no departure.
fn differences(place: &str, released: &Value, now: &Value) -> Vec<String> {
    let within = |key: &dyn ToString, old, new| {
        differences(&format!("{place}.{}", key.to_string()), old, new)
    };
    match (released, now, released.as_f64().zip(now.as_f64())) {
        (Value::Object(old), Value::Object(_), _) => {
            old.iter().flat_map(|(key, old)| within(key, old, &now[key])).collect()
        }
        (Value::Array(old), Value::Array(new), _) if old.len() == new.len() => {
            (0..old.len()).flat_map(|i| within(&i, &old[i], &new[i])).collect()
        }
        (.., Some((old, new))) if (new - old).abs() <= TOLERANCE * old.abs().max(1.0) => vec![],
        _ if released == now => vec![],
        _ => vec![format!("{place} was {released} and is {now}")],
    }
}

#[test]
fn every_controller_of_every_example_gives_the_released_commands() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1-commands");
    let table = fs::read_to_string(folder.join("outputs.jsonl")).unwrap();
    let mut found = Vec::new();
    for line in table.lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let arguments = case["arguments"].as_str().unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_gp-clf"));
        let done = command.args(arguments.split(' ')).arg("--json").current_dir(&folder).output();
        let done = done.unwrap();
        assert!(done.status.success(), "{arguments}: {done:?}");
        let now = serde_json::from_slice(&done.stdout).unwrap();
        found.extend(differences(&format!("{arguments}: "), &case["output"], &now));
    }
    assert_eq!(table.lines().count(), 33);
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn the_comparison_sees_a_small_change_and_a_lost_key() {
    let released = json!({"input": [2.0], "status": "solved"});
    let count = |now| differences("", &released, &now).len();
    assert_eq!(count(json!({"input": [2.000000001], "status": "solved", "new": 1})), 0);
    assert_eq!(count(json!({"input": [2.000001], "status": "fallback"})), 2);
    assert_eq!(count(json!({"input": []})), 2);
}
