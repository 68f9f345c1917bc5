//! Takes every label of a recording into the weights, in memory that does not grow with it.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::design::{Labels, residual};
use super::fit::{Fit, singular};
use super::noise::{Conditions, Filter};
use crate::data::{Recording, Timing, Window, Windower, account, is_held_out};
use crate::error::Result;
use crate::gp::{NormalEquations, WeightPosterior};
use crate::model::dynamics::RateNoise;
use crate::system::System;

/// Labels are summed in batches of this size.
const BATCH: usize = 256;
/// A label uses only the readings at its ends. So the windows are laid up to this many times, each
/// time shifted, and the sums are averaged: the mean gains from the other readings, and σ does not
/// claim to, since the labels of two phases share the process's noise.
const PHASES: f64 = 3.0;

pub struct Conditioned {
    /// From the labels that are not held out, and from all.
    pub unseen: WeightPosterior,
    pub posterior: WeightPosterior,
    pub labels: u64,
    /// Those, and the windows that gave none.
    pub windows: u64,
    /// What was not used, by reason.
    pub dropped: BTreeMap<String, u64>,
    /// The labels that lay far beyond their noise.
    pub outliers: u64,
}

/// The sums of products of whitened columns.
pub struct Moments {
    sums: DMatrix<f64>,
    pending: Vec<f64>,
}

impl Moments {
    fn push(&mut self, column: &[f64]) {
        self.pending.extend(column);
        if self.pending.len() >= BATCH * column.len() {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let width = self.sums.nrows();
        let batch = DMatrix::from_column_slice(width, self.pending.len() / width, &self.pending);
        self.sums.gemm(1.0, &batch, &batch.transpose(), 1.0);
        self.pending.clear();
    }
}

/// One row's filter, and what that carries from label to label.
pub struct Whitener {
    filter: Filter,
    carried: Vec<f64>,
}

impl Whitener {
    /// One for each row.
    pub fn all(weights: &[Vec<usize>], noise: &[RateNoise]) -> Vec<Self> {
        let of_row = |(weights, &noise): (&Vec<usize>, _)| Self {
            filter: Filter::new(noise),
            carried: vec![0.0; weights.len() + 1],
        };
        weights.iter().zip(noise).map(of_row).collect()
    }

    /// Whitens `column` and adds it to `moments`. Returns whether `residual` is a gross outlier.
    pub fn add(
        &mut self,
        conditions: Conditions,
        residual: f64,
        column: &mut [f64],
        moments: &mut Moments,
    ) -> bool {
        let innovation = self.filter.step(conditions, residual);
        innovation.apply(conditions, &mut self.carried, column);
        moments.push(column);
        innovation.is_gross()
    }
}

/// Turns the windows of one phase into whitened columns, one for each row of a regression.
pub trait Tally {
    /// Adds the window's label to each row's sums, and returns whether it is a gross outlier.
    fn add(&mut self, window: &Window, sums: &mut [Moments]) -> Option<bool>;
    fn not_finite(&self) -> u64;
}

/// A regression: the weights of each row, how many there are in all, and how to solve for them.
pub struct Sums<'a> {
    pub weights: &'a [Vec<usize>],
    pub size: usize,
    pub posterior: &'a dyn Fn(&NormalEquations) -> Result<WeightPosterior>,
}

/// A row for each state's rate.
struct Rates<'a> {
    labels: Labels,
    whiteners: Vec<Whitener>,
    /// Tells which labels are outliers.
    mean: &'a [f64],
    column: Vec<f64>,
}

impl Tally for Rates<'_> {
    fn add(&mut self, window: &Window, sums: &mut [Moments]) -> Option<bool> {
        let Self { labels, whiteners, mean, column } = self;
        let mut is_gross = false;
        for (((equation, rate, conditions), whitener), moments) in
            labels.of(window)?.zip(whiteners).zip(sums)
        {
            column.clear();
            column.extend(equation.features.iter().copied().chain([rate]));
            let residual = residual(&equation.weights, column, mean);
            is_gross |=
                whitener.add(conditions, residual, column, moments) && !equation.weights.is_empty();
        }
        Some(is_gross)
    }

    fn not_finite(&self) -> u64 {
        self.labels.not_finite
    }
}

pub fn condition(
    fit: &Fit,
    recording: &Recording,
    progress: &mut dyn FnMut(f64),
) -> Result<Conditioned> {
    let weights: Vec<_> = fit.labeller().equations.into_iter().map(|row| row.weights).collect();
    let tally = || Rates {
        labels: Labels::new(fit.labeller()),
        whiteners: Whitener::all(&weights, &fit.noise),
        mean: &fit.posterior.mean,
        column: Vec::new(),
    };
    let (means, deviations) = fit.prior();
    let posterior =
        &|normal: &NormalEquations| normal.posterior(&means, &deviations).ok_or_else(singular);
    let sums = Sums { weights: &weights, size: means.len(), posterior };
    pass((fit.system, recording), (fit.timing, fit.digest.period), &tally, &sums, progress)
}

/// `period` is the recording's mean step, and `tally` starts a phase.
pub fn pass<T: Tally>(
    (system, recording): (&System, &Recording),
    (timing, period): (Timing, f64),
    tally: &dyn Fn() -> T,
    regression: &Sums,
    progress: &mut dyn FnMut(f64),
) -> Result<Conditioned> {
    let phases = (timing.window / period).round().clamp(1.0, PHASES);
    let phase = |k: u32| {
        let head_start = f64::from(k) / phases * timing.window;
        (Windower::new(system, timing).with_head_start(head_start), tally())
    };
    let mut others: Vec<_> = (1..phases as u32).map(phase).collect();
    let (mut windower, mut first) = phase(0);
    let empty = |weights: &Vec<usize>| Moments {
        sums: DMatrix::zeros(weights.len() + 1, weights.len() + 1),
        pending: Vec::new(),
    };
    // Of the labels that are not held out, and of those that are.
    let mut parts = [0, 1].map(|_| regression.weights.iter().map(empty).collect::<Vec<_>>());
    let (mut windows, mut seen, mut count, mut outliers) = (0, 0, 0, 0);
    let mut counter = windower.clone();
    recording.replay(|event| windows += u64::from(counter.push(event).is_some()))?;
    recording.replay(|event| {
        let sums = &mut parts[usize::from(seen < windows && is_held_out(seen, windows))];
        for (windower, tally) in &mut others {
            windower.push(event).and_then(|window| tally.add(window, sums));
        }
        let Some(window) = windower.push(event) else { return };
        seen += 1;
        let Some(is_gross) = first.add(window, sums) else { return };
        if count % 4096 == 0 {
            progress(seen as f64 / windows as f64);
        }
        count += 1;
        outliers += u64::from(is_gross);
    })?;

    let mut normal = NormalEquations::new(regression.size);
    let [unseen, posterior] = parts.map(|part| {
        for (weights, mut moments) in regression.weights.iter().zip(part) {
            moments.flush();
            normal.add(weights, &(moments.sums / phases));
        }
        (regression.posterior)(&normal)
    });
    let dropped = account(recording, windower.without_input(), first.not_finite());
    Ok(Conditioned {
        unseen: unseen?,
        posterior: posterior?,
        labels: count,
        windows,
        dropped,
        outliers,
    })
}
