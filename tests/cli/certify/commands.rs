//! What the two commands store, refuse and report.

use std::fs;

use serde_json::Value;

use super::{pendulum, uncertified};
use crate::support::{Scratch, number};

/// A folder with `system.yaml`, and the result of exploring it under `run`.
fn explored(text: &str) -> Scratch {
    let scratch = Scratch::with_system(text);
    scratch.text("explore system.yaml --out run");
    scratch
}

#[test]
fn explore_repeats_keeps_its_budget_and_leaves_bags_that_give_its_model() {
    let scratch = Scratch::with_system(&pendulum("clf_gradient", 30.0));
    let [first, again, other] = [("a", 1), ("b", 1), ("c", 2)].map(|(out, seed)| {
        scratch.json(&format!("explore system.yaml --out {out} --seed {seed} --max-samples 120"))
    });
    assert!(first == again && first["id"] != other["id"]);
    let episodes = first["episodes"].as_array().unwrap();
    assert!(number(&episodes[0]["level"]) < 0.1 * number(&first["level"]), "{first}");
    assert!(episodes.last().unwrap()["samples"] == first["samples"], "{first}");
    assert!(number(&first["samples"]) <= 120.0, "{first}");
    let trained = scratch.json("train system.yaml a/bags --out model");
    assert_eq!([&trained["id"], &trained["samples"]], [&first["id"], &first["samples"]]);
    assert_eq!(scratch.json("inspect a/model")["certificate"]["level"], first["level"]);
}

#[test]
fn certify_stores_its_result_in_place_or_in_a_copy() {
    let scratch = explored(&pendulum("clf_gradient", 10.0));
    scratch.text("train system.yaml run/bags --out model");
    let stored = |name: &str| scratch.json(&format!("inspect {name}"))["certificate"].clone();
    let found = scratch.json("certify system.yaml --model model --out copy");
    assert!(stored("model").is_null() && stored("copy")["level"] == found["level"]);
    assert!(stored("copy")["beta"] == 2.0 && stored("copy")["limits"][0][1] == 10.0);

    std::os::unix::fs::symlink("model", scratch.path("link")).unwrap();
    let text = scratch.text("certify system.yaml --model link");
    assert!(scratch.path("link").is_symlink() && stored("model") == stored("copy"));
    for words in ["proved by branch and bound", "theta = ", "β = 2", "its command lowers V"] {
        assert!(text.contains(words), "{text} lacks {words}");
    }

    // A run that certifies nothing takes the old certificate away.
    scratch.write("timid.yaml", pendulum("clf_gradient", 10.0).replace("beta: 2", "beta: 1e7"));
    uncertified(&scratch, "certify timid.yaml --model model");
    assert!(stored("model").is_null());
}

#[test]
fn a_weak_slack_narrows_the_controller_s_band_and_not_the_certificate() {
    let text = pendulum("clf_gradient", 30.0);
    let scratch = explored(&text);
    scratch.write("weak.yaml", text.replace("slack_weight: 1000", "slack_weight: 10"));
    let [firm, weak] = ["system", "weak"]
        .map(|name| scratch.json(&format!("certify {name}.yaml --model run/model")));
    assert_eq!(firm["inner_level"], weak["inner_level"]);
    // The slack's pull is quadratic in the state, so the band's end moves with 1/weight.
    let ratio =
        number(&weak["controller"]["inner_level"]) / number(&firm["controller"]["inner_level"]);
    assert!((80.0..125.0).contains(&ratio), "{weak} against {firm}");
}

#[test]
fn a_model_of_another_plant_is_cut_where_the_file_describes_the_plant() {
    for kernel in ["clf_gradient", "squared_exponential"] {
        let text = pendulum(kernel, 10.0);
        let with_mass = |mass: f64| text.replace("{m: 2}", &format!("{{m: {mass}}}"));
        for mass in [1.2, 1.8, 2.2, 3.0] {
            let scratch = explored(&with_mass(mass));
            scratch.write("true.yaml", &text);
            let output = scratch.run("certify true.yaml --model run/model --json");
            let found: Value = serde_json::from_slice(&output.stdout).unwrap();
            // What may be left is near the goal, where a stationary kernel's σ covers both plants.
            assert!(found["limit"]["cause"] == "other_plant" && number(&found["level"]) < 0.1);
            assert!(String::from_utf8_lossy(&output.stderr).contains("--ignore-plant"));
            // Without a plant in the file, nothing can contradict the model.
            scratch.write("bare.yaml", text.replace("plant: {m: 2}", ""));
            let bare = scratch.json("certify bare.yaml --model run/model");
            assert!(
                bare["level"] == found["before_plant"]["level"] && bare["plant_level"].is_null()
            );
        }
        // A slightly lighter plant passes for the true one, but can be lifted from further out.
        let scratch = explored(&with_mass(1.95));
        scratch.write("true.yaml", &text);
        let found = scratch.json("certify true.yaml --model run/model");
        assert!(found["limit"]["cause"] == "plant" && number(&found["level"]) < 15.57, "{found}");
    }
}

#[test]
fn too_little_data_give_a_small_level_or_none() {
    for kernel in ["clf_gradient", "squared_exponential"] {
        let scratch = Scratch::with_system(&pendulum(kernel, 30.0));
        let train = |name: &str, run: &str| {
            scratch.text(&format!("simulate system.yaml {run} --dither 5 --record {name}.bag"));
            scratch.text(&format!("train system.yaml {name}.bag --out {name}"));
            format!("certify system.yaml --model {name} --ignore-plant")
        };
        let (found, _) = uncertified(&scratch, &train("few", "--duration 0.2"));
        assert_eq!(found["limit"]["cause"], "few_samples");
        let near = scratch.run(&(train("near", "--from 0.05,0 --duration 0.5") + " --json"));
        let near: Value = serde_json::from_slice(&near.stdout).unwrap();
        assert!(number(&near["level"]) < 1.0, "{near}");
    }
}

#[test]
fn unlimited_inputs_an_expression_and_a_free_state_are_explored() {
    let text = "name: rotor
states: [x, v, PHASE]
inputs: [u]
parameters: {ripple: 0, gain: 1}
dynamics: {x: v, v: x + ripple*x*sin(phase) + gain*u, phase: 3}
goal: {x: 0, v: 0}
clf: {expression: 2*x^2 + 2*x*v + v^2 + x^4}
learning: {features: [x, v, phase]}
simulation: {plant: {ripple: 0.5, gain: 0.7}, initial_state: {x: 0.5}}
";
    for (phase, proved) in [("{name: phase, angle: true}", true), ("phase", false)] {
        let scratch = Scratch::with_system(&text.replace("PHASE", phase));
        let found = scratch.json("explore system.yaml --out run --max-samples 200");
        assert!(found["proved"] == proved && number(&found["level"]) > 1.0, "{found}");
        assert_eq!(found["assumptions"].to_string().contains("`phase`"), !proved, "{found}");
        // Without bounds the phase was sampled from −1 to 1 only, so the second row is outside.
        scratch.write("rows.csv", "x,v,phase,u,z\n0.1,0,0.5,0,0\n0.1,0,2,0,0\n");
        let replay = scratch.json("evaluate system.yaml rows.csv --model run/model");
        assert_eq!(replay["models"][0]["certified_steps"], 1 + u32::from(proved), "{replay}");
    }
}

#[test]
fn a_clf_that_cannot_work_is_a_failure() {
    let text = pendulum("clf_gradient", 30.0);
    let energy = text.replace("lqr: {q: [10, 1], r: [1]}", "matrix: [[1, -0.5], [-0.5, 1]]");
    let output = Scratch::with_system(&energy).run("explore system.yaml --out run");
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("even on the nominal model"));
}

#[test]
fn bad_input_is_refused_and_nothing_is_lost() {
    let text = pendulum("clf_gradient", 30.0);
    let scratch = explored(&text);
    let model = fs::read(scratch.path("run/model")).unwrap();
    scratch.write("other.yaml", text.replace("q: [10, 1]", "q: [20, 1]"));
    scratch.write("cut", &model[..model.len() / 2]);
    for (arguments, words) in [
        ("certify system.yaml", &["--model"][..]),
        ("certify system.yaml --model absent", &["absent"]),
        ("certify system.yaml --model cut", &["cut", "damaged"]),
        ("certify other.yaml --model run/model", &["run/model", "CLF differs"]),
        ("certify system.yaml --model run/model --out run", &["--out", "folder"]),
        ("certify system.yaml --model run/model --out system.yaml", &["--out", "system file"]),
        (
            "certify system.yaml --model run/model --out run/bags/episode_00/episode_00_0.db3",
            &["--out", "belongs to a bag"],
        ),
        ("explore absent.yaml --out new", &["absent.yaml"]),
        ("explore system.yaml --out run", &["run/model", "exists"]),
        ("explore system.yaml --out system.yaml", &["--out", "system.yaml"]),
        ("explore system.yaml --out new --max-samples 0", &["--max-samples"]),
    ] {
        scratch.assert_refused(arguments, words);
    }
    assert_eq!(fs::read(scratch.path("run/model")).unwrap(), model);
    assert_eq!(fs::read_to_string(scratch.path("system.yaml")).unwrap(), text);
}
