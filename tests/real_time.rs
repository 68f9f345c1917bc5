//! What a real-time host calls in its loop neither allocates nor frees.

mod counting;

use std::fs;
use std::hint::black_box;

use counting::CALLS;
use gp_clf::{Controller, Error, Model, Observation, Outcome, PreparedModel, System};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

const EXAMPLES: [&str; 5] = ["pendulum", "bicycle", "cartpole", "arm", "quadrotor"];
const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1-commands");

fn example(name: &str) -> (System, Model) {
    let system = System::load(format!("{FOLDER}/{name}.yaml")).unwrap();
    (system, Model::load(format!("{FOLDER}/{name}.model")).unwrap())
}

/// The job's result, and its calls to the allocator.
fn counted<T>(job: impl FnOnce() -> T) -> (T, u64) {
    let before = CALLS.get();
    let result = black_box(job());
    (result, CALLS.get() - before)
}

/// Observes fresh, stale, missing and broken states, with `between` before each.
fn assert_observes_freely(
    system: &System,
    controller: &mut Controller,
    mut between: impl FnMut(&mut Controller),
) {
    let mut rng = Pcg64::seed_from_u64(0);
    let mut state = vec![0.0; system.state_names().len()];
    controller.set_dither(1.0, 1.0).unwrap();
    for index in 0..501 {
        state.fill_with(|| rng.random_range(-0.3..0.3));
        let (observation, expected) = match index % 7 {
            0 => (None, Outcome::NoState),
            1 => (Some(Observation { age: 1e3, state: &state }), Outcome::StaleState),
            2 => (Some(Observation { age: 0.0, state: &state[1..] }), Outcome::InvalidState),
            _ => (Some(Observation { age: 1e-3, state: &state }), Outcome::Solved),
        };
        let found = counted(|| {
            between(controller);
            controller.observe(f64::from(index) * system.period(), observation).outcome
        });
        assert_eq!(found, (expected, 0), "step {index} of {:?}", system.state_names());
    }
}

#[test]
fn swapping_before_each_observation_allocates_nothing() {
    for (system, model) in EXAMPLES.map(example) {
        let mut controller = Controller::new(&system);
        let mut spare = Some(PreparedModel::new(&system, &model).unwrap());
        assert_observes_freely(&system, &mut controller, |controller| {
            controller.swap_model(&mut spare).unwrap();
        });
        // The number of swaps was odd.
        assert!(controller.model_id() == Some(model.id()) && spare.is_none());
    }
}

#[test]
fn a_pid_step_allocates_nothing() {
    for (system, _) in EXAMPLES.map(example) {
        assert_observes_freely(&system, &mut Controller::pid(&system, None).unwrap(), |_| ());
    }
}

#[test]
fn the_count_sees_set_model_allocate() {
    let (system, model) = example("pendulum");
    let mut controller = Controller::new(&system);
    assert!(counted(|| controller.set_model(&model).unwrap()).1 > 0);
}

#[test]
fn a_model_prepared_for_another_system_is_refused_and_the_old_one_stays() {
    let (system, model) = example("pendulum");
    let mut controller = Controller::new(&system);
    controller.set_model(&model).unwrap();
    let command = controller.step(0.0, &[0.3, 0.0]).command.clone();

    // The same model fits this one, but what was prepared holds its limits and its β.
    let text = fs::read_to_string(format!("{FOLDER}/pendulum.yaml")).unwrap();
    let weaker = System::parse(&text.replace("max: 30", "max: 25"), "weaker").unwrap();
    for (other, its_model) in [example("bicycle"), (weaker, model.clone())] {
        let mut foreign = Some(PreparedModel::new(&other, &its_model).unwrap());
        let error = controller.swap_model(&mut foreign).unwrap_err();
        assert!(matches!(&error, Error::Input(why) if why.contains("another system")), "{error}");
        assert_eq!(foreign.unwrap().id(), its_model.id());
        assert_eq!(controller.step(0.0, &[0.3, 0.0]).command, command);
    }
    assert!(PreparedModel::new(&example("bicycle").0, &model).is_err());
}

#[test]
fn the_pid_refuses_a_model() {
    let (system, model) = example("pendulum");
    let mut prepared = Some(PreparedModel::new(&system, &model).unwrap());
    assert!(Controller::pid(&system, None).unwrap().swap_model(&mut prepared).is_err());
    assert!(prepared.is_some());
}

#[test]
fn goals_references_and_a_model_of_the_dynamics_allocate_nothing() {
    // The wind is `auto`'s to answer, and the ripple needs a stationary kernel.
    let text = fs::read_to_string(format!("{FOLDER}/quadrotor.yaml")).unwrap();
    let text = format!("version: 2\n{}", text.replace("phi: 0,", "phi: auto,"));
    let system = System::parse(&text, "quadrotor").unwrap();
    let mut controller = Controller::new(&system);
    controller.set_dither(1.0, 1.0).unwrap();
    let (mut x, mut log) = ([0.0f64; 6], [vec![], vec![], vec![]]);
    for time in (0..1500).map(|step| f64::from(step) * system.period()) {
        let u = &controller.step(time, &x).command;
        log.iter_mut().zip([&[time][..], &x, u]).for_each(|(log, row)| log.extend(row));
        for _ in 0..20 {
            let (thrust, ripple) = (u[0] + u[1], 3.0 * (25.0 * x[2]).sin());
            let (side, up) = (0.5 - thrust * x[2].sin(), thrust * x[2].cos() - 9.81);
            let rate = [x[3], x[4], x[5], side, up, 10.0 * (u[1] - u[0]) + ripple];
            x.iter_mut().zip(rate).for_each(|(x, rate)| *x += system.period() / 20.0 * rate);
        }
    }
    let mut data = gp_clf::Data::new(&system);
    data.add_log(&log[0], &log[1], &log[2]).unwrap();
    let model = data.train(None).unwrap();
    assert!(String::from_utf8_lossy(&model.to_bytes()).contains("lengthscales"));

    let (mut spare, mut turn) = (Some(PreparedModel::new(&system, &model).unwrap()), 0);
    assert_observes_freely(&system, &mut controller, |controller| {
        turn += 1;
        let time = f64::from(turn) * system.period();
        match turn % 50 {
            0 => controller.swap_model(&mut spare).unwrap(),
            10 => controller.set_goal(&[("y", time)]).unwrap(),
            // The stream then stops, and is braked.
            20..25 => controller.set_reference(time, &[0.1; 6], None).unwrap(),
            _ => {}
        }
    });
}
