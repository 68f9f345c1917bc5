//! How well a given delay explains one state's motion.
//!
//! Each step's change of the state, less the nominal model's, is regressed on the state, the input
//! and the nominal terms. Plain least squares would be misled in a closed loop: the controller
//! reacts to sensor noise, and that same noise is in the next change, so zero delay would always
//! look best. A prediction-error fit, with the residual's colour in the model, is not. Its
//! regressors are taken at the step's start: the middle holds the next reading's noise, which with
//! the input would explain the change exactly.

use nalgebra::{DMatrix, DVector};

use super::excerpt::{Excerpt, Transition};
use crate::data::regress::{free_share, regress, regressed_states};
use crate::data::{nanoseconds, seconds};
use crate::system::System;

/// The residual e obeys eₖ − memory·eₖ₋₁ = wₖ − echo·wₖ₋₁, with w white.
#[derive(Clone, Copy)]
struct Colour {
    /// Near one for a smooth misfit of the regression, as on clean data.
    memory: f64,
    /// Near one for differenced sensor noise.
    echo: f64,
}

const COLOURS: [Colour; 6] = [
    Colour { memory: 0.95, echo: 0.0 },
    Colour { memory: 0.0, echo: 0.0 },
    Colour { memory: 0.0, echo: 0.3 },
    Colour { memory: 0.0, echo: 0.6 },
    Colour { memory: 0.0, echo: 0.85 },
    Colour { memory: 0.0, echo: 0.97 },
];

#[derive(Debug, Clone, Copy)]
pub struct Fit {
    /// −2·ln likelihood, up to a constant.
    pub deviance: f64,
    /// The variance of the sensor's noise.
    pub noise: f64,
    /// The mean square of the model error that the regression found, in the units of ẋ.
    pub signal: f64,
}

/// The best fit over the colours, for `state`.
pub fn fit(system: &System, excerpts: &[Excerpt], state: usize, delay: f64) -> Option<Fit> {
    let rows = rows(system, excerpts, state, nanoseconds(delay));
    let (width, count) = rows.shape();
    let steps = || excerpts.iter().flat_map(|excerpt| excerpt.steps.iter().enumerate());
    let fit = |Colour { memory, echo }| {
        // The exact whitening of a finite excerpt: `variance` is that of each innovation.
        let (mut white, mut innovation, mut variance, mut log_determinant) =
            (rows.clone(), DVector::zeros(width), 1.0, 0.0);
        for (k, (index, _)) in steps().enumerate() {
            if index == 0 {
                innovation.copy_from(&rows.column(k));
                variance = (1.0 + echo * echo) / (1.0 - memory * memory);
            } else {
                innovation.axpy(1.0, &rows.column(k), echo / variance);
                innovation.axpy(-memory, &rows.column(k - 1), 1.0);
                variance = 1.0 + echo * echo - echo * echo / variance;
            }
            log_determinant += f64::ln(variance);
            white.column_mut(k).axpy(variance.sqrt().recip(), &innovation, 0.0);
        }
        let (coefficients, residual) = regress(&white)?;
        let explained = rows.rows(0, width - 1).tr_mul(&coefficients);
        let rates = explained
            .iter()
            .zip(steps())
            .map(|(change, (_, step))| change / seconds(step.end.saturating_sub(step.start)));
        Some(Fit {
            deviance: count as f64 * residual.ln() + log_determinant,
            noise: echo * residual / count as f64,
            signal: rates.map(|rate| rate * rate).sum::<f64>() / count as f64,
        })
    };
    COLOURS
        .into_iter()
        .filter(|_| count >= 4 * width)
        .filter_map(fit)
        .min_by(|a, b| a.deviance.total_cmp(&b.deviance))
}

/// A column for each step: its regressors, and then its target.
fn rows(system: &System, excerpts: &[Excerpt], state: usize, delay: i64) -> DMatrix<f64> {
    let (n, mut input) = (system.robot.states.len(), vec![0.0; system.robot.inputs.len()]);
    let (features, mut values) = (regressed_states(system), Vec::new());
    for (excerpt, step) in steps(excerpts) {
        let [start, end] = [step.start, step.end].map(|time| time.saturating_sub(delay));
        excerpt.commands.average(start, end, &mut input);
        let dt = seconds(step.end.saturating_sub(step.start));
        let [first, middle] =
            [&step.first_field, &step.field].map(|field| field[state..].iter().step_by(n));
        let y = || [&1.0].into_iter().chain(&input);
        let offsets = features.iter().map(|&i| step.first[i] - system.task.goal_state[i]);
        let regressors = y().copied().chain(offsets).chain(first.zip(y()).map(|(g, y)| g * y));
        values.extend(regressors.map(|value| value * dt));
        values.push(step.change[state] - dt * middle.zip(y()).map(|(g, y)| g * y).sum::<f64>());
    }
    let width = 3 + features.len() + 2 * input.len();
    DMatrix::from_vec(width, values.len() / width, values)
}

/// The share of an input's spread that the state before it leaves unexplained, if there are enough
/// steps to tell.
pub fn independence(system: &System, excerpts: &[Excerpt], input: usize) -> Option<f64> {
    let mut sent = vec![0.0; system.robot.inputs.len()];
    let samples = steps(excerpts).map(|(excerpt, step)| {
        excerpt.commands.average(step.start.midpoint(step.end), step.end, &mut sent);
        (&step.first[..], [], sent[input])
    });
    free_share(system, 4, samples)
}

pub fn steps(excerpts: &[Excerpt]) -> impl Iterator<Item = (&Excerpt, &Transition)> {
    excerpts.iter().flat_map(|excerpt| excerpt.steps.iter().map(move |step| (excerpt, step)))
}
