//! How long a step takes when it has a program to solve. At the goal it has none.

use std::time::Instant;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::control::Controller;
use crate::system::System;

const PROBES: i32 = 24;
const REPEATS: usize = 3;

/// States around the goal and well inside the envelope, with V from about 0.01 to 100.
fn probes(system: &System) -> Vec<Vec<f64>> {
    let (clf, mut rng) = (&system.task.clf, Pcg64::seed_from_u64(0));
    let probe = |index: i32| {
        let mut state = system.task.goal_state.clone();
        for (k, i) in (0..state.len()).filter(|&i| system.task.goal[i].is_some()).enumerate() {
            let reach = 10f64.powi(index % 3 - 1) / clf.matrix[(k, k)].max(1e-12).sqrt();
            let share = rng.random_range(-1.0..1.0);
            state[i] += share * reach.min(system.robot.states[i].room(state[i], share) / 2.0);
        }
        state
    };
    (0..PROBES).map(probe).collect()
}

/// For each probe: whether the decay constraint acts there, and the seconds of its fastest step,
/// since other load can only add to the time.
fn trials(system: &System, controller: &mut Controller) -> Vec<(bool, f64)> {
    let trial = |state: &Vec<f64>| {
        let (mut acts, mut fastest) = (false, f64::INFINITY);
        for _ in 0..REPEATS {
            controller.reset();
            let begun = Instant::now();
            acts = controller.step(0.0, state).slack > 0.0;
            fastest = fastest.min(begun.elapsed().as_secs_f64());
        }
        (acts, fastest)
    };
    probes(system).iter().map(trial).collect()
}

/// The median of the steps in which the constraint acts, or of all if it never does.
fn median(mut trials: Vec<(bool, f64)>) -> f64 {
    let ever_acts = trials.iter().any(|trial| trial.0);
    trials.retain(|trial| trial.0 == ever_acts);
    trials.sort_by(|a, b| a.1.total_cmp(&b.1));
    trials[trials.len() / 2].1
}

pub fn step_seconds(system: &System, controller: &mut Controller) -> f64 {
    median(trials(system, controller))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_steps_that_are_timed_solve_a_program_which_the_goal_does_not() {
        for name in ["pendulum", "cartpole", "arm", "bicycle", "quadrotor"] {
            let system = System::example(name).unwrap();
            let mut controller = Controller::new(&system);
            assert!(controller.step(0.0, &system.task.goal_state).slack < 1e-12, "{name}");
            let solved = trials(&system, &mut controller).iter().filter(|trial| trial.0).count();
            assert!(solved >= 3, "{name}: {solved}");
        }
        assert_eq!(median(vec![(false, 1.0), (false, 1.0), (true, 9.0)]), 9.0);
    }
}
