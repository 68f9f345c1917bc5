//! Finds the delay and the lag of the inputs, by marginal likelihood.

use rayon::prelude::*;

use super::fit::Fit;
use crate::data::Timing;
use crate::error::Result;

/// A delay must raise the log likelihood by this much, which chance does about once in 10,000.
const SIGNIFICANCE: f64 = 7.5;
/// The first search tries about this many delays.
const GRID: f64 = 12.0;
/// The latency is split into a delay and a lag in steps of one part in this many.
const SHARES: u32 = 8;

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
fn refine(fit: &Fit, latency: f64, lag_share: f64, mut spacing: f64, longest: f64) -> f64 {
    let mut best = least(fit, vec![latency], lag_share);
    while spacing > (fit.digest.period / 64.0).max(2e-5) {
        let sides = [best.0 - spacing, best.0 + spacing]
            .into_iter()
            .filter(|side| (0.0..=longest).contains(side));
        let side = least(fit, sides.collect(), lag_share);
        best = if side.1 < best.1 { side } else { best };
        spacing /= 2.0;
    }
    best.0
}

/// The posterior mean of the lag's share, under a flat prior. To take a lag for a delay until the
/// data prove otherwise would make every gain come out low.
fn lag_share(fit: &Fit, latency: f64) -> f64 {
    let shares = (0..=SHARES).into_par_iter().map(|k| f64::from(k) / f64::from(SHARES));
    let costs: Vec<_> =
        shares.map(|share| (share, cost_at(fit, split(fit, latency, share)))).collect();
    let lowest = costs.iter().map(|tried| tried.1).fold(f64::INFINITY, f64::min);
    let odds = costs.iter().map(|(share, cost)| (share, (lowest - cost).exp()));
    let mean = odds.clone().map(|(share, odds)| share * odds).sum::<f64>()
        / odds.map(|(_, odds)| odds).sum::<f64>();
    // Less than this is no lag that a label could show.
    if mean > 0.01 { mean } else { 0.0 }
}

/// Sets the fit's timing, with a latency of at most `longest` seconds, and fits it there.
pub fn search(fit: &mut Fit, longest: f64) -> Result<()> {
    let none = fit.clone();
    let shortest = none.timing.delay;
    let spacing = (longest - shortest) / GRID;
    let grid = (0..=GRID as u32).map(|k| shortest + f64::from(k) * spacing);
    let (rough, _) = least(fit, grid.collect(), 0.0);
    fit.timing = split(fit, rough, 0.0);
    fit.converge()?;

    let mut latency = refine(fit, rough, 0.0, spacing / 2.0, longest);
    fit.timing = split(fit, latency, 0.0);
    if fit.system.learning.input_delay.is_none() && latency > 0.0 {
        // A pure delay falls short of a long lag, which in turn misleads the first split.
        for reach in [0.25, 0.05] {
            let share = lag_share(fit, latency);
            latency = refine(fit, latency, share, reach * latency, longest);
            fit.timing = split(fit, latency, share);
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
