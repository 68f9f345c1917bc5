//! Training on awkward data, and the trim that a model gives.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::json;

use crate::support::{Scratch, example, number, released};

#[test]
fn a_log_that_is_mostly_at_rest_trains_with_every_kernel_exact_or_sparse() {
    for (rows, learning) in [
        (50_000, "{}"),
        (50_000, "{kernel: squared_exponential}"),
        (50_000, "{kernel: matern52}"),
        (600, "{max_points: 1000}"),
        (600, "{max_points: 1000, kernel: squared_exponential}"),
    ] {
        let scratch = Scratch::with_system(&format!("{}learning: {learning}", example("pendulum")));
        // The same sample over and over: the plant held still at an angle.
        let held = format!("0.3,0,{}", -2.0 * 9.81 * 0.3f64.sin());
        let rest: String = (0..rows).map(|k| format!("{},{held}\n", 0.01 * k as f64)).collect();
        scratch.write("rest.csv", format!("t,theta,omega,torque\n{rest}"));
        for (seed, start) in ["0.5,0", "-0.3,0", "0.05,-0.2"].iter().enumerate() {
            let how = format!("--duration 1 --dither 5 --seed {seed} --record bags/{seed}");
            scratch.text(&format!("simulate system.yaml --from {start} {how}"));
        }
        let trained = scratch.json("train system.yaml rest.csv bags --out model");
        assert!(number(&trained["samples"]) > rows as f64, "{trained}");
        let run = scratch.json("simulate system.yaml --model model");
        assert!(number(&run["final_state"][0]).abs() < 0.02, "{learning}: {run}");
    }
}

#[test]
fn the_learned_trim_is_the_torque_that_holds_the_real_arm() {
    let scratch = Scratch::with_system(&released("arm"));
    for (seed, model) in ["", "--model model", "--model model"].iter().enumerate() {
        let how = format!("--duration 3 --dither 3 --seed {seed} --record bags/{seed}");
        scratch.text(&format!("simulate system.yaml {model} {how}"));
        scratch.text("train system.yaml bags --out model");
    }
    // At the goal the constraint is slack, so the command is the trim.
    scratch.write("goal.csv", "q1,q2,w1,w2\n0.5,0.5,0,0\n");
    let steps = scratch.json("step system.yaml --model model --states goal.csv");
    let elbow = 9.81 * 0.5 * 1f64.cos();
    for (index, truth) in [2.0 * 9.81 * 0.5 * 0.5f64.cos() + elbow, elbow].into_iter().enumerate() {
        let trim = number(&steps["steps"][0]["input"][index]);
        assert!((trim / truth - 1.0).abs() < 0.02, "{trim} against {truth}");
    }
}

/// Ten seconds of a pendulum under a PD controller, which dithers for the first three.
/// `push` gives a torque that is not logged, at each time.
fn pendulum_log(seed: u64, noise: f64, push: impl Fn(f64) -> f64) -> String {
    let (mut rng, mut log) = (Pcg64::seed_from_u64(seed), String::from("t,theta,omega,torque\n"));
    let (mut theta, mut omega, mut dither) = (0.5f64, 0.0, 0.0);
    for step in 0..1000 {
        if step % 10 == 0 {
            dither = if step < 300 { rng.random_range(-5.0..5.0) } else { 0.0 };
        }
        let (time, seen) = (0.01 * f64::from(step), omega + noise * rng.random_range(-1.0..1.0));
        let torque = (dither - 45.0 * theta - 12.0 * seen).clamp(-30.0, 30.0);
        log += &format!("{time},{theta},{seen},{torque}\n");
        for tick in 0..100 {
            let push = push(time + 1e-4 * f64::from(tick));
            omega += 1e-4 * (9.81 * theta.sin() + (torque + push - 0.1 * omega) / 2.0);
            theta += 1e-4 * omega;
        }
    }
    log
}

#[test]
fn pushes_are_dropped_and_do_not_spoil_the_model() {
    let scratch = Scratch::with_system(&example("pendulum"));
    let plant = scratch.json("simulate system.yaml --controller plant");
    for (seed, (size, smooth)) in
        [(0.0, false), (3.0, false), (-15.0, false), (3.0, true), (-10.0, true)]
            .into_iter()
            .enumerate()
    {
        let shape = |since: f64| match smooth {
            true if (0.0..0.3).contains(&since) => (since / 0.3 * std::f64::consts::PI).sin(),
            _ => f64::from(!smooth && (0.0..0.1).contains(&since)),
        };
        let pushed = |time| size * (shape(time - 5.123) + shape(time - 8.456));
        for noise in [0.0, 0.005] {
            scratch.write("log.csv", pendulum_log(seed as u64, noise, pushed));
            let trained = scratch.json("train system.yaml log.csv --out model");
            assert_eq!(trained["dropped"].to_string().contains("push"), size != 0.0, "{trained}");
            let run = scratch.json("simulate system.yaml --model model");
            let chatter = number(&run["chatter"]) / number(&plant["chatter"]);
            let theta = number(&run["final_state"][0]);
            assert!(chatter < 1.5 && theta.abs() < 0.005, "{size} N·m, noise {noise}: {run}");
        }
    }
}

#[test]
fn a_free_state_far_from_zero_does_not_fail_the_validation() {
    let scratch = Scratch::with_system(
        "name: battery
states: [x, v, {name: volts, min: 23.5, max: 28}]
inputs: [{name: u, min: -20, max: 20}]
parameters: {gain: 1}
dynamics: {x: v, v: x + gain*u, volts: -0.1}
goal: {x: 0, v: 0}
clf: {lqr: {q: [1, 1], r: [1]}}
simulation: {plant: {gain: 0.6}, initial_state: {x: 0.5, volts: 24}}",
    );
    scratch.text("simulate system.yaml --dither 3 --record run");
    let trained = scratch.json("train system.yaml run --out model");
    assert!(trained["held_out"].is_object() && trained["warnings"] == json!([]), "{trained}");
}

#[test]
fn a_log_that_never_leaves_the_goal_gives_a_model_that_knows_nothing() {
    let scratch = Scratch::with_system(&example("pendulum"));
    scratch.text("simulate system.yaml --from 0,0 --record run");
    let trained = scratch.json("train system.yaml run --out model");
    assert!(trained["warnings"].to_string().contains("no better than the nominal"), "{trained}");
    scratch.write("states.csv", "theta,omega\n0.5,0\n");
    let step = &scratch.json("step system.yaml --model model --states states.csv")["steps"][0];
    assert!(step["mu"] == 0.0 && step["status"] == "solved", "{step}");
}
