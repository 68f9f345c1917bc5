//! The everyday commands, on good input and on bad.

use std::fs;

use serde_json::json;

use crate::support::{Scratch, example, number};

const RECORD: &str = "simulate system.yaml --duration 1.5 --dither 5 --record run";

fn pendulum() -> Scratch {
    Scratch::with_system(&example("pendulum"))
}

/// The pendulum with a bag `run`, and the `model` that it gives.
fn trained() -> Scratch {
    let scratch = pendulum();
    scratch.text(RECORD);
    scratch.text("train system.yaml run --out model");
    scratch
}

fn edited(from: &str, to: &str) -> Scratch {
    assert!(example("pendulum").contains(from));
    Scratch::with_system(&example("pendulum").replace(from, to))
}

#[test]
fn the_command_describes_itself() {
    let scratch = Scratch::new();
    assert_eq!(scratch.text("--version"), format!("gp-clf {}\n", env!("CARGO_PKG_VERSION")));
    for shell in ["bash", "zsh", "fish"] {
        let script = scratch.text(&format!("completions {shell}"));
        assert!(script.contains("simulate") && script.contains("dither"), "{shell}");
    }
    scratch.assert_refused("", &["Usage"]);
    scratch.assert_refused("trian", &["train"]);
    scratch.assert_refused("completions dos", &["bash"]);
}

#[test]
fn check_prints_the_clf_and_its_best_decay_rate() {
    let text = pendulum().text("check system.yaml");
    assert!(
        ["67.17", "20.11", "6.32", "6.36"].iter().all(|figure| text.contains(figure)),
        "{text}"
    );
    for name in ["pendulum", "bicycle", "cartpole", "arm", "quadrotor"] {
        let found = Scratch::with_system(&example(name)).json("check system.yaml");
        assert_eq!((&found["name"], &found["warnings"]), (&json!(name), &json!([])));
        assert!(number(&found["decay_rate"]) < number(&found["best_decay_rate"]));
    }
}

#[test]
fn check_explains_what_cannot_work() {
    let uncontrollable = example("pendulum").replace("theta: omega", "theta: theta");
    for clf in ["lqr: {q: [10, 1], r: [1]}", "matrix: [[1, 0], [0, 1]]"] {
        Scratch::with_system(&uncontrollable.replace("lqr: {q: [10, 1], r: [1]}", clf))
            .assert_refused("check system.yaml", &["system.yaml", "uncontrollable", "`theta`"]);
    }
    let weak = example("pendulum").replace("30", "5").replace("{theta: 0,", "{theta: pi/2,");
    Scratch::with_system(&weak)
        .assert_refused("check system.yaml", &["no allowed input can hold", "`omega`", "4.81"]);
    let drifting = weak
        .replace("{theta: pi/2, omega: 0}", "{omega: 0}")
        .replace("sin(theta)", "cos(theta)")
        .replace("[10, 1]", "[1]");
    Scratch::with_system(&drifting).assert_refused("check system.yaml", &["goal to `theta`"]);
    // These can still be run, so they are warnings.
    for (from, to, expected) in [
        ("decay_rate: 5", "decay_rate: 7", "cannot give 7: near the goal it allows at most 6.36"),
        ("lqr: {q: [10, 1], r: [1]}", "matrix: [[2, -1], [-1, 1]]", "not a control Lyapunov"),
        ("plant: {m: 2}", "dynamics: {theta: omega + 1}", "no learning can bring it to rest"),
        ("angle: true", "angle: true, max: 0.4", "initial_state.theta: 0.5 is outside"),
        ("field: velocity", "field: position", "omega: reads the same number as `theta`"),
    ] {
        let scratch = edited(from, to);
        assert!(scratch.json("check system.yaml")["warnings"].to_string().contains(expected));
        let output = scratch.run("simulate system.yaml --duration 0.1");
        assert!(String::from_utf8_lossy(&output.stderr).contains(expected));
    }
}

#[test]
fn each_command_refuses_a_bad_system_file() {
    let scratch = edited("(torque -", "(torque^2 -");
    for command in ["check", "simulate", "train", "step"] {
        let rest = match command {
            "train" => "run --out model",
            "step" => "--states states.csv",
            _ => "",
        };
        let cause = ["error: system.yaml: dynamics.omega: ", "not affine in the input `torque`"];
        scratch.assert_refused(&format!("{command} system.yaml {rest} --json"), &cause);
        scratch.assert_refused(&format!("{command} absent.yaml {rest}"), &["absent.yaml: No such"]);
        scratch.assert_refused(&format!("{command} . {rest}"), &["is a folder"]);
    }
}

#[test]
fn new_writes_a_file_that_learns_and_overwrites_none() {
    let scratch = Scratch::new();
    scratch.text("new crane");
    let checked = scratch.json("check crane.yaml");
    assert_eq!((&checked["name"], &checked["warnings"]), (&json!("crane"), &json!([])));
    scratch.text("simulate crane.yaml --dither 3 --duration 3 --record run");
    scratch.text("train crane.yaml run --out model");
    let error = |options: &str| {
        (number(&scratch.json(&format!("simulate crane.yaml {options}"))["final_state"][0]) - 0.5)
            .abs()
    };
    assert!(error("") > 0.1 && error("--model model") < 0.02);

    scratch.text("new 2.yml --from arm");
    assert_eq!(scratch.json("check 2.yml")["inputs"], json!(["shoulder", "elbow"]));
    scratch.write("mine.yaml", "mine");
    scratch.assert_refused("new mine", &["mine.yaml", "exists"]);
    assert_eq!(fs::read(scratch.path("mine.yaml")).unwrap(), b"mine");
    scratch.assert_refused("new other --from boat", &["`boat`", "quadrotor"]);
    assert!(!scratch.path("other.yaml").exists());
}

#[test]
fn simulate_sums_v_and_follows_its_seed() {
    let scratch = pendulum();
    let run = |options: &str| scratch.json(&format!("simulate system.yaml {options}"));
    let (one, two) = (run("--from -1,0 --duration 0.01"), run("--from -1,0 --duration 0.02"));
    assert!((number(&one["initial_v"]) - 67.17).abs() < 0.01);
    let sum = 0.01 * (number(&one["initial_v"]) + number(&one["final_v"]));
    assert!((number(&two["cost"]) - sum).abs() < 1e-12 && one["chatter"] == 0.0);
    assert!((number(&run("")["final_state"][0]) - 0.82).abs() < 0.01);
    assert!((number(&run("--controller plant")["cost"]) - 3.36).abs() < 0.01);
    assert_eq!(run("--dither 1 --seed 1"), run("--dither 1 --seed 1"));
    assert_ne!(run("--dither 1 --seed 1"), run("--dither 1 --seed 2"));
}

#[test]
fn simulate_refuses_bad_options_and_fails_when_the_plant_diverges() {
    let scratch = pendulum();
    for (options, expected) in [
        ("--from 1", "theta, omega"),
        ("--from 1,nan", "finite"),
        ("--duration -1", "--duration"),
        ("--duration 0.001", "0 steps"),
        ("--duration 1e9", "must be 1 to"),
        ("--dither inf", "--dither"),
        ("--controller mpc", "gp-socp"),
        ("--controller gp-qp", "needs --model"),
        ("--model system.yaml", "not a gp-clf model"),
        ("--record system.yaml", "exists already"),
    ] {
        scratch.assert_refused(&format!("simulate system.yaml {options}"), &[expected]);
    }
    let scratch = edited("plant: {m: 2}", "dynamics: {omega: 1 + omega^2}");
    let output = scratch.run("simulate system.yaml");
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("diverged after 1.5"));
}

#[test]
fn train_repeats_itself_and_inspect_describes_both_ends() {
    let scratch = trained();
    let again = scratch.json("train system.yaml run run/ --out new/model");
    let bytes = |name| fs::read(scratch.path(name)).unwrap();
    assert!(bytes("model") == bytes("new/model"));
    let model = scratch.json("inspect model");
    assert_eq!((&model["id"], &model["samples"]), (&again["id"], &json!(150)));
    assert_eq!(model["basis_points"], again["basis_points"]);
    assert!(scratch.text("inspect model").contains("theta, omega"));
    let samples = json!({"name": "/samples", "type": "gp_clf/msg/Sample", "count": 150});
    assert!(scratch.json("inspect run")["topics"].as_array().unwrap().contains(&samples));
    assert!(scratch.text("inspect run").contains("sensor_msgs/msg/JointState"));

    scratch.write("cut", &bytes("model")[..500]);
    scratch.write("empty.db3", "");
    for (path, expected) in [
        ("cut", "damaged"),
        ("empty.db3", "empty"),
        ("system.yaml", "neither a bag nor"),
        ("new", "no bag is there"),
        ("absent", "No such file"),
    ] {
        scratch.assert_refused(&format!("inspect {path}"), &[path, expected]);
    }
}

#[test]
fn a_refused_training_loses_nothing() {
    let scratch = pendulum();
    scratch.text(RECORD);
    scratch.write("model", "the old one");
    scratch.write("arm.yaml", example("arm"));
    scratch.write("log.csv", "t,theta,torque\n0,0,0\n");
    let bag = fs::read_dir(scratch.path("run")).unwrap().map(|entry| entry.unwrap().file_name());
    for file in bag.map(|name| format!("run/{}", name.display())) {
        scratch.assert_refused(&format!("train system.yaml run --out {file}"), &["overwritten"]);
    }
    for (arguments, expected) in [
        ("system.yaml absent --out model", "absent: No such file"),
        ("system.yaml run log.csv --out model", "log.csv: no column `omega`"),
        ("arm.yaml run --out model", "run: the samples are of another system"),
        ("system.yaml run --out run", "is a folder"),
        ("system.yaml run --out ./system.yaml", "overwritten"),
        ("system.yaml --out model", "DATA"),
    ] {
        scratch.assert_refused(&format!("train {arguments}"), &[expected]);
    }
    assert_eq!(fs::read(scratch.path("model")).unwrap(), b"the old one");
}

#[test]
fn step_solves_the_clf_qp_for_each_row() {
    let scratch = pendulum();
    scratch.write("states.csv", "Omega;theta\n0,5;0,25\n0;nan\n");
    let p = &scratch.json("check system.yaml")["clf"]["matrix"];
    let [e, w] = [0, 1].map(|row| 0.25 * number(&p[row][0]) + 0.5 * number(&p[row][1]));
    // With V̇ + λV = a + bu > 0 at u = 0, the least u² + 1000(a + bu)² has a closed form.
    let (a, b) =
        (e + 2.0 * w * (9.81 * 0.25_f64.sin() - 0.05) + 5.0 * (0.25 * e + 0.5 * w), 2.0 * w);
    let torque = -1000.0 * a * b / (1.0 + 1000.0 * b * b);

    let text = scratch.text("step system.yaml --states states.csv");
    let rows: Vec<Vec<_>> = text.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows[0], ["torque", "slack", "mu", "sigma", "status"]);
    assert!((rows[1][0].parse::<f64>().unwrap() - torque).abs() < 1e-9);
    assert!((rows[1][1].parse::<f64>().unwrap() - (a + b * torque)).abs() < 1e-9);
    assert_eq!((rows[1][4], rows[2][0], rows[2][4]), ("solved", "0.0", "invalid_state"));
    let steps = &scratch.json("step system.yaml --states states.csv")["steps"];
    assert_eq!(steps[0]["input"][0].to_string(), rows[1][0]);

    scratch.write("states.csv", "theta,omega\n0,0\n0,O\n");
    scratch
        .assert_refused("step system.yaml --states states.csv", &["states.csv: line 3", "omega"]);
    scratch.write("states.csv", "theta,omega [Hz]\n0,0\n");
    scratch.assert_refused("step system.yaml --states states.csv", &["`Hz`", "rad/s"]);
}

#[test]
fn a_model_serves_its_own_system_only() {
    let scratch = trained();
    scratch.write("states.csv", "theta,omega\n0.5,0\n");
    let step = "step system.yaml --model model --states states.csv";
    scratch.write("system.yaml", example("pendulum").replace("decay_rate: 5", "decay_rate: 4"));
    assert!(number(&scratch.json(step)["steps"][0]["sigma"]) > 0.0);
    scratch.write("system.yaml", example("pendulum").replace("b: 0.1", "b: 0.2"));
    for command in [step, "simulate system.yaml --model model"] {
        scratch.assert_refused(command, &["model: ", "nominal dynamics differ"]);
    }
}
