//! Finds, from the data, how late commands act and how many steps a label should span.

mod excerpt;
mod regression;
#[cfg(test)]
mod tests;
mod vibration;

use excerpt::{Excerpt, Survey};
use rayon::prelude::*;
pub use vibration::quiet_window;

use super::{Digest, Recording};
use crate::error::Result;
use crate::model::Labelling;
use crate::system::System;

/// The longest delay looked for, in seconds, unless six steps are longer.
const MAX_DELAY: f64 = 0.12;
/// A delay must lower the deviance by this much, which chance does about once in 10,000.
const SIGNIFICANCE: f64 = 15.0;
/// Under pure feedback, a delay can't be told from an error in the dynamics. So none is sought
/// unless this share of some input's spread is not explained by the state.
pub const EXCITED: f64 = 0.05;
/// An arm's joints share one delay, and each feels every input. So it is judged by this many, those
/// whose velocities change most.
const WITNESSES: usize = 2;
/// The longest window, in seconds. Beyond the dither's hold, a window would average the dither out.
const MAX_WINDOW: f64 = 0.08;
/// The window is made long enough for a label's noise to be this share of the model error.
const NOISE_SHARE: f64 = 0.2;
/// A window is not allowed to leave fewer labels than this.
const FEWEST_LABELS: f64 = 100.0;

/// The longest delay that is looked for, in data with steps of `period` seconds.
pub fn longest_delay(period: f64) -> f64 {
    MAX_DELAY.max(6.0 * period).min(10.0)
}

/// What the system file gives is taken as it is. Too little data gives no delay and no window.
pub fn estimate_labelling(system: &System, recording: &Recording) -> Result<Labelling> {
    let (given_delay, given_window) = (system.learning.input_delay, system.learning.label_window);
    if let (Some(input_delay), Some(window)) = (given_delay, given_window) {
        return Ok(Labelling { input_delay, window });
    }
    let survey = Survey::of(recording)?;
    let history = given_delay.unwrap_or(longest_delay(survey.period));
    let excerpts = excerpt::excerpts(system, recording, survey, history)?;
    let input_delay =
        given_delay.unwrap_or_else(|| delay(system, &excerpts, survey.period, history));
    let window = match given_window {
        Some(window) => window,
        None => quiet_window(system, &Digest::of(system, recording)?, input_delay)
            .unwrap_or_else(|| window(system, &excerpts, survey, input_delay)),
    };
    Ok(Labelling { input_delay, window })
}

fn delay(system: &System, excerpts: &[Excerpt], period: f64, longest: f64) -> f64 {
    let n = system.robot.states.len();
    let steps = || excerpts.iter().flat_map(|excerpt| &excerpt.steps);
    let driven = |&state: &usize| {
        steps().any(|step| step.field[n + state..].iter().step_by(n).any(|&gain| gain != 0.0))
    };
    let mut driven: Vec<_> = (0..n).filter(driven).collect();
    if system.arm.is_some() {
        let motion = |state: usize| steps().map(|step| step.change[state].powi(2)).sum::<f64>();
        driven.sort_by(|&a, &b| motion(b).total_cmp(&motion(a)));
        driven.truncate(WITNESSES);
    }
    let deviance = |delay: f64| {
        let fits = driven
            .iter()
            .map(|&state| Some(regression::fit(system, excerpts, state, delay)?.deviance));
        (delay, fits.sum::<Option<f64>>().unwrap_or(f64::INFINITY))
    };
    let least = |tried: Vec<(f64, f64)>| {
        tried.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0.0, 0.0))
    };

    // The grid holds whole and half steps where it can, and is then refined around its best point.
    let mut spacing = period / 2.0 * (longest / 25.0 / (period / 2.0)).ceil().max(1.0);
    let excited = |input| {
        regression::independence(system, excerpts, input).is_none_or(|share| share > EXCITED)
    };
    if driven.is_empty() || !spacing.is_finite() || !(0..system.robot.inputs.len()).any(excited) {
        return 0.0;
    }
    let grid: Vec<_> = (0..=(longest / spacing) as usize)
        .into_par_iter()
        .map(|k| deviance(k as f64 * spacing))
        .collect();
    let (at_zero, mut best) = (grid[0].1, least(grid));
    while spacing > (period / 32.0).max(1e-5) {
        spacing /= 2.0;
        let sides = [best.0 - spacing, best.0 + spacing]
            .into_par_iter()
            .filter(|delay| (0.0..=longest).contains(delay));
        best = least([vec![best], sides.map(deviance).collect()].concat());
    }
    if at_zero - best.1 > SIGNIFICANCE && best.0 > period / 20.0 { best.0 } else { 0.0 }
}

/// Sensor noise of variance s² puts 2s²∇V²/T² into a label of length T.
fn window(system: &System, excerpts: &[Excerpt], survey: Survey, delay: f64) -> f64 {
    let (mut noise, mut signal) = (0.0, 0.0);
    for &state in &system.task.clf.states {
        let steps = regression::steps(excerpts);
        let weight: f64 = steps.map(|(_, step)| step.gradient[state].powi(2)).sum();
        if let Some(fit) = regression::fit(system, excerpts, state, delay) {
            noise += 2.0 * weight * fit.noise;
            signal += weight * fit.signal;
        }
    }
    let wanted = if noise > 0.0 { (noise / signal).sqrt() / NOISE_SHARE } else { 0.0 };
    let steps = survey.steps as f64;
    let affordable = (steps / FEWEST_LABELS).min(steps / survey.stretches.max(1) as f64 / 4.0);
    let length = (wanted.min(MAX_WINDOW) / survey.period).min(affordable).round();
    if length >= 2.0 { length * survey.period } else { 0.0 }
}
