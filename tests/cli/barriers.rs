//! Barriers in `check`, `simulate` and `evaluate`.

use std::fs;

use serde_json::json;

use crate::support::{Scratch, example, number};

fn with(name: &str, barriers: &str) -> Scratch {
    let text = example(name)
        .replace("arm6.urdf", concat!(env!("CARGO_MANIFEST_DIR"), "/config/arm6.urdf"));
    let version = if text.contains("version: 2") { "" } else { "version: 2\n" };
    Scratch::with_system(&format!("{version}{text}barriers: {barriers}\n"))
}

#[test]
fn check_finds_each_relative_degree() {
    let degrees = |name, barriers| {
        let found = with(name, barriers).json("check system.yaml");
        let all = found["barriers"].as_array().unwrap();
        all.iter().map(|it| number(&it["relative_degree"]) as u8).collect::<Vec<_>>()
    };
    assert_eq!(degrees("cartpole", "[p <= 1, v >= -2, p + v < 3]"), [2, 1, 1]);
    let arm = degrees("arm6", "[z(tool) >= 0, elbow_velocity <= 1]");
    assert_eq!((&arm[..2], arm.len()), (&[2, 1][..], 2 + 24));
}

#[test]
fn check_refuses_a_barrier_that_cannot_serve_and_says_why() {
    let many = format!("{:?}", vec!["p <= 1"; 257]);
    let sides: Vec<_> = (1..10).map(|k| format!("abs(p + {k}*v)")).collect();
    let corners = format!("[{} <= 1]", sides.join(" + "));
    for (name, barriers, cause) in [
        ("cartpole", "[p >= 0.1]", "excludes the goal"),
        ("cartpole", "[p]", "one inequality"),
        ("cartpole", "[-1 <= p <= 1]", "one inequality"),
        ("cartpole", "[q <= 1]", "`q`"),
        ("cartpole", "[force <= 1]", "depends on the input `force`"),
        ("cartpole", "[M <= 2]", "no input can affect"),
        ("cartpole", "[1/p >= 1]", "not finite at the goal"),
        ("cartpole", &many, "the limit is 256"),
        ("cartpole", &corners, "with the sides of"),
        ("arm6", "[z(turret) >= 0]", "no input can affect"),
        ("arm6", "[z(gripper) >= 0]", "its links: "),
        ("arm6", "[z(tool) >= 1]", "excludes the goal"),
    ] {
        with(name, barriers)
            .assert_refused("check system.yaml", &["system.yaml", "barriers", cause]);
    }
    let decay = Scratch::with_system(&(example("pendulum") + "barriers: [theta <= 1]"));
    decay.assert_refused("check system.yaml", &["barriers[0]", "learning.target: dynamics"]);
}

#[test]
fn check_warns_of_a_barrier_that_only_the_forecast_keeps() {
    let warnings =
        |barriers| with("quadrotor", barriers).json("check system.yaml")["warnings"].to_string();
    assert!(warnings("[y <= 1]").contains("no input can brake for `y <= 1`"));
    assert!(!warnings("[h >= -1]").contains("barriers"));
}

#[test]
fn simulate_and_the_report_show_the_nearest_barrier() {
    let scratch = with("quadrotor", "[h <= 5, h >= -0.6]");
    let kept = &scratch.json("simulate system.yaml --dither 2 --record bag")["barrier"];
    assert_eq!(kept["name"], json!("h >= -0.6"));
    scratch.text("train system.yaml bag --out model");
    let learned = scratch.json("simulate system.yaml --model model");
    assert!((number(&learned["barrier"]["margin"]) - 0.1).abs() < 0.01, "{learned}");

    let recorded = scratch.json("evaluate system.yaml bag --model model --out .");
    assert!((number(&recorded["barrier"]["margin"]) - number(&kept["margin"])).abs() < 1e-3);
    let report = fs::read_to_string(scratch.path("report.html")).unwrap();
    assert!(report.contains("The nearest barrier"));
}
