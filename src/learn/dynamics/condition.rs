//! Takes every label of a recording into the weights, in memory that does not grow with it.

use std::collections::BTreeMap;

use nalgebra::DMatrix;

use super::design::{Labels, residual};
use super::fit::{Fit, singular};
use super::noise::Filter;
use crate::data::{Recording, Windower};
use crate::error::Result;
use crate::gp::{NormalEquations, WeightPosterior};
use crate::learn::selection::is_held_out;
use crate::learn::train::{NOT_FINITE, WITHOUT_INPUT};

/// Labels are summed in batches of this size.
const BATCH: usize = 256;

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
#[derive(Clone)]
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

/// The fit's own mean tells which labels are outliers.
pub fn condition(
    fit: &Fit,
    recording: &Recording,
    progress: &mut dyn FnMut(f64),
) -> Result<Conditioned> {
    let mut labels = Labels::new(fit.labeller());
    let mut windower = Windower::new(fit.system, fit.timing);
    let row = |(equation, &noise): (&crate::model::dynamics::Equation, _)| {
        let width = equation.weights.len() + 1;
        let moments = Moments { sums: DMatrix::zeros(width, width), pending: Vec::new() };
        (Filter::new(noise), vec![0.0; width], [moments.clone(), moments])
    };
    let mut rows: Vec<_> = labels.labeller.equations.iter().zip(&fit.noise).map(row).collect();
    let (mut windows, mut seen, mut count, mut outliers) = (0, 0, 0, 0);
    let mut counter = windower.clone();
    recording.replay(|event| windows += u64::from(counter.push(event).is_some()))?;
    recording.replay(|event| {
        let Some(window) = windower.push(event) else { return };
        seen += 1;
        let Some(label) = labels.of(window) else { return };
        let mut is_gross = false;
        for ((equation, rate, conditions), (filter, carried, moments)) in label.zip(&mut rows) {
            let moments = &mut moments[usize::from(is_held_out(seen - 1, windows))];
            let first = moments.pending.len();
            moments.pending.extend(equation.features.iter().copied().chain([rate]));
            let column = &mut moments.pending[first..];
            let innovation =
                filter.step(conditions, residual(&equation.weights, column, &fit.posterior.mean));
            innovation.apply(conditions, carried, column);
            is_gross |= innovation.is_gross() && !equation.weights.is_empty();
            if moments.pending.len() >= BATCH * carried.len() {
                moments.flush();
            }
        }
        if count % 4096 == 0 {
            progress(seen as f64 / windows as f64);
        }
        count += 1;
        outliers += u64::from(is_gross);
    })?;

    let (means, deviations) = fit.prior();
    let mut normal = NormalEquations::new(means.len());
    let [unseen, posterior] = [0, 1].map(|part| {
        for (equation, (.., moments)) in labels.labeller.equations.iter().zip(&mut rows) {
            moments[part].flush();
            normal.add(&equation.weights, &moments[part].sums);
        }
        normal.posterior(&means, &deviations).ok_or_else(singular)
    });
    let own = [(WITHOUT_INPUT, windower.without_input()), (NOT_FINITE, labels.not_finite)];
    let own = own.into_iter().filter(|entry| entry.1 > 0).map(|(why, count)| (why.into(), count));
    let dropped = recording.dropped.clone().into_iter().chain(own).collect();
    Ok(Conditioned {
        unseen: unseen?,
        posterior: posterior?,
        labels: count,
        windows,
        dropped,
        outliers,
    })
}
