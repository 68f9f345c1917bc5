//! The fault policy, the envelope, the rate limits and the dither.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::control::{Controller, Observation, Outcome};
use crate::model::tests::pendulum_model;
use crate::system::{System, example_text};

/// The pendulum, with some of its file's text replaced.
fn pendulum(changes: &[(&str, &str)]) -> System {
    let text = changes.iter().fold(example_text("pendulum").unwrap().to_owned(), |text, change| {
        assert!(text.contains(change.0));
        text.replace(change.0, change.1)
    });
    System::parse(&text, "pendulum").unwrap()
}

const DAMPED: (&str, &str) = ("controller:", "controller:\n  safe_command: [1 - 4*omega]");
const BOUNDED: (&str, &str) = ("angle: true", "angle: true, min: -1, max: 1");

#[test]
fn each_fault_gives_the_safe_command_and_control_resumes() {
    let mut controller = Controller::new(&pendulum(&[DAMPED]));
    let good = controller.step(0.0, &[0.3, 0.5]).command.clone();
    let seen = |age, state| Some(Observation { age, state });
    for (observation, outcome, safe) in [
        (None, Outcome::NoState, 1.0),
        (seen(0.11, &[0.3, 0.5]), Outcome::StaleState, 1.0),
        (seen(f64::NAN, &[0.3, 0.5]), Outcome::StaleState, 1.0),
        (seen(0.0, &[0.3]), Outcome::InvalidState, 1.0),
        (seen(0.0, &[f64::INFINITY, 0.5]), Outcome::InvalidState, 1.0),
        // V overflows. The state is still known, so the safe command damps, up to the limit.
        (seen(0.0, &[0.3, 1e200]), Outcome::SolverFailed, -30.0),
    ] {
        let step = controller.observe(0.0, observation);
        assert_eq!((step.outcome, &step.command[..]), (outcome, &[safe][..]));
        assert_eq!(controller.step(0.0, &[0.3, 0.5]).command, good);
    }
    controller.set_enabled(false);
    let step = controller.step(0.0, &[0.3, 0.5]);
    assert_eq!((step.outcome, step.command[0]), (Outcome::Disabled, -1.0));
    assert_eq!(controller.stop().command, [1.0]);
}

#[test]
fn the_dither_is_held_and_stops_near_a_bound_and_a_trip_lasts_until_enabled() {
    let system = pendulum(&[BOUNDED]);
    let (mut plain, mut dithered) = (Controller::new(&system), Controller::new(&system));
    dithered.set_dither(2.0, 0.0).unwrap();
    let mut offset = |theta| {
        dithered.step(0.0, &[theta, 0.0]).command[0] - plain.step(0.0, &[theta, 0.0]).command[0]
    };
    let mut offsets: Vec<_> = (0..200).map(|_| offset(0.5)).collect();
    assert!(offsets.iter().all(|offset| offset.abs() <= 2.0));
    offsets.dedup();
    assert_eq!(offsets.len(), 20, "each value is held for ten steps");
    assert_eq!([offset(0.85), offset(-0.85)], [0.0; 2]);

    for theta in [1.01, 0.0] {
        assert_eq!(dithered.step(0.0, &[theta, 0.0]).outcome, Outcome::OutsideEnvelope);
    }
    dithered.set_enabled(true);
    assert_eq!(dithered.step(0.0, &[0.1, 0.0]).outcome, Outcome::Solved);
}

#[test]
fn a_rate_limit_ramps_from_the_safe_command_even_after_a_long_pause() {
    let mut controller = Controller::new(&pendulum(&[("max: 30", "max: 30, max_rate: 100")]));
    for (time, expected) in [(0.0, -1.0), (0.01, -2.0), (5.0, -3.0), (5.005, -3.5)] {
        let command = controller.step(time, &[1.0, 0.0]).command[0];
        assert!((command - expected).abs() < 1e-9, "{command} at {time} s");
    }
}

#[test]
fn no_state_or_time_gives_a_command_that_is_not_finite_or_not_allowed() {
    let odd = [f64::NAN, f64::INFINITY, -f64::MAX, 1e155, 1e30, -1e8, 1e-160, 5e-324, 0.0];
    let mut rng = Pcg64::seed_from_u64(0);
    let mut number = move || match rng.random_bool(0.2) {
        true => *odd.choose(&mut rng).unwrap(),
        false => rng.random_range(-4.0..4.0),
    };
    let narrow = ("parameters:", "constraints: [2*torque <= 11]\nparameters:");
    let unlimited = (", min: -30, max: 30", "");
    let slow = ("max: 30", "max: 30, max_rate: 500");
    for changes in [&[DAMPED, narrow, slow][..], &[unlimited], &[]] {
        let system = pendulum(changes);
        let mut controller = Controller::new(&system);
        controller.set_dither(50.0, 50.0).unwrap();
        for index in 0..20_000 {
            if index == 10_000 {
                controller.set_model(pendulum_model()).unwrap();
            }
            let (time, state) = (number(), [number(), number()]);
            let step = controller.step(time, &state);
            assert!(system.robot.limits.contains(&step.command), "{state:?} at {time}: {step:?}");
        }
    }
}

#[test]
fn a_model_of_another_system_is_refused_and_the_old_one_stays() {
    let mut controller =
        Controller::new(&pendulum(&[("theta: 0, omega: 0}", "theta: 0.1, omega: 0}")]));
    let before = controller.step(0.0, &[0.3, 0.0]).command.clone();
    let error = controller.set_model(pendulum_model()).unwrap_err().to_string();
    assert!(error.contains("another system") && error.contains("goal"), "{error}");
    assert_eq!(controller.step(0.0, &[0.3, 0.0]).command, before);
}
