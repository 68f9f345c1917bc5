//! A digest's means over short windows, on which the checks work.

use crate::data::{Digest, Timing};
use crate::robot::Field;
use crate::system::System;

/// The seconds that are averaged: within the dither's hold, and long beside white noise.
pub const WINDOW: f64 = 0.06;
/// With fewer windows, nothing is concluded.
pub const FEWEST: usize = 20;
/// A window spans at most this many time constants of the loop. Once that has settled on a dither's
/// value, the input is a function of the state again.
const SETTLING: f64 = 2.0;
/// No window is shortened to fewer steps.
const STEPS: f64 = 3.0;

/// [`WINDOW`], or less for a fast robot or a short log.
fn window(system: &System, digest: &Digest) -> f64 {
    let pole = system.task.feedback.as_ref().map_or(0.0, |feedback| feedback.slowest_pole());
    let affordable = (digest.steps as f64 / (FEWEST + 5) as f64).floor() * digest.period;
    (SETTLING / pole).min(affordable).max(STEPS * digest.period).min(WINDOW)
}

#[derive(Clone)]
pub struct Mean {
    pub state: Vec<f64>,
    pub rate: Vec<f64>,
    pub input: Vec<f64>,
    pub seconds: f64,
    /// Each step's share of the time, and its inputs.
    pub steps: Vec<(f64, Vec<f64>)>,
    /// The nominal [f, g].
    field: Vec<f64>,
}

impl Mean {
    /// Leaves out the windows in which the nominal model is not finite.
    pub fn all(system: &System, digest: &Digest, timing: Timing) -> Vec<Self> {
        let (n, m) = (system.robot.states.len(), system.robot.inputs.len());
        let mut nominal = system.robot.dynamics.evaluator();
        let mut means = Vec::new();
        let window = window(system, digest);
        digest.windows(system, Timing { window, ..timing }, timing.delay, |window| {
            let mut mean = Self {
                state: window.state.clone(),
                rate: window.rate.clone(),
                input: vec![0.0; m],
                seconds: window.duration(),
                steps: Vec::new(),
                field: vec![0.0; n * (1 + m)],
            };
            for (share, state, y) in window.steps() {
                add(&mut mean.input, share, &y[1..]);
                add(&mut mean.field, share, nominal.at(state));
                mean.steps.push((share, y[1..].into()));
            }
            if mean.field.iter().all(|value| value.is_finite()) {
                means.push(mean);
            }
        });
        means
    }

    pub fn drift(&self, state: usize) -> f64 {
        self.field[state]
    }

    pub fn gain(&self, state: usize, input: usize) -> f64 {
        self.field[(1 + input) * self.state.len() + state]
    }
}

fn add(sums: &mut [f64], weight: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
}

/// The variance of the first of each pair, that of the second, and their covariance.
pub fn moments(pairs: impl Iterator<Item = [f64; 2]> + Clone) -> [f64; 3] {
    let count = pairs.clone().count() as f64;
    let mean = |value: &dyn Fn([f64; 2]) -> f64| pairs.clone().map(value).sum::<f64>() / count;
    let centre = [mean(&|pair| pair[0]), mean(&|pair| pair[1])];
    [(0, 0), (1, 1), (0, 1)]
        .map(|(a, b)| mean(&|pair| (pair[a] - centre[a]) * (pair[b] - centre[b])))
}

/// The standard deviation of some value over the windows.
pub fn spread(means: &[Mean], value: impl Fn(&Mean) -> f64) -> f64 {
    moments(means.iter().map(|mean| [value(mean); 2]))[0].sqrt()
}
