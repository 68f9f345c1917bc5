//! The window that best averages a vibration out of the labels.
//!
//! White noise puts the same error into a state's change over any time, and a wrong model one that
//! grows with the time. Only a vibration's comes and goes: it cancels over each whole cycle.

use nalgebra::DMatrix;

use super::FEWEST_LABELS;
use crate::data::regress::{regress, regressed_states};
use crate::data::{Digest, Timing};
use crate::system::System;

/// The longest window in seconds, which is the dither's hold, and the most lengths that are tried.
const LONGEST: f64 = 0.1;
const LENGTHS: usize = 50;
/// The error's variance must fall by this factor from a shorter window to a longer one.
const CANCELLED: f64 = 5.0;

/// Whether a step follows the one before, and its integrals of the regressors and of each error.
type Step = (bool, Vec<f64>);

/// `None` unless a vibration outweighs the nominal model's own error in some state's rate.
/// Without the commands' `delay`, a loop that chatters would pass for one.
pub fn quiet_window(system: &System, digest: &Digest, delay: f64) -> Option<f64> {
    let affordable = digest.steps as f64 / FEWEST_LABELS.max(4.0 * digest.unbroken as f64);
    let most = (LONGEST / digest.period).min(affordable).round() as usize;
    (most >= 2).then_some(())?;
    let steps = steps(system, digest, delay);
    let states = system.task.clf.states.len();
    let lengths: Vec<_> = (1..=most).step_by(most.div_ceil(LENGTHS)).collect();
    let errors: Vec<_> =
        lengths.iter().map_while(|&length| errors(&steps, states, length)).collect();
    let quietest = |state: usize| {
        let per_step =
            |k: usize| errors[k][state].map(|square| square / (lengths[k] as f64).powi(2));
        let best = (0..errors.len()).min_by(|&a, &b| per_step(a)[1].total_cmp(&per_step(b)[1]))?;
        let peak = errors[..best].iter().map(|errors| errors[state][1]).fold(0.0, f64::max);
        let excess = per_step(0)[1] / per_step(best)[0];
        let has_equation =
            system.robot.dynamics.velocity_of(system.task.clf.states[state]).is_none();
        (has_equation && peak > CANCELLED * errors[best][state][1] && excess > 1.0)
            .then_some((excess, best))
    };
    let (_, best) = (0..states).filter_map(quietest).max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(lengths[best] as f64 * digest.period)
}

fn steps(system: &System, digest: &Digest, delay: f64) -> Vec<Step> {
    let (mut nominal, mut steps) = (system.robot.dynamics.evaluator(), Vec::new());
    let mut rate = vec![0.0; system.robot.states.len()];
    digest.windows(system, Timing { delay, ..Timing::default() }, delay, |window| {
        for (_, state, y) in window.steps() {
            nominal.rate(state, &y[1..], &mut rate);
            let offsets =
                regressed_states(system).iter().map(|&i| state[i] - system.task.goal_state[i]);
            let errors = system.task.clf.states.iter().map(|&i| window.rate[i] - rate[i]);
            let values = y.iter().copied().chain(offsets).chain(errors);
            steps.push((window.continues, values.map(|value| value * window.duration()).collect()));
        }
    });
    steps
}

/// For each state, the mean square of the nominal model's error in its change over `length` steps,
/// and of what a regression leaves of that.
fn errors(steps: &[Step], states: usize, length: usize) -> Option<Vec<[f64; 2]>> {
    let width = steps.first()?.1.len();
    let stretches = steps.chunk_by(|_, next| next.0);
    let windows: Vec<_> = stretches.flat_map(|stretch| stretch.chunks_exact(length)).collect();
    (windows.len() >= 4 * width).then_some(())?;
    let sums = DMatrix::<f64>::from_fn(width, windows.len(), |i, k| {
        windows[k].iter().map(|step| step.1[i]).sum()
    });
    let regressors = width - states;
    let mut rows = sums.rows(0, regressors + 1).into_owned();
    let each = |state: usize| {
        let errors = sums.row(regressors + state);
        rows.set_row(regressors, &errors);
        Some([errors.norm_squared(), regress(&rows)?.1].map(|sum| sum / windows.len() as f64))
    };
    (0..states).map(each).collect()
}
