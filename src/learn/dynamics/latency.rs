//! Finds the delay and the lag of the inputs, by marginal likelihood.

use rayon::prelude::*;

use super::fit::Fit;
use crate::data::{Digest, Timing};
use crate::error::Result;
use crate::model::dynamics::{DynamicsModel, Finding, LATENCY};
use crate::system::System;

/// A delay must raise the log likelihood by this much, which chance does about once in 10,000.
const SIGNIFICANCE: f64 = 7.5;
/// The first search tries about this many delays.
const GRID: f64 = 12.0;
/// The latency is split into a delay and a lag in steps of one part in this many.
const SHARES: u32 = 8;

/// A fit whose timing can be varied.
pub trait Timed: Clone + Sync {
    fn context(&self) -> (&System, &Digest);
    fn timing(&self) -> Timing;
    fn set_timing(&mut self, timing: Timing);
    /// The seconds at the start of each stretch that give no label.
    fn set_history(&mut self, history: f64);
    /// How many the digest gives.
    fn labels(&self) -> usize;
    /// With the weights that the digest alone gives.
    fn model(&self) -> Result<DynamicsModel>;
    /// −ln marginal likelihood.
    fn cost(&self) -> f64;
    /// Fits the noise and the weights that are linear.
    fn refit(&mut self) -> Result<()>;
    /// Fits everything but the timing.
    fn converge(&mut self) -> Result<()>;
}

impl Timed for Fit<'_> {
    fn context(&self) -> (&System, &Digest) {
        (self.system, self.digest)
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn set_timing(&mut self, timing: Timing) {
        self.timing = timing;
    }

    fn set_history(&mut self, history: f64) {
        self.history = history;
    }

    fn labels(&self) -> usize {
        self.design().states.len()
    }

    fn model(&self) -> Result<DynamicsModel> {
        let structure = self.structure(&self.design().states);
        Ok(DynamicsModel { structure, posterior: self.posterior.clone() })
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn refit(&mut self) -> Result<()> {
        self.regress(&self.design(), 2)
    }

    fn converge(&mut self) -> Result<()> {
        Fit::converge(self)
    }
}

/// The latency is the delay and the lag together. The data pin it down far better than its parts.
fn split(fit: &impl Timed, latency: f64, lag_share: f64) -> Timing {
    match fit.context().0.learning.input_delay {
        Some(delay) => Timing { delay, lag: (latency - delay).max(0.0), ..fit.timing() },
        None => {
            Timing { delay: latency * (1.0 - lag_share), lag: latency * lag_share, ..fit.timing() }
        }
    }
}

/// The cost after one linear fit.
pub fn cost_at(fit: &impl Timed, timing: Timing) -> f64 {
    let mut trial = fit.clone();
    trial.set_timing(timing);
    let fitted = trial.refit();
    if fitted.is_ok() && trial.cost().is_finite() { trial.cost() } else { f64::INFINITY }
}

fn least(fit: &impl Timed, latencies: Vec<f64>, lag_share: f64) -> (f64, f64) {
    let costs = latencies
        .into_par_iter()
        .map(|latency| (latency, cost_at(fit, split(fit, latency, lag_share))));
    costs
        .collect::<Vec<_>>()
        .into_iter()
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .unwrap_or((0.0, f64::INFINITY))
}

/// Halves the `spacing` around a latency until that is known to a small part of a step.
fn refine(fit: &impl Timed, latency: f64, lag_share: f64, mut spacing: f64, longest: f64) -> f64 {
    let mut best = least(fit, vec![latency], lag_share);
    while spacing > (fit.context().1.period / 64.0).max(2e-5) {
        let sides = [best.0 - spacing, best.0 + spacing]
            .into_iter()
            .filter(|side| (0.0..=longest).contains(side));
        let side = least(fit, sides.collect(), lag_share);
        best = if side.1 < best.1 { side } else { best };
        spacing /= 2.0;
    }
    best.0
}

/// The lag's share of the latency. At a given latency, a lag weakens a fast input in proportion to
/// its square. So this is the root of that square's posterior mean, under a flat prior on it. To
/// take a lag for a delay until the data prove otherwise would make every gain come out low.
fn lag_share(fit: &impl Timed, latency: f64) -> f64 {
    let tried = (0..=SHARES).into_par_iter().map(|k| {
        let share = f64::from(k) / f64::from(SHARES);
        let [low, high] =
            [-0.5, 0.5].map(|side| (share + side / f64::from(SHARES)).clamp(0.0, 1.0));
        (share, cost_at(fit, split(fit, latency, share)) - (high * high - low * low).ln())
    });
    let costs: Vec<_> = tried.collect();
    let lowest = costs.iter().map(|tried| tried.1).fold(f64::INFINITY, f64::min);
    let odds = costs.iter().map(|(share, cost)| (share, (lowest - cost).exp()));
    let square = odds.clone().map(|(share, odds)| share * share * odds).sum::<f64>()
        / odds.map(|(_, odds)| odds).sum::<f64>();
    square.sqrt()
}

/// Splits the latency anew, and then moves it by at most twice `reach` of itself.
fn resplit(fit: &mut impl Timed, reach: f64, longest: f64) {
    let latency = fit.timing().delay + fit.timing().lag;
    let is_free = fit.context().0.learning.input_delay.is_none() && latency > 0.0;
    let share = if is_free { lag_share(fit, latency) } else { 0.0 };
    fit.set_timing(split(fit, refine(fit, latency, share, reach * latency, longest), share));
}

/// Adjusts a timing that was found while the stationary part still passed for noise.
pub fn polish(fit: &mut Fit, longest: f64) -> Result<()> {
    const REACH: f64 = 0.05;
    fit.history = ((1.0 + 2.0 * REACH) * (fit.timing.delay + fit.timing.lag)).min(longest);
    resplit(fit, REACH, longest);
    fit.history = fit.timing.delay;
    fit.converge()
}

/// Sets the fit's timing, with a latency of at most `longest` seconds, and fits it there.
pub fn search(fit: &mut impl Timed, longest: f64) -> Result<()> {
    let none = fit.clone();
    let shortest = none.timing().delay;
    let spacing = (longest - shortest) / GRID;
    let grid = (0..=GRID as u32).map(|k| shortest + f64::from(k) * spacing);
    let (rough, _) = least(fit, grid.collect(), 0.0);
    fit.set_timing(split(fit, rough, 0.0));
    fit.converge()?;

    fit.set_timing(split(fit, refine(fit, rough, 0.0, spacing / 2.0, longest), 0.0));
    // A pure delay falls short of a long lag, which in turn misleads the first split.
    resplit(fit, 0.25, longest);
    resplit(fit, 0.05, longest);
    fit.converge()?;
    if cost_at(fit, none.timing()) - fit.cost() < SIGNIFICANCE {
        *fit = none;
    }
    Ok(())
}

/// The standard deviation of the latency, from the curvature of the cost.
fn deviation(fit: &impl Timed, longest: f64) -> f64 {
    let at =
        |shift: f64| cost_at(fit, Timing { delay: fit.timing().delay + shift, ..fit.timing() });
    let centre = at(0.0);
    let mut step = fit.context().1.period / 16.0;
    loop {
        let rise = (at(step) + at(-step)) / 2.0 - centre;
        if rise > 2.0 || step >= longest {
            return (step / (2.0 * rise.max(0.5)).sqrt()).min(longest);
        }
        step *= 2.0;
    }
}

/// The latency, for people. `given` is the system file's timing.
pub fn finding(fit: &impl Timed, given: Timing, longest: f64) -> Finding {
    Finding {
        name: LATENCY.into(),
        value: 1e3 * (fit.timing().delay + fit.timing().lag),
        deviation: 1e3 * deviation(fit, longest),
        nominal: 1e3 * given.delay,
        unit: "ms".into(),
    }
}
