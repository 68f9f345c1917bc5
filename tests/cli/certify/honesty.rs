//! A certificate goes no further than its data, nor the status further than the command.

use std::f64::consts::TAU;

use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{pendulum, uncertified};
use crate::support::{Scratch, number};

const CERTIFY: &str = "certify system.yaml --model model --ignore-plant";

/// The JSON and the standard error, whether or not anything is certified.
fn run(scratch: &Scratch, arguments: &str) -> (Value, String) {
    let output = scratch.run(&format!("{arguments} --json"));
    let error = String::from_utf8(output.stderr).unwrap();
    (serde_json::from_slice(&output.stdout).expect(&error), error)
}

/// Trains `model` on short dithered runs from these states.
fn trained(text: &str, starts: &[Vec<f64>], options: &str) -> Scratch {
    let scratch = Scratch::with_system(text);
    for (seed, start) in starts.iter().enumerate() {
        let from = start.iter().map(f64::to_string).collect::<Vec<_>>().join(",");
        scratch.text(&format!(
            "simulate system.yaml --from={from} {options} --seed {seed} --record bags/{seed}"
        ));
    }
    scratch.text("train system.yaml bags --out model");
    scratch
}

fn ellipse(x: f64, y: f64) -> Vec<Vec<f64>> {
    let turns = (0..8).map(|k| TAU * f64::from(k) / 8.0);
    turns.map(|turn| vec![x * turn.cos(), y * turn.sin()]).collect()
}

fn v(scratch: &Scratch, x: [f64; 2]) -> f64 {
    let p = &scratch.json("check system.yaml")["clf"]["matrix"];
    (0..4).map(|k| x[k / 2] * number(&p[k / 2][k % 2]) * x[k % 2]).sum()
}

/// Rewrites a model's header without these keys, which the first release did not write.
fn as_released(scratch: &Scratch) {
    let bytes = std::fs::read(scratch.path("model")).unwrap();
    let end = 16 + u32::from_le_bytes(bytes[12..16].try_into().unwrap()) as usize;
    let mut header: Value = serde_json::from_slice(&bytes[16..end]).unwrap();
    header.as_object_mut().unwrap().remove("support").unwrap();
    header["certificate"].as_object_mut().map(|stored| stored.remove("controller_level"));
    let header = header.to_string().into_bytes();
    let length = (header.len() as u32).to_le_bytes();
    let content = [&bytes[..12], &length, &header, &bytes[end..bytes.len() - 32]].concat();
    scratch.write("model", [&content[..], &Sha256::digest(&content)].concat());
}

#[test]
fn data_along_one_state_do_not_vouch_for_the_other() {
    // The y³ is slight in the data, and at y = 2.8 it is more than the input can give.
    let text = "name: spring
states: [x, y]
inputs: [{name: u, min: -8, max: 8}]
dynamics: {x: y, y: 2*x - x^3 + u}
goal: {x: 0, y: 0}
clf: {lqr: {q: [4.6, 5.7], r: [1]}}
simulation: {dynamics: {y: 2*x - x^3 + 0.4*y^3 + 0.64*u}}
";
    for (head, is_released) in [("", false), ("", true), ("version: 2\n", false)] {
        let options = "--controller plant --dither 2 --duration 1.5";
        let scratch = trained(&format!("{head}{text}"), &ellipse(1.6, 0.4), options);
        if is_released {
            as_released(&scratch);
        }
        let found = scratch.json(CERTIFY);
        let lost =
            scratch.json("simulate system.yaml --controller plant --from=1,-2.8 --duration 0.1");
        assert!(number(&lost["final_v"]) > v(&scratch, [1.0, -2.8]), "{lost}");
        assert!(found["proved"] == true && found["limit"]["cause"] == "data", "{found}");
        let level = number(&found["level"]);
        assert!(0.1 < level && level < v(&scratch, [1.0, -2.8]) / 2.0, "{head}{found}");
    }
}

#[test]
fn a_level_ends_at_the_largest_v_and_on_the_side_without_data() {
    let text = "name: reactor
states: [x]
inputs: [{name: u, min: -20, max: 20}]
dynamics: {x: x + u}
goal: {x: 0}
clf: {matrix: [[1]]}
simulation: {dynamics: {x: 1.3*x + 0.8*u}}
";
    for head in ["", "version: 2\n"] {
        let level = |starts: [f64; 2]| {
            let options = "--controller plant --dither 3 --duration 4";
            let scratch = trained(&format!("{head}{text}"), &starts.map(|x| vec![x]), options);
            number(&run(&scratch, CERTIFY).0["level"])
        };
        let (both, one) = (level([2.0, -2.0]), level([2.0, 1.9]));
        assert!((3.6..4.2).contains(&both) && one < 2.0, "{head}{both} and {one}");
    }
}

#[test]
fn data_that_never_came_near_the_goal_certify_nothing() {
    // Under the nominal controller, the heavy pendulum hangs at 0.45 rad.
    let scratch = trained(&pendulum("clf_gradient", 30.0), &[vec![0.5, 0.0]], "--dither 5");
    let (found, error) = uncertified(&scratch, CERTIFY);
    assert!(found["limit"]["cause"] == "data" && error.contains("all sides"), "{error}");
}

#[test]
fn a_free_state_needs_data_over_its_range() {
    let text = "name: loaded
states: [x, {name: load, min: 0, max: 1}]
inputs: [{name: u, min: -20, max: 20}]
dynamics: {x: (1 + load)*x + u, load: 0}
goal: {x: 0}
clf: {matrix: [[1]]}
simulation: {dynamics: {x: (1 + load)*x + 0.8*u}}
";
    let level = |loads: [f64; 4]| {
        let starts: Vec<_> =
            loads.iter().flat_map(|&load| [vec![1.0, load], vec![-1.0, load]]).collect();
        let scratch = trained(text, &starts, "--controller plant --dither 3 --duration 1");
        number(&run(&scratch, CERTIFY).0["level"])
    };
    assert!(level([0.15, 0.4, 0.6, 0.85]) > 0.5);
    assert_eq!(level([0.15, 0.16, 0.17, 0.18]), 0.0);
}

#[test]
fn a_rate_that_the_model_takes_as_exact_and_the_data_contradict_ends_the_level() {
    // With y = −x, where the input has no effect, V̇ = −2x² + 0.4x⁴ turns positive at V = 5.
    let text = "version: 2
name: slipping
states: [x, y]
inputs: [{name: u, min: -30, max: 30}]
dynamics: {x: y, y: u}
goal: {x: 0, y: 0}
clf: {matrix: [[2, 1], [1, 1]]}
simulation: {dynamics: {x: y + 0.2*x^3}}
";
    let starts: Vec<_> = ellipse(2.4, 2.4).iter().map(|w| vec![w[0], w[1] - w[0]]).collect();
    let scratch = trained(text, &starts, "--dither 5 --duration 0.4");
    let found = run(&scratch, CERTIFY).0;
    assert!(number(&found["level"]) < 5.0 && found["limit"]["cause"] == "misfit", "{found}");
}

/// The example pendulum, with its torque in mN·m.
fn in_millinewton_metres() -> String {
    pendulum("clf_gradient", 30_000.0)
        .replace("(torque - b", "(torque/1000 - b")
        .replace("r: [1]", "r: [1.0e-6]")
}

/// How many of these states the status calls inside.
fn inside(scratch: &Scratch, system: &str, states: &[Vec<f64>]) -> f64 {
    let rows: String = states.iter().map(|x| format!("{},{},0,0\n", x[0], x[1])).collect();
    scratch.write("rows.csv", format!("theta,omega,torque,z\n{rows}"));
    let replay = scratch.json(&format!("evaluate {system} rows.csv --model model"));
    number(&replay["models"][0]["certified_steps"])
}

#[test]
fn a_slack_that_is_too_cheap_in_the_input_s_units_is_reported() {
    let text = in_millinewton_metres();
    let scratch = trained(&text, &ellipse(0.3, 1.0), "--dither 5000 --duration 0.4");
    assert!(run(&scratch, "check system.yaml").1.contains("the slack is too cheap"));
    let (found, error) = run(&scratch, CERTIFY);
    assert!(found["proved"] == true && error.contains("lowers V nowhere"), "{found}: {error}");
    assert_eq!(inside(&scratch, "system.yaml", &ellipse(0.01, 0.01)), 0.0);

    // The weight that `check` advises is enough.
    let advice = run(&scratch, "check system.yaml").1;
    let weight = advice.split_once("to about ").unwrap().1.split_once(',').unwrap().0;
    scratch.write("system.yaml", text.replace("weight: 1000", &format!("weight: {weight}")));
    assert_eq!(run(&scratch, "check system.yaml").1, "");
    let held = scratch.json("simulate system.yaml --model model --from 0.1,0");
    assert!(number(&held["final_state"][0]).abs() < 0.05, "{held}");

    // A pendulum that only fell leaves no level, and the same warning.
    let scratch = trained(&text, &[vec![0.5, 0.0]], "--dither 5000 --duration 1");
    assert!(uncertified(&scratch, CERTIFY).1.contains("lowers V nowhere"));
}

#[test]
fn format_2_needs_no_word_about_the_units() {
    let text = in_millinewton_metres().replace("  decay_rate: 5\n  slack_weight: 1000\n", "");
    let options = "--dither 5000 --duration 0.6";
    let scratch = trained(&format!("version: 2\n{text}"), &ellipse(0.3, 1.0), options);
    assert_eq!(run(&scratch, "check system.yaml").1, "");
    let (found, error) = run(&scratch, CERTIFY);
    assert!(found["proved"] == true && error.is_empty(), "{found}: {error}");
    let held = scratch.json("simulate system.yaml --model model --from 0.1,0");
    assert!(number(&held["final_v"]) < 1e-6, "{held}");
}

#[test]
fn the_status_is_inside_only_where_the_running_command_lowers_v() {
    let text = pendulum("clf_gradient", 30.0);
    let scratch = Scratch::with_system(&text);
    scratch.text("explore system.yaml --out .");
    assert_eq!(run(&scratch, CERTIFY).1, "");
    scratch.write("weak.yaml", text.replace("slack_weight: 1000", "slack_weight: 0.1"));
    let (found, error) = run(&scratch, "certify weak.yaml --model model --out weak");
    assert!(error.contains("for sure only in"), "{found}: {error}");

    as_released(&scratch);
    let states = ellipse(0.12, 0.5);
    assert_eq!(inside(&scratch, "system.yaml", &states), 8.0);
    let p = &scratch.json("check system.yaml")["clf"]["matrix"];
    let mut rising = 0;
    for x in states {
        scratch.write("state.csv", format!("theta,omega\n{},{}\n", x[0], x[1]));
        let step = scratch.json("step weak.yaml --model model --states state.csv");
        let torque = number(&step["steps"][0]["input"][0]);
        let rate = [x[1], 9.81 * x[0].sin() + (torque - 0.1 * x[1]) / 2.0];
        let v_dot: f64 = (0..4).map(|k| x[k / 2] * number(&p[k / 2][k % 2]) * rate[k % 2]).sum();
        let has_arrived = v(&scratch, [x[0], x[1]]) < 0.01 * number(&found["level"]);
        rising += u32::from(v_dot > 0.0 && !has_arrived);
        assert_eq!(inside(&scratch, "weak.yaml", &[x]) == 1.0, v_dot < 0.0 || has_arrived);
    }
    assert!(rising > 0);
}
