//! A plant as rough as hardware, through the command line.

use crate::support::{Scratch, example, number};

/// The pendulum, with more lines in its `simulation` section.
fn pendulum(lines: &str) -> Scratch {
    let section = format!("simulation:\n  {}\n", lines.replace('\n', "\n  "));
    Scratch::with_system(&example("pendulum").replace("simulation:\n", &section))
}

fn warnings(scratch: &Scratch, arguments: &str) -> String {
    String::from_utf8(scratch.run(arguments).stderr).unwrap()
}

#[test]
fn zeros_change_nothing_and_the_seed_picks_the_noise() {
    let run = |lines, seed| pendulum(lines).json(&format!("simulate system.yaml --seed {seed}"));
    let zeros = "input_delay: 0\ninput_lag: 0\nnoise: {omega: 0}\nresolution: {theta: 0}";
    assert_eq!(run(zeros, 1), run("", 0));
    let noisy = "noise: {omega: 0.05}";
    assert_eq!(run(noisy, 1), run(noisy, 1));
    assert_ne!(run(noisy, 1)["cost"], run(noisy, 2)["cost"]);
    assert_eq!(run(noisy, 1)["initial_v"], run("", 0)["initial_v"]);
}

#[test]
fn train_finds_the_simulated_delay() {
    // To first order, a lag is a delay of its time constant.
    for (seed, (delay, lag)) in
        [(0.0, 0.0), (0.014, 0.0), (0.03, 0.0), (0.015, 0.005)].iter().enumerate()
    {
        let scratch = pendulum(&format!(
            "input_delay: {delay}\ninput_lag: {lag}\nnoise: {{omega: 0.002}}\nresolution: {{theta: 0.0002}}"
        ));
        scratch.text(&format!(
            "simulate system.yaml --dither 5 --duration 10 --seed {seed} --record bag"
        ));
        let trained = scratch.json("train system.yaml bag --out model");
        let found = number(&trained["input_delay"]);
        println!("delay {delay} and lag {lag}: found {found}");
        assert!((found - delay - lag).abs() < 0.002, "{delay} and {lag}: {trained}");
    }
}

#[test]
fn what_needs_an_affine_plant_says_so() {
    for (lines, cause) in [
        (
            "dynamics: {omega: abs(torque)}",
            "simulation.dynamics.omega: `abs(torque)` is not affine",
        ),
        ("states: {heat: 0}\ndynamics: {heat: torque}", "simulation.states: `heat` is hidden"),
    ] {
        let scratch = pendulum(lines);
        scratch.text("simulate system.yaml --duration 0.1");
        scratch.assert_refused("simulate system.yaml --controller plant", &["`plant`", cause]);
        scratch.assert_refused("explore system.yaml --out run", &["system.yaml", cause]);
        assert!(!scratch.path("run").exists());
        assert!(scratch.json("check system.yaml")["warnings"][0].as_str().unwrap().contains(cause));

        scratch.write("model", include_bytes!("../fixtures/v1/model"));
        let output = scratch.run("certify system.yaml --model model --json");
        let found: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert!(found["plant_level"].is_null() && found["before_plant"].is_null());
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause));
    }
}

#[test]
fn explore_leaves_out_delay_and_noise_and_says_so() {
    let explore = "explore system.yaml --out run --max-samples 48";
    let (rough, clean) = (pendulum("input_delay: 0.02\nnoise: {omega: 0.1}"), pendulum(""));
    assert!(warnings(&rough, explore).contains("without its delay"));
    assert!(!warnings(&clean, explore).contains("without its delay"));
    let model = |scratch: &Scratch| std::fs::read(scratch.path("run/model")).unwrap();
    assert!(model(&rough) == model(&clean));
}
