//! The control step allocates nothing, as counted by this binary's allocator.

mod counting;

use std::fs;
use std::process::Command;

use counting::CALLS;
use gp_clf::{Adapter, Controller, Model, Observation, Obstacle, Outcome, Shape, System};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

fn example(name: &str) -> String {
    fs::read_to_string(format!("{}/config/{name}.yaml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// An example in format 1.
fn released(name: &str) -> String {
    let root = env!("CARGO_MANIFEST_DIR");
    fs::read_to_string(format!("{root}/tests/fixtures/v1-commands/{name}.yaml")).unwrap()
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
        solved += usize::from(!outcome.is_fault() && outcome != Outcome::Fallback);
    }
    assert!(solved >= 1790, "only {solved} steps were solved directly");
    calls
}

#[test]
fn a_step_allocates_nothing_with_any_example_or_kernel() {
    for name in ["pendulum", "bicycle", "cartpole", "arm", "quadrotor"] {
        assert_eq!(calls(&example(name)), 0, "{name}");
    }
    assert_eq!(calls(&released("quadrotor")), 0);
    let exact = "learning: {kernel: matern52, max_points: 500}\nconstraints: [left + right <= 14]";
    assert_eq!(calls(&(released("quadrotor") + exact)), 0);
}

#[test]
fn barriers_allocate_nothing() {
    let barriers = "barriers: [h >= -0.9, y <= 0.9, vh <= 0.9, h^2 + phi^2 <= 1]";
    assert_eq!(calls(&(example("quadrotor") + barriers)), 0);
}

#[test]
fn the_count_sees_clarabel_allocate() {
    let text = example("pendulum").replace("controller:", "controller:\n  solver: clarabel");
    assert!(calls(&text) > 1000);
}

#[test]
fn an_arm_holds_faults_and_is_excited_without_allocating() {
    let folder = tempfile::tempdir().unwrap();
    let file = format!("{}/config/arm6.yaml", env!("CARGO_MANIFEST_DIR"));
    for line in [
        &["simulate", &file, "--dither", "1", "--duration", "1", "--record", "bag"][..],
        &["train", &file, "bag", "--out", "m"],
    ] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gp-clf"));
        let output = command.args(line).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }
    let system = System::load(&file).unwrap();
    let mut learned = Controller::new(&system);
    learned.set_model(&Model::load(folder.path().join("m")).unwrap()).unwrap();
    for mut controller in
        [learned, Controller::new(&system), Controller::pid(&system, None).unwrap()]
    {
        let (mut rng, mut solved, mut stopped) = (Pcg64::seed_from_u64(0), 0, 0);
        let [mut state, mut rate] = [[0.0; 12]; 2];
        controller.set_holding(true).unwrap();
        let excitation = system.excitation(&state).unwrap();
        let before = CALLS.get();
        controller.set_dither_per_input(excitation.dither(), excitation.dither()).unwrap();
        for index in 0..2000 {
            let time = f64::from(index) * system.period();
            excitation.at(time, &mut state, &mut rate);
            if index > 500 {
                controller.set_reference(time, &state, Some(&rate)).unwrap();
            }
            // The larger errors saturate the motors.
            let size = 0.1f64.powi(index % 4);
            state.iter_mut().for_each(|value| *value += size * rng.random_range(-1.0..1.0));
            state[1] = if index % 20 == 0 { f64::NAN } else { state[1] };
            controller.set_enabled(index % 20 != 10);
            // These states are not the commands' doing, and some look like a contact.
            let outcome = controller.step(time, &state).outcome;
            solved += usize::from(!outcome.is_fault());
            stopped += usize::from(outcome == gp_clf::Outcome::ProtectiveStop);
        }
        assert_eq!((CALLS.get() - before, solved + stopped), (0, 1800));
        assert!(solved > stopped, "{stopped}");
    }
}

#[test]
fn poses_and_impedance_allocate_nothing() {
    let system = System::load(format!("{}/config/arm6.yaml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let (mut controller, mut rng) = (Controller::new(&system), Pcg64::seed_from_u64(0));
    let (mut state, mut solved) = (controller.goal().to_vec(), 0);
    let before = CALLS.get();
    for index in 0..3000 {
        if index % 30 == 0 {
            let mut draw = || rng.random_range(-1.0..1.0);
            controller.set_pose([(); 3].map(|()| draw()), Some([(); 4].map(|()| draw()))).unwrap();
            controller.set_posture(&[(); 6].map(|()| draw())).unwrap();
        }
        let stiffness = [Some(&[500.0, 30.0][..]), Some(&[0.0]), None][index / 500 % 3];
        controller.set_stiffness(stiffness).unwrap();
        controller.set_wrench([f64::from(stiffness.is_some()); 6]).unwrap();
        controller.set_enabled(true);
        let step = controller.step(index as f64 * system.period(), &state);
        solved += usize::from(step.wrench[0].is_finite());
        // An arm that trails its reference a little.
        controller.reference(&mut state);
        state.iter_mut().for_each(|value| *value += rng.random_range(-1e-3..1e-3));
    }
    assert!(CALLS.get() == before && solved > 1500, "{solved}");
}

#[test]
fn steps_and_swaps_allocate_nothing_under_a_model_that_adapts() {
    let quadrotor = example("quadrotor").replace("phi: 0,", "phi: auto,");
    let arm = System::load(format!("{}/config/arm6.yaml", env!("CARGO_MANIFEST_DIR")));
    for system in [System::parse(&quadrotor, "quadrotor").unwrap(), arm.unwrap()] {
        let (mut controller, mut rng) = (Controller::new(&system), Pcg64::seed_from_u64(0));
        let (mut adapter, goal) =
            (Adapter::new(&system, None).unwrap(), controller.goal().to_vec());
        let (mut calls, mut swaps, mut update) = (0, 0, None);
        for index in 0..300 {
            let time = f64::from(index) * system.period();
            let state: Vec<_> = goal.iter().map(|x| x + rng.random_range(-1e-3..1e-3)).collect();
            let before = CALLS.get();
            if update.is_some() {
                controller.swap_model(&mut update).unwrap();
                swaps += 1;
            }
            let step = controller.step(time, &state);
            calls += CALLS.get() - before;
            update = adapter.observe(time, Observation { age: 0.0, state: &state }, step);
        }
        assert!(calls == 0 && swaps > 15, "{calls} calls in {swaps} swaps");
    }
}

#[test]
fn obstacles_and_the_plan_of_an_excitation_allocate_nothing() {
    let system = System::load(format!("{}/config/arm6.yaml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let (mut controller, mut rng) = (Controller::new(&system), Pcg64::seed_from_u64(0));
    let (mut state, mut held_back) = (controller.goal().to_vec(), 0);
    let names: Vec<_> = (0..256).map(|index| index.to_string()).collect();
    let before = CALLS.get();
    controller.excite().unwrap();
    for (index, name) in names.iter().cycle().take(3000).enumerate() {
        let shapes = [Shape::Sphere(0.03), Shape::Box([0.05; 3]), Shape::Cylinder([0.02, 0.1])];
        let [position, velocity] = [(); 2].map(|()| [(); 3].map(|()| rng.random_range(-1.5..1.5)));
        if index < 256 || controller.remove_obstacle(name) {
            let velocity = velocity.map(|it| it / 4.0);
            let obstacle = Obstacle { velocity, ..Obstacle::new(shapes[index % 3], position) };
            controller.set_obstacle(name, &obstacle).unwrap();
        }
        controller.set_enabled(true);
        let step = controller.step(index as f64 * system.period(), &state);
        held_back += usize::from(step.is_held_back && step.nearest.is_some());
        controller.reference(&mut state);
    }
    assert_eq!(CALLS.get() - before, 0);
    assert!(held_back > 100, "{held_back}");
}
