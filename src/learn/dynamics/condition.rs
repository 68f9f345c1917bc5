//! Takes every label of a recording into the weights, in memory that does not grow with it.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::design::{Balance, Labels, residual};
use super::fit::{Fit, Kind};
use super::noise::Filter;
use crate::data::{Recording, Window, Windower, account, is_held_out, require_labels};
use crate::error::Result;
use crate::gp::{NormalEquations, WeightPosterior};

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
struct Moments {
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

/// Turns the windows of one phase into whitened columns, one for each row.
struct Tally<'a> {
    labels: Labels,
    /// Each row's filter, and what that carries from label to label.
    filters: Vec<(Filter, Vec<f64>)>,
    /// Tells which labels are outliers.
    mean: &'a [f64],
}

impl<'a> Tally<'a> {
    fn new<K: Kind>(fit: &'a Fit<K>) -> Self {
        let labels = K::labels(fit);
        let rows = labels.balances.iter().zip(&fit.noise);
        let filters =
            rows.map(|(row, &noise)| (Filter::new(noise), vec![0.0; row.weights.len() + 1]));
        Self { filters: filters.collect(), labels, mean: &fit.posterior.mean }
    }

    /// Adds the window's label to each row's sums, and returns whether it is a gross outlier.
    fn add(&mut self, window: &Window, sums: &mut [Moments]) -> Option<bool> {
        let rows = self.labels.of(window)?.iter_mut().zip(&mut self.filters);
        let mut is_gross = false;
        for ((Balance { weights, column, conditions }, (filter, carried)), sums) in rows.zip(sums) {
            let innovation = filter.step(*conditions, residual(weights, column, self.mean));
            innovation.apply(*conditions, carried, column);
            sums.push(column);
            is_gross |= innovation.is_gross() && !weights.is_empty();
        }
        Some(is_gross)
    }
}

/// Fails if the recording gives no label.
pub fn condition<K: Kind>(
    fit: &Fit<K>,
    recording: &Recording,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Conditioned> {
    let Fit { system, timing, digest, .. } = *fit;
    let phases = (timing.window / digest.period).round().clamp(1.0, PHASES);
    let phase = |k: u32| {
        let head_start = f64::from(k) / phases * timing.window;
        (Windower::new(system, timing).with_head_start(head_start), Tally::new(fit))
    };
    let mut others: Vec<_> = (1..phases as u32).map(phase).collect();
    let (mut windower, mut first) = phase(0);
    let empty = |Balance { weights, .. }: &Balance| Moments {
        sums: DMatrix::zeros(weights.len() + 1, weights.len() + 1),
        pending: Vec::new(),
    };
    // Of the labels that are not held out, and of those that are.
    let mut parts = [0, 1].map(|_| first.labels.balances.iter().map(empty).collect::<Vec<_>>());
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
            progress("conditioning", seen as f64 / windows as f64);
        }
        count += 1;
        outliers += u64::from(is_gross);
    })?;

    let dropped = account(recording, windower.without_input(), first.labels.not_finite);
    require_labels(count, &dropped)?;

    let mut normal = NormalEquations::new(fit.posterior.mean.len());
    let [unseen, posterior] = parts.map(|part| {
        for (row, (balance, mut moments)) in first.labels.balances.iter().zip(part).enumerate() {
            moments.flush();
            normal.add(&balance.weights, &(moments.sums * fit.worth(row) / phases));
        }
        K::feasible(fit, fit.solve(&normal)?)
    });
    let (unseen, posterior) = (unseen?, posterior?);
    Ok(Conditioned { unseen, posterior, labels: count, windows, dropped, outliers })
}
