//! Models of the dynamics through the command line: train, simulate, evaluate, certify and explore.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::Value;

use crate::support::{Scratch, number};

/// A pendulum in other units: `angle` of them to a radian, and `torque` to a newton metre.
fn pendulum(angle: f64, torque: f64, more: &str) -> String {
    let (q, r, limit) = (angle.powi(-2), torque.powi(-2), 30.0 * torque);
    format!(
        "version: 2
name: pendulum
states: [theta, omega]
inputs: [{{name: torque, min: -{limit}, max: {limit}}}]
parameters: {{m: 1, g: 9.81}}
dynamics: {{theta: omega, omega: {angle}*(g*sin(theta/{angle}) + torque/{torque}/m)}}
goal: {{theta: 0, omega: 0}}
clf: {{lqr: {{q: [10*{q}, {q}], r: [{r}]}}}}
simulation:
  initial_state: {{theta: {angle}/2}}
  dynamics:
    omega: {angle}*(g*sin(theta/{angle}) + (torque/{torque} - 0.3*tanh(50*omega/{angle}))/2)
{more}"
    )
}

fn rough(angle: f64) -> String {
    format!("  input_delay: 0.02\n  noise: {{theta: {}, omega: {}}}\n", 5e-4 * angle, 5e-3 * angle)
}

fn trained(text: &str, dither: f64) -> (Scratch, Value) {
    let scratch = Scratch::with_system(text);
    scratch.text(&format!("simulate system.yaml --dither {dither} --duration 10 --record run"));
    let report = scratch.json("train system.yaml run --out model");
    assert_eq!(report["accepted"], true, "{report}");
    (scratch, report)
}

#[test]
fn train_says_what_it_learned_and_each_truth_lies_within_its_deviations() {
    let (scratch, report) = trained(&pendulum(1.0, 1.0, &rough(1.0)), 5.0);
    let learned = report["learned"].as_array().unwrap();
    for (name, truth, precision) in [
        ("m", 2.0, 0.3),
        ("gain of torque", 1.0, 0.11),
        ("more dry friction on omega", 0.3, 0.05),
        ("delay and lag", 20.0, 1.0),
    ] {
        let finding = learned.iter().find(|finding| finding["name"] == name).unwrap();
        let deviation = number(&finding["deviation"]);
        assert!(
            (number(&finding["value"]) - truth).abs() < 3.0 * deviation && deviation < precision,
            "{finding}"
        );
    }
    assert_eq!(scratch.json("inspect model")["learned"], report["learned"]);

    scratch.text("simulate system.yaml --dither 5 --seed 1 --model model --record other");
    let evaluation = scratch.json("evaluate system.yaml other --model model");
    let omega = &evaluation["models"][0]["states"]["omega"];
    assert!(number(&omega["rmse"]) < 0.2 * number(&omega["nominal_rmse"]), "{omega}");
    assert!((0.88..1.0).contains(&number(&omega["coverage"])), "{omega}");
    let page = std::fs::read_to_string(scratch.path("gp-clf-evaluation/report.html")).unwrap();
    assert!(page.contains("more dry friction on omega"));
}

#[test]
fn no_command_depends_on_the_units() {
    let runs = [(1.0, 1.0), (1000.0, 1.0), (1.0, 1000.0), (0.01, 0.001)].map(|(angle, torque)| {
        let (scratch, _) = trained(&pendulum(angle, torque, &rough(angle)), 5.0 * torque);
        let run =
            scratch.json(&format!("simulate system.yaml --model model --goal 1:theta={angle}"));
        [
            number(&run["cost"]),
            number(&run["chatter"]) / torque,
            number(&run["final_state"][0]) / angle,
        ]
    });
    for run in &runs[1..] {
        assert!(run.iter().zip(runs[0]).all(|(a, b)| (a / b - 1.0).abs() < 1e-4), "{runs:?}");
    }
}

#[test]
fn a_model_serves_another_goal_and_clf_but_its_certificate_does_not() {
    let text = pendulum(1.0, 1.0, "");
    let (scratch, _) = trained(&text, 20.0);
    let certificate = scratch.json("certify system.yaml --model model");
    assert_eq!((&certificate["proved"], &certificate["goal"]), (&true.into(), &[0.0, 0.0].into()));
    assert!(scratch.text("inspect model").contains("for theta = 0.0000, omega = 0.0000 and V ="));
    let certified = |system: &str| {
        scratch.json(&format!("evaluate {system} run --model model"))["models"][0]["certified_steps"].clone()
    };
    assert!(number(&certified("system.yaml")) > 0.0);
    for (old, new, goal) in
        [("goal: {theta: 0", "goal: {theta: 1", 1.0), ("q: [10*", "q: [300*", 0.0)]
    {
        scratch.write("other.yaml", text.replace(old, new));
        let run = scratch.json("simulate other.yaml --model model --duration 8");
        assert!((number(&run["final_state"][0]) - goal).abs() < 0.02, "{run}");
        assert_eq!(certified("other.yaml"), Value::Null);
    }
    scratch.write("other.yaml", text.replace("m: 1,", "m: 1.1,"));
    scratch.assert_refused("simulate other.yaml --model model", &["nominal dynamics differ"]);
    scratch.assert_refused(
        "simulate system.yaml --model model --controller gp-qp",
        &["target: decay"],
    );
}

#[test]
fn explore_proves_most_of_the_plants_level_and_no_more() {
    let text = format!("version: 2\n{}", crate::support::example("pendulum"));
    let result = Scratch::with_system(&text).json("explore system.yaml --out explored");
    let share = number(&result["before_plant"]["level"]) / number(&result["plant_level"]);
    assert!(result["proved"] == true && (0.9..=1.0).contains(&share), "{result}");
}

#[test]
fn simulate_follows_a_file_of_positions_and_names_a_bad_line() {
    let (scratch, _) = trained(
        &pendulum(1.0, 1.0, &rough(1.0)).replace("[theta,", "[{name: theta, min: -2, max: 2},"),
        5.0,
    );
    let mut table = String::from("t,theta\n");
    for time in (0..300).map(|row| f64::from(row) / 50.0) {
        writeln!(table, "{time},{}", 0.5 * (1.0 - (2.0 * time).cos())).unwrap();
    }
    scratch.write("sine.csv", &table);
    let [pid, learned] = ["--controller pid", "--model model"].map(|law| {
        number(
            &scratch.json(&format!("simulate system.yaml --reference sine.csv {law}"))["rms_error"]
                [0],
        )
    });
    assert!(learned < 0.01 && learned < pid / 10.0, "{learned} against {pid}");
    let plain = scratch.json("simulate system.yaml --reference sine.csv");
    scratch.write(
        "sine.csv",
        format!("A swing\n# by hand\n{}", table.replace(',', ";").replace("t;", "Time;")),
    );
    assert_eq!(scratch.json("simulate system.yaml --reference sine.csv"), plain);
    for (content, words) in [
        ("t,theta\n0,0\n1,3\n", "line 3: `theta` would be 3, outside its envelope"),
        ("t,theta\n0,0\n1,nan\n", "line 3: `theta` is not a finite number"),
        ("t,theta\n0,0\n0,1\n", "line 3: the time does not grow"),
        ("t,theta\n0,0\n", "two rows"),
        ("theta\n0\n1\n", "no column `t`"),
        ("t,omega\n0,0\n1,1\n", "needs a column `theta`"),
    ] {
        scratch.write("bad.csv", content);
        scratch.assert_refused("simulate system.yaml --reference bad.csv", &["bad.csv", words]);
    }
    scratch.assert_refused("simulate system.yaml --goal theta", &["--goal theta", "NAME=VALUE"]);
    scratch.assert_refused("simulate system.yaml --dither 1,2", &["--dither", "has 2"]);
}

#[test]
fn a_rover_that_slips_is_told_of_auto_and_then_crabs() {
    let text = "{version: 2, name: rover, states: [y, {name: heading, angle: true}],
        inputs: [{name: turn, min: -2, max: 2}], parameters: {v: 0.6},
        dynamics: {y: v*sin(heading), heading: turn}, goal: {y: 0, heading: 0},
        clf: {lqr: {q: [100, 10], r: [1]}},
        simulation: {dynamics: {y: v*sin(heading) + 0.06}, noise: {y: 0.001}, duration: 10}}";
    let (scratch, report) = trained(text, 1.0);
    assert!(report["warnings"].to_string().contains("`auto`"), "{report}");
    scratch.write("auto.yaml", text.replace("heading: 0}", "heading: auto}"));
    let [fixed, auto] =
        ["system", "auto"].map(|name| scratch.json(&format!("simulate {name}.yaml --model model")));
    assert!(
        number(&fixed["final_state"][0]) > 0.02 && number(&auto["final_state"][0]).abs() < 2e-3,
        "{auto}"
    );
    assert!((number(&auto["goal"][1]) + 0.1f64.asin()).abs() < 3e-3, "{auto}");
}

/// Ten seconds of a pendulum under a PD controller, with each row passed through `wiring`.
fn wired(seed: u64, dither: f64, wiring: fn([f64; 3]) -> [f64; 3]) -> String {
    let (mut rng, mut log) = (Pcg64::seed_from_u64(seed), String::from("t,theta,omega,torque\n"));
    let (mut theta, mut omega, mut offset, mut acting) = (0.0f64, 0.0, 0.0, 0.0);
    for step in 0..1000 {
        offset = if step % 10 == 0 { dither * rng.random_range(-1.0..1.0) } else { offset };
        let seen = [theta + rng.random_range(-1e-3..1e-3), omega + rng.random_range(-0.02..0.02)];
        let torque = offset - 50.0 * seen[0] - 10.0 * seen[1];
        let [a, b, c] = wiring([seen[0], seen[1], torque]);
        writeln!(log, "{},{a},{b},{c}", f64::from(step) / 100.0).unwrap();
        for _ in 0..20 {
            omega += 5e-4 * (9.81 * theta.sin() + acting / 2.0);
            theta += 5e-4 * omega;
        }
        acting = torque;
    }
    log
}

#[test]
fn a_log_with_a_wiring_mistake_or_no_dither_is_not_accepted() {
    type Wiring = fn([f64; 3]) -> [f64; 3];
    let cases: [(f64, Wiring, &str); 7] = [
        (5.0, |row| row, ""),
        (0.0, |row| row, "record again with dither"),
        (5.0, |[a, w, u]| [a, -w, u], "the wrong sign"),
        (5.0, |[a, w, u]| [a, w.to_degrees(), u], "`theta` is not `omega`, but 0.01"),
        (5.0, |[a, _, u]| [a, 0.0, u], "unrelated"),
        (5.0, |[a, w, u]| [a, w, -u], "`torque` acts"),
        (5.0, |[a, w, u]| [a, w, u / 20.0], "`torque` acts"),
    ];
    let scratch = Scratch::with_system(&pendulum(1.0, 1.0, ""));
    for seed in 0..3 {
        for (dither, wiring, words) in cases {
            scratch.write("log.csv", wired(seed, dither, wiring));
            let report = scratch.json("train system.yaml log.csv --out model");
            let is_right = report["accepted"] == words.is_empty()
                && report["warnings"].to_string().contains(words);
            assert!(is_right, "seed {seed}, {words}: {report}");
        }
    }
    scratch.write("system.yaml", pendulum(1.0, 1.0, "learning: {skip_checks: [gain]}"));
    assert!(
        !scratch.json("train system.yaml log.csv --out model")["warnings"]
            .to_string()
            .contains("refused")
    );
}

#[test]
fn soft_friction_in_a_slow_log_saturates_beyond_it() {
    let text = pendulum(1.0, 1.0, "").replace("0.3*tanh", "0.7*tanh");
    let scratch = Scratch::with_system(&text);
    scratch.text("simulate system.yaml --from=0,0 --dither 0.5 --duration 10 --record run");
    let report = scratch.json("train system.yaml run --out model");
    let cost = |more: &str| {
        number(&scratch.json(&format!("simulate system.yaml --from=0.3,0 {more}"))["cost"])
    };
    assert!(report["accepted"] == true && cost("--model model") < cost(""), "{report}");
}

#[test]
fn soft_friction_does_not_pull_the_parameters() {
    let (_, report) = trained(&pendulum(1.0, 1.0, ""), 5.0);
    assert!((number(&report["learned"][0]["value"]) - 2.0).abs() < 0.4, "{report}");
}
