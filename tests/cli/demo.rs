//! `gp-clf demo`.

use std::fs;

use serde_json::Value;

use crate::evaluate::self_contained;
use crate::support::{Scratch, number};

/// GP-CLF-SOCP's `figure` over that of the controller `other`.
fn ratio(demo: &Value, figure: &str, other: &str) -> f64 {
    number(&demo["controllers"]["gp-socp"][figure]) / number(&demo["controllers"][other][figure])
}

/// What both studies must reach. Returns the demo's JSON.
fn matches_the_plants_controller(study: &str, seed: u64, samples: f64, figures: &[&str]) -> Value {
    let scratch = Scratch::new();
    let demo = scratch.json(&format!("demo {study} --seed {seed}"));
    assert!(number(&demo["samples"]) <= samples, "seed {seed}: {demo}");
    assert!(ratio(&demo, "cost", "plant") <= 1.05, "seed {seed}: {demo}");
    assert!(ratio(&demo, "chatter", "plant") <= 1.5, "seed {seed}: {demo}");
    let page = self_contained(&scratch, "gp-clf-demo/report.html");
    let episodes = demo["episodes"].as_array().unwrap().len();
    assert_eq!(page.matches("<figcaption>Episode").count(), episodes);
    for words in figures.iter().chain(&["time (s)", "<animateTransform", "the paper&#39;s β"]) {
        assert!(page.contains(words), "the page lacks `{words}`");
    }
    demo
}

#[test]
fn the_pendulum_does_as_well_as_with_its_true_mass_on_ten_seeds() {
    for seed in 0..10 {
        let figures = ["theta (rad)", "omega (rad/s)", "torque (N·m)"];
        let demo = matches_the_plants_controller("pendulum", seed, 425.0, &figures);
        assert!(ratio(&demo, "cost", "nominal") < 0.5, "seed {seed}: {demo}");
        assert_eq!(demo["proved"], true);
        // The level set reaches θ = ±π at 31.21.
        assert!((0.9 * 31.21..31.21).contains(&number(&demo["level"])), "seed {seed}: {demo}");
    }
}

#[test]
fn the_bicycle_converges_on_ten_seeds() {
    for seed in 0..10 {
        let figures = ["px (m)", "v (m/s)", "throttle (m/s²)"];
        let demo = matches_the_plants_controller("bicycle", seed, 961.0, &figures);
        // V starts at 10.4.
        assert!(number(&demo["controllers"]["gp-socp"]["final_v"]) < 0.01, "seed {seed}: {demo}");
    }
}

#[test]
fn its_files_give_its_figures_again() {
    let scratch = Scratch::new();
    let demo = scratch.json("demo --kernel squared_exponential --out d");
    let (saved, trained) = (
        scratch.json("inspect d/model"),
        scratch.json("train d/system.yaml d/bags/training --out m"),
    );
    assert_eq!((&saved["id"], &demo["samples"]), (&trained["id"], &trained["samples"]));
    assert_eq!(saved["kernel"], "squared_exponential");
    assert_eq!(saved["certificate"]["level"], demo["level"]);
    for law in ["nominal", "plant", "gp-qp", "gp-socp"] {
        let run =
            scratch.json(&format!("simulate d/system.yaml --model d/model --controller {law}"));
        for figure in ["cost", "final_v", "chatter"] {
            assert_eq!(run[figure], demo["controllers"][law][figure], "{law}: {figure}");
        }
    }
    let replay = scratch.json("evaluate d/system.yaml d/bags/held-out --model d/model");
    assert_eq!(replay["models"][0]["coverage"], demo["held_out"]["coverage"]);
}

#[test]
fn a_second_run_replaces_only_what_the_first_wrote_and_nobody_changed() {
    let scratch = Scratch::new();
    scratch.text("demo");
    let read = |name: &str| fs::read_to_string(scratch.path("gp-clf-demo").join(name)).unwrap();
    let page = read("report.html");
    for name in ["notes", "system.yaml", "bags/mine", "bags/training/notes"] {
        scratch.write(&format!("gp-clf-demo/{name}"), name);
    }
    let text = scratch.text("demo");
    assert!(read("report.html") == page, "the same seed gave another page");
    assert_eq!([read("notes"), read("bags/mine")], ["notes", "bags/mine"]);
    assert_eq!(read("kept-1-system.yaml"), "system.yaml");
    assert_eq!(read("kept-1-bags-training/notes"), "bags/training/notes");
    assert!(!scratch.path("gp-clf-demo/kept-1-model").exists());
    let suggestion = text.lines().find_map(|line| line.split_once("gp-clf evaluate")).unwrap().1;
    scratch.text(&format!("evaluate {suggestion}"));
}

#[test]
fn a_folder_with_the_users_own_files_under_its_names_is_refused() {
    let scratch = Scratch::with_system("mine");
    scratch.assert_refused("demo --out .", &["system.yaml", "did not write"]);
    scratch.assert_refused("demo --out system.yaml", &["system.yaml", "not a folder"]);
    scratch.assert_refused("demo unicycle", &["pendulum", "bicycle"]);
    assert_eq!(fs::read(scratch.path("system.yaml")).unwrap(), b"mine");
    assert_eq!(fs::read_dir(scratch.path("")).unwrap().count(), 1);
}

#[test]
fn the_soft_arm_beats_textbook_impedance_and_presses_with_its_cap() {
    let scratch = Scratch::new();
    let demo = scratch.json("demo soft --out d");
    let figure = |law: &str, name: &str| demo["controllers"][law][name].as_f64().unwrap();
    assert!(figure("gp-socp", "rms_error") < figure("textbook", "rms_error") / 6.0, "{demo}");
    assert!(figure("gp-socp", "lag") < 0.11, "{demo}");
    assert!((figure("gp-socp", "mean_force") - 25.0).abs() < 3.0, "{demo}");
    assert!(
        figure("textbook", "clearance") < 0.0 && figure("gp-socp", "clearance") > 0.0,
        "{demo}"
    );
    let page = fs::read_to_string(scratch.path("d/report.html")).unwrap();
    assert!(page.matches("<animate ").count() >= 4 && !page.contains("NaN"));

    let line = "simulate d/system.yaml --model d/model --duration 3 --pose";
    let run = scratch.json(&format!("{line} 0.5:0.4,-0.2,0.3,0,1,0,0"));
    for (found, wanted) in run["pose"]["position"].as_array().unwrap().iter().zip([0.4, -0.2, 0.3])
    {
        assert!((found.as_f64().unwrap() - wanted).abs() < 1e-3, "{run}");
    }
    assert!(scratch.text(&format!("{line} 3,0,0")).contains(" mm from its last target"));
    scratch.assert_refused(&format!("{line} 0.4,0,0.3,0,0,0,0"), &["--pose", "zero quaternion"]);
    scratch.assert_refused(&format!("{line} 0.4,0"), &["--pose 0.4,0", "three values"]);
}
