//! Finds the delay and the lag of the inputs, by marginal likelihood.

use rayon::prelude::*;

use super::fit::Fit;
use crate::data::Timing;
use crate::error::Result;

/// A delay must raise the log likelihood by this much, which chance does about once in 10,000. So
/// must a lag, over a pure delay.
const SIGNIFICANCE: f64 = 7.5;
/// The first search tries about this many delays.
const GRID: f64 = 12.0;
/// The shares of the latency that are tried as a lag.
const LAG_SHARES: [f64; 4] = [0.25, 0.5, 0.75, 1.0];

/// The latency is the delay and the lag together. The data pin it down far better than its parts.
fn split(fit: &Fit, latency: f64, lag_share: f64) -> Timing {
    match fit.system.learning.input_delay {
        Some(delay) => Timing { delay, lag: (latency - delay).max(0.0), ..fit.timing },
        None => {
            Timing { delay: latency * (1.0 - lag_share), lag: latency * lag_share, ..fit.timing }
        }
    }
}

/// The cost after one linear fit.
pub fn cost_at(fit: &Fit, timing: Timing) -> f64 {
    let mut trial = Fit { timing, ..fit.clone() };
    let fitted = trial.regress(&trial.design(), 2);
    if fitted.is_ok() && trial.cost.is_finite() { trial.cost } else { f64::INFINITY }
}

fn least(fit: &Fit, latencies: Vec<f64>, lag_share: f64) -> (f64, f64) {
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
fn refine(fit: &Fit, latency: f64, lag_share: f64, mut spacing: f64, longest: f64) -> (f64, f64) {
    let mut best = least(fit, vec![latency], lag_share);
    while spacing > (fit.digest.period / 64.0).max(2e-5) {
        let sides = [best.0 - spacing, best.0 + spacing]
            .into_iter()
            .filter(|side| (0.0..=longest).contains(side));
        let side = least(fit, sides.collect(), lag_share);
        best = if side.1 < best.1 { side } else { best };
        spacing /= 2.0;
    }
    best
}

/// Sets the fit's timing, with a latency of at most `longest` seconds, and fits it there.
pub fn search(fit: &mut Fit, longest: f64) -> Result<()> {
    let none = fit.clone();
    let spacing = longest / GRID;
    let (rough, _) = least(fit, (0..=GRID as u32).map(|k| f64::from(k) * spacing).collect(), 0.0);
    fit.timing = split(fit, rough, 0.0);
    fit.converge()?;

    let (latency, cost) = refine(fit, rough, 0.0, spacing / 2.0, longest);
    fit.timing = split(fit, latency, 0.0);
    if fit.system.learning.input_delay.is_none() && latency > 0.0 {
        let costs = LAG_SHARES.map(|share| (share, cost_at(fit, split(fit, latency, share))));
        let share = costs.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |best| best.0);
        let (lagging, lagging_cost) = refine(fit, latency, share, latency / 4.0, longest);
        if lagging_cost < cost - SIGNIFICANCE {
            fit.timing = split(fit, lagging, share);
        }
    }
    fit.converge()?;
    let gained = cost_at(fit, none.timing) - fit.cost;
    if gained < SIGNIFICANCE
        || fit.timing.delay + fit.timing.lag < none.timing.delay + fit.digest.period / 40.0
    {
        *fit = none;
    }
    Ok(())
}

/// The standard deviation of the latency, from the curvature of the cost.
pub fn deviation(fit: &Fit, longest: f64) -> f64 {
    let at = |shift: f64| cost_at(fit, Timing { delay: fit.timing.delay + shift, ..fit.timing });
    let centre = at(0.0);
    let mut step = fit.digest.period / 16.0;
    loop {
        let rise = (at(step) + at(-step)) / 2.0 - centre;
        if rise > 2.0 || step >= longest {
            return (step / (2.0 * rise.max(0.5)).sqrt()).min(longest);
        }
        step *= 2.0;
    }
}
