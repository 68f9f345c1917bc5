//! The control step allocates nothing, as counted by this binary's allocator.

mod counting;

use std::fs;
use std::process::Command;

use counting::CALLS;
use gp_clf::{Controller, Model, Outcome, System};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

fn example(name: &str) -> String {
    fs::read_to_string(format!("{}/config/{name}.yaml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The allocator's calls in 2,000 steps from random states, a tenth of them faulty, apart from
/// the steps that fell back to Clarabel.
fn calls(text: &str) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("system"), text).unwrap();
    for line in ["simulate system --dither 2 --duration 1 --record bag", "train system bag --out m"]
    {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gp-clf"));
        let output = command.args(line.split(' ')).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }
    let system = System::parse(text, "system").unwrap();
    let (mut controller, mut rng) = (Controller::new(&system), Pcg64::seed_from_u64(0));
    controller.set_dither(1.0, 1.0).unwrap();
    let (mut state, mut calls, mut solved) = (vec![0.0; system.state_names().len()], 0, 0);
    for index in 0..2000 {
        if index == 500 {
            controller.set_model(&Model::load(folder.path().join("m")).unwrap()).unwrap();
        }
        state.fill_with(|| rng.random_range(-1.0..1.0));
        state[1] = if index % 20 == 0 { f64::NAN } else { state[1] };
        let before = CALLS.get();
        controller.set_enabled(index % 20 != 10);
        let outcome = controller.step(f64::from(index) * system.period(), &state).outcome;
        calls += if outcome == Outcome::Fallback { 0 } else { CALLS.get() - before };
        solved += usize::from(matches!(outcome, Outcome::Solved | Outcome::Guarded));
    }
    assert!(solved >= 1790, "only {solved} steps were solved directly");
    calls
}

#[test]
fn a_step_allocates_nothing_with_any_example_or_kernel() {
    for name in ["pendulum", "bicycle", "cartpole", "arm", "quadrotor"] {
        assert_eq!(calls(&example(name)), 0, "{name}");
    }
    let exact = "learning: {kernel: matern52, max_points: 500}\nconstraints: [left + right <= 14]";
    assert_eq!(calls(&(example("quadrotor") + exact)), 0);
}

#[test]
fn the_count_sees_clarabel_allocate() {
    let text = example("pendulum").replace("controller:", "controller:\n  solver: clarabel");
    assert!(calls(&text) > 1000);
}
