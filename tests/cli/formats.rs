//! Stored system files, bags and models still open. The fixtures never change: a new format
//! version gets a new folder beside them.

use std::fs;
use std::path::Path;

use crate::support::{Scratch, number};

fn fixtures(version: &str) -> Scratch {
    let (scratch, root) = (Scratch::new(), Path::new(env!("CARGO_MANIFEST_DIR")));
    fs::create_dir(scratch.path("bag")).unwrap();
    // `Sample` has had one version.
    for (version, file) in [
        (version, "system.yaml"),
        (version, "model"),
        ("v1", "bag/metadata.yaml"),
        ("v1", "bag/bag_0.db3"),
    ] {
        fs::copy(root.join("tests/fixtures").join(version).join(file), scratch.path(file)).unwrap();
    }
    scratch
}

/// The plant has twice the mass, so Δ = ∂V/∂ω·(u − bω)·(1/2 − 1).
fn assert_knows_the_plant(scratch: &Scratch, model: &str) {
    let p = &scratch.json("check system.yaml")["clf"]["matrix"][1];
    scratch.write("states.csv", "theta,omega\n0.48,0.1\n0.45,-0.2\n");
    let steps = scratch.json(&format!("step system.yaml --model {model} --states states.csv"));
    for (index, (theta, omega)) in [(0.48, 0.1), (0.45, -0.2)].into_iter().enumerate() {
        let step = &steps["steps"][index];
        let slope = 2.0 * (number(&p[0]) * theta + number(&p[1]) * omega);
        let truth = -0.5 * slope * (number(&step["input"][0]) - 0.1 * omega);
        assert!((number(&step["mu"]) / truth - 1.0).abs() < 0.01, "{step} against {truth}");
    }
}

#[test]
fn a_version_1_model_opens_whole() {
    let scratch = fixtures("v1");
    let model = scratch.json("inspect model");
    assert_eq!(model["samples"], 100);
    assert!(number(&model["certificate"]["level"]) > 0.0, "{model}");
    assert_knows_the_plant(&scratch, "model");
}

#[test]
fn a_version_1_bag_trains_whole() {
    let scratch = fixtures("v1");
    assert_eq!(scratch.json("train system.yaml bag --out new")["samples"], 100);
    assert_knows_the_plant(&scratch, "new");
}

#[test]
fn a_version_2_model_opens_whole() {
    let scratch = fixtures("v2");
    let model = scratch.json("inspect model");
    assert!(
        number(&model["basis_points"]) > 0.0 && number(&model["certificate"]["level"]) > 0.0,
        "{model}"
    );
    let latency = number(&model["input_delay"]) + number(&model["input_lag"]);
    assert!((latency - 0.015).abs() < 0.001 && model["learned"][0]["name"] == "m", "{model}");

    // At rest, the error in V̇ is that of twice the mass, and of the cogging.
    let p = &scratch.json("check system.yaml")["clf"]["matrix"][1];
    scratch.write("states.csv", "theta,omega\n0.2,0\n-0.2,0\n0.1,0\n");
    let steps = scratch.json("step system.yaml --model model --states states.csv");
    for (index, theta) in [0.2f64, -0.2, 0.1].into_iter().enumerate() {
        let step = &steps["steps"][index];
        let truth = -0.5 * (number(&step["input"][0]) + 0.6 * (8.0 * theta).sin());
        let learned = number(&step["mu"]) / (2.0 * number(&p[0]) * theta);
        assert!((learned - truth).abs() < 0.03, "{learned} against {truth}");
    }
}

#[test]
fn a_version_1_bag_trains_a_version_2_model() {
    let scratch = fixtures("v2");
    let report = scratch.json("train system.yaml bag --out new");
    let learned = |index: usize| number(&report["learned"][index]["value"]);
    assert!(report["accepted"] == true && learned(0) > 1.0, "{report}");
    let held_out = &report["held_out"];
    assert!(number(&held_out["rmse"]) < 0.05 * number(&held_out["nominal_rmse"]), "{report}");
}
