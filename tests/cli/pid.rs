//! `--controller pid`, against the regulator's closed form and on plants with an offset.

use gp_clf::{Controller, Outcome, System};
use serde_json::Value;
use serde_yaml::Mapping;

use crate::support::{Scratch, example, number};

const EXAMPLES: [&str; 5] = ["pendulum", "arm", "bicycle", "cartpole", "quadrotor"];

fn pid(scratch: &Scratch, options: &str) -> Value {
    scratch.json(&format!("simulate system.yaml --controller pid {options}"))
}

/// ẍ = u, whose regulator for Q = I and R = 1 is u = −x − √3·v, with P = [[√3, 1], [1, √3]].
fn double_integrator(limit: f64, simulation: &str) -> String {
    format!(
        "{{name: mass, states: [x, v], inputs: [{{name: u, min: -{limit}, max: {limit}}}],
          dynamics: {{x: v, v: u}}, goal: {{x: 0, v: 0}}, clf: {{lqr: {{q: [1, 1], r: [1]}}}},
          controller: {{decay_rate: 0.5}}, simulation: {{{simulation}}}}}"
    )
}

/// The largest difference from the regulator's clipped command, and the least x, from x = `start`.
fn beside_the_regulator(limit: f64, start: f64, rate: Option<f64>) -> (f64, f64) {
    let system = System::parse(&double_integrator(limit, ""), "mass").unwrap();
    let mut controller = Controller::pid(&system, rate).unwrap();
    let [mut x, mut v, mut difference, mut least] = [start, 0.0, 0.0, start];
    for index in 0..6000 {
        let step = controller.step(0.01 * f64::from(index), &[x, v]);
        assert_eq!(step.outcome, Outcome::Solved);
        let u = step.command[0];
        difference = difference.max((u - (-x - 3f64.sqrt() * v).clamp(-limit, limit)).abs());
        x += 0.01 * v + 0.00005 * u;
        v += 0.01 * u;
        least = least.min(x);
    }
    assert!(x.abs() < 1e-6, "{x}");
    (difference, least)
}

#[test]
fn on_the_nominal_plant_it_is_the_regulator() {
    assert!(beside_the_regulator(100.0, 1.0, Some(0.0)).0 < 1e-9);
    // The integrator takes the hold for a disturbance: half a period of the command's change.
    assert!(beside_the_regulator(100.0, 1.0, None).0 < 0.005);
}

#[test]
fn saturation_winds_nothing_up() {
    // The command is at its limit for seconds, while the error's integral passes 20.
    let (difference, least) = beside_the_regulator(1.0, 10.0, None);
    let (_, regulators_least) = beside_the_regulator(1.0, 10.0, Some(0.0));
    assert!(difference < 0.02 && (least - regulators_least).abs() < 0.05, "{difference}, {least}");
}

#[test]
fn it_recovers_at_once_from_a_load_that_it_could_not_hold() {
    // The robot is held 1 from its goal and let go. A wound-up integrator would remember how long.
    let text = double_integrator(2.0, "").replace("decay_rate", "stop_force: none, decay_rate");
    let cost_after = |held: u32| {
        let system = System::parse(&text, "mass").unwrap();
        let mut controller = Controller::pid(&system, None).unwrap();
        let [mut x, mut v, mut cost] = [1.0, 0.0, 0.0];
        for index in 0..held + 3000 {
            let u = controller.step(0.01 * f64::from(index), &[x, v]).command[0];
            if index >= held {
                x += 0.01 * v + 0.00005 * u;
                v += 0.01 * u;
                cost += 0.01 * x * x;
            }
        }
        assert!(x.abs() < 1e-6, "{x}");
        cost
    };
    assert!((cost_after(100_000) / cost_after(1000) - 1.0).abs() < 1e-3);
}

#[test]
fn it_cancels_an_offset_at_the_rate_that_was_asked_for() {
    // v → −d as e^(−ωt), so once the regulator's own poles are gone x = d·e^(−ωt)/(ω² − √3ω + 1).
    let scratch = Scratch::with_system(&double_integrator(10.0, "dynamics: {v: u + 2}"));
    let x = number(&pid(&scratch, "--integral-rate 0.1 --duration 20")["final_state"][0]);
    let expected = 2.0 * (-2f64).exp() / (1.01 - 0.1 * 3f64.sqrt());
    assert!((x / expected - 1.0).abs() < 0.005, "{x} against {expected}");
}

#[test]
fn it_removes_an_offset_of_the_inputs_on_every_example() {
    for name in EXAMPLES {
        let mut file: Mapping = serde_yaml::from_str(&example(name)).unwrap();
        let system = System::parse(&example(name), name).unwrap();
        // The file's own plant, with each input 0.3 too large wherever it appears.
        for section in ["definitions", "dynamics"] {
            let Some(mut equations) = file.get(section).cloned() else { continue };
            for text in equations.as_mapping_mut().unwrap().values_mut() {
                let shift =
                    |text: String, input: &&str| text.replace(input, &format!("({input} + 0.3)"));
                *text =
                    system.input_names().iter().fold(text.as_str().unwrap().into(), shift).into();
            }
            file["simulation"][section] = equations;
        }
        file["simulation"]["input_delay"] = 0.005.into();
        let scratch = Scratch::with_system(&serde_yaml::to_string(&file).unwrap());
        let left = |options| number(&pid(&scratch, options)["final_v"]);
        assert!(left("--duration 40") < 1e-10, "{name}");
        assert!(left("--duration 40 --integral-rate 0") > 1e-3, "{name}");
    }
}

#[test]
fn bad_options_are_refused() {
    let scratch = Scratch::with_system(&example("pendulum"));
    scratch.assert_refused("simulate system.yaml --integral-rate 1", &["needs --controller pid"]);
    let negative = "simulate system.yaml --controller pid --integral-rate -1";
    scratch.assert_refused(negative, &["--integral-rate", "-1"]);
}
