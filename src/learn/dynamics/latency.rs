//! Finds the delay and the lag of the inputs, by marginal likelihood.

use rayon::prelude::*;

use super::fit::{Fit, Kind};
use crate::data::Timing;
use crate::error::Result;
use crate::model::dynamics::{Finding, LATENCY};

/// A delay must raise the log likelihood by this much, which chance does about once in 10,000.
const SIGNIFICANCE: f64 = 7.5;
/// The first search tries about this many delays.
const GRID: f64 = 12.0;
/// The latency is split into a delay and a lag in steps of one part in this many.
const SHARES: u32 = 8;

/// The latency is the delay and the lag together. The data pin it down far better than its parts.
fn split(fit: &Fit<impl Kind>, latency: f64, lag_share: f64) -> Timing {
    match fit.system.learning.input_delay {
        Some(delay) => Timing { delay, lag: (latency - delay).max(0.0), ..fit.timing },
        None => {
            Timing { delay: latency * (1.0 - lag_share), lag: latency * lag_share, ..fit.timing }
        }
    }
}

/// Of some seconds, those of the least cost, with that cost.
pub fn least(tried: Vec<f64>, cost: &(impl Fn(f64) -> f64 + Sync)) -> (f64, f64) {
    let costs: Vec<_> = tried.into_par_iter().map(|seconds| (seconds, cost(seconds))).collect();
    costs.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0.0, f64::INFINITY))
}

/// Halves the `spacing` around a latency until that is known to a small part of a step.
fn refine(fit: &Fit<impl Kind>, latency: f64, lag_share: f64, mut spacing: f64) -> Timing {
    let cost = |latency| fit.cost_at(split(fit, latency, lag_share));
    let mut best = (latency, cost(latency));
    while spacing > (fit.digest.period / 64.0).max(2e-5) {
        let mut sides = vec![best.0 - spacing, best.0 + spacing];
        sides.retain(|side| (0.0..=fit.longest).contains(side));
        let side = least(sides, &cost);
        best = if side.1 < best.1 { side } else { best };
        spacing /= 2.0;
    }
    split(fit, best.0, lag_share)
}

/// The lag's share of the latency. At a given latency, a lag weakens a fast input in proportion to
/// its square. So this is the root of that square's posterior mean, under a flat prior on it. To
/// take a lag for a delay until the data prove otherwise would make every gain come out low.
fn lag_share(fit: &Fit<impl Kind>, latency: f64) -> f64 {
    let tried = (0..=SHARES).into_par_iter().map(|k| {
        let share = f64::from(k) / f64::from(SHARES);
        let [low, high] =
            [-0.5, 0.5].map(|side| (share + side / f64::from(SHARES)).clamp(0.0, 1.0));
        (share, fit.cost_at(split(fit, latency, share)) - (high * high - low * low).ln())
    });
    let costs: Vec<_> = tried.collect();
    let lowest = costs.iter().map(|tried| tried.1).fold(f64::INFINITY, f64::min);
    let odds = costs.iter().map(|(share, cost)| (share, (lowest - cost).exp()));
    let square = odds.clone().map(|(share, odds)| share * share * odds).sum::<f64>()
        / odds.map(|(_, odds)| odds).sum::<f64>();
    square.sqrt()
}

/// Splits the latency anew, and then moves it by at most twice `reach` of itself.
fn resplit(fit: &mut Fit<impl Kind>, reach: f64) {
    let latency = fit.timing.delay + fit.timing.lag;
    let is_free = fit.system.learning.input_delay.is_none() && latency > 0.0;
    let share = if is_free { lag_share(fit, latency) } else { 0.0 };
    fit.timing = refine(fit, latency, share, reach * latency);
}

/// Adjusts a timing that was found while the stationary part still passed for noise.
pub fn polish(fit: &mut Fit<impl Kind>) -> Result<()> {
    const REACH: f64 = 0.05;
    fit.history = ((1.0 + 2.0 * REACH) * (fit.timing.delay + fit.timing.lag)).min(fit.longest);
    resplit(fit, REACH);
    fit.history = fit.timing.delay;
    fit.converge()
}

/// Sets the fit's timing, and fits it there.
pub fn search(fit: &mut Fit<impl Kind>) -> Result<()> {
    let none = fit.clone();
    let shortest = none.timing.delay;
    let spacing = (fit.longest - shortest) / GRID;
    let grid = (0..=GRID as u32).map(|k| shortest + f64::from(k) * spacing);
    let (rough, _) = least(grid.collect(), &|latency| fit.cost_at(split(fit, latency, 0.0)));
    fit.timing = split(fit, rough, 0.0);
    fit.converge()?;

    fit.timing = refine(fit, rough, 0.0, spacing / 2.0);
    // A pure delay falls short of a long lag, which in turn misleads the first split.
    resplit(fit, 0.25);
    resplit(fit, 0.05);
    fit.converge()?;
    if fit.cost_at(none.timing) - fit.cost < SIGNIFICANCE {
        *fit = none;
    }
    Ok(())
}

/// The standard deviation of the latency, from the curvature of the cost.
fn deviation(fit: &Fit<impl Kind>) -> f64 {
    let at = |shift: f64| fit.cost_at(Timing { delay: fit.timing.delay + shift, ..fit.timing });
    let centre = at(0.0);
    let mut step = fit.digest.period / 16.0;
    loop {
        let rise = (at(step) + at(-step)) / 2.0 - centre;
        if rise > 2.0 || step >= fit.longest {
            return (step / (2.0 * rise.max(0.5)).sqrt()).min(fit.longest);
        }
        step *= 2.0;
    }
}

/// The latency, for people.
pub fn finding(fit: &Fit<impl Kind>) -> Finding {
    let given = fit.system.learning.input_delay;
    let history = given.unwrap_or(fit.longest).max(fit.timing.delay);
    Finding {
        name: LATENCY.into(),
        value: 1e3 * (fit.timing.delay + fit.timing.lag),
        deviation: 1e3 * deviation(&Fit { history, ..fit.clone() }),
        nominal: 1e3 * given.unwrap_or(0.0),
        unit: "ms".into(),
    }
}
