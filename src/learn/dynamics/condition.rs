//! Takes every label of a recording into the weights, in memory that does not grow with it.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::design::{Labels, residual};
use super::fit::{Fit, singular};
use super::noise::Filter;
use crate::data::{Event, Recording, Windower};
use crate::error::Result;
use crate::gp::{NormalEquations, WeightPosterior};
use crate::learn::account::account;
use crate::learn::selection::is_held_out;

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
    /// Those, and the ones that are not finite.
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
    fn flush(&mut self) {
        let width = self.sums.nrows();
        let batch = DMatrix::from_column_slice(width, self.pending.len() / width, &self.pending);
        self.sums.gemm(1.0, &batch, &batch.transpose(), 1.0);
        self.pending.clear();
    }
}

/// One way to cut the recording into windows.
struct Phase {
    windower: Windower,
    labels: Labels,
    /// For each state: its filter, and what that carries from label to label.
    filters: Vec<(Filter, Vec<f64>)>,
}

impl Phase {
    fn new(fit: &Fit, head_start: f64) -> Self {
        let labels = Labels::new(fit.labeller());
        let rows = labels.labeller.equations.iter().zip(&fit.noise);
        let filters = rows
            .map(|(equation, &noise)| (Filter::new(noise), vec![0.0; equation.weights.len() + 1]))
            .collect();
        let windower = Windower::new(fit.system, fit.timing).with_head_start(head_start);
        Self { windower, labels, filters }
    }

    /// Adds the label that this event completes to each state's sums, and returns whether it is a
    /// gross outlier from `mean`.
    fn push(&mut self, event: Event, mean: &[f64], sums: &mut [Moments]) -> Option<bool> {
        let label = self.labels.of(self.windower.push(event)?)?;
        let mut is_gross = false;
        for (((equation, rate, conditions), (filter, carried)), moments) in
            label.zip(&mut self.filters).zip(sums)
        {
            let first = moments.pending.len();
            moments.pending.extend(equation.features.iter().copied().chain([rate]));
            let column = &mut moments.pending[first..];
            let innovation = filter.step(conditions, residual(&equation.weights, column, mean));
            innovation.apply(conditions, carried, column);
            is_gross |= innovation.is_gross() && !equation.weights.is_empty();
            if moments.pending.len() >= BATCH * carried.len() {
                moments.flush();
            }
        }
        Some(is_gross)
    }
}

/// The fit's own mean tells which labels are outliers.
pub fn condition(
    fit: &Fit,
    recording: &Recording,
    progress: &mut dyn FnMut(f64),
) -> Result<Conditioned> {
    let phases = (fit.timing.window / fit.digest.period).round().clamp(1.0, PHASES);
    let shifted = (1..phases as u32).map(|k| f64::from(k) / phases * fit.timing.window);
    let mut others: Vec<_> = shifted.map(|head_start| Phase::new(fit, head_start)).collect();
    let mut first = Phase::new(fit, 0.0);
    let empty = |(_, carried): &(Filter, Vec<f64>)| Moments {
        sums: DMatrix::zeros(carried.len(), carried.len()),
        pending: Vec::new(),
    };
    // Of the labels that are not held out, and of those that are.
    let mut parts = [0, 1].map(|_| first.filters.iter().map(empty).collect::<Vec<_>>());
    let (mut windows, mut count, mut outliers) = (0, 0, 0);
    let mut counter = first.windower.clone();
    recording.replay(|event| windows += u64::from(counter.push(event).is_some()))?;
    recording.replay(|event| {
        let seen = count + first.labels.not_finite;
        let sums = &mut parts[usize::from(seen < windows && is_held_out(seen, windows))];
        for phase in &mut others {
            phase.push(event, &fit.posterior.mean, sums);
        }
        let Some(is_gross) = first.push(event, &fit.posterior.mean, sums) else { return };
        if count % 4096 == 0 {
            progress((seen + 1) as f64 / windows as f64);
        }
        count += 1;
        outliers += u64::from(is_gross);
    })?;

    let Phase { windower, labels, .. } = first;
    let (means, deviations) = fit.prior();
    let mut normal = NormalEquations::new(means.len());
    let [unseen, posterior] = parts.map(|part| {
        for (equation, mut moments) in labels.labeller.equations.iter().zip(part) {
            moments.flush();
            normal.add(&equation.weights, &(moments.sums / phases));
        }
        normal.posterior(&means, &deviations).ok_or_else(singular)
    });
    let dropped = account(recording, windower.without_input(), labels.not_finite);
    Ok(Conditioned {
        unseen: unseen?,
        posterior: posterior?,
        labels: count,
        windows,
        dropped,
        outliers,
    })
}
