//! The labels of a digest, in memory, as a linear regression for each state.

use nalgebra::DMatrix;

use super::noise::{Conditions, Filter, Innovation};
use crate::data::{Digest, Timing, Window};
use crate::model::dynamics::{Equation, RateLabeller, RateNoise};
use crate::system::System;

/// A stuck joint's error keeps its sign over many labels, so each counts for less than its
/// variance alone would say.
pub const STICTION: f64 = 4.0;

pub struct Design {
    pub rows: Vec<Row>,
    /// For each label: its mean state, and its mean [1, u].
    pub states: Vec<Vec<f64>>,
    pub inputs: Vec<Vec<f64>>,
}

/// The regression of one state's rate.
pub struct Row {
    pub weights: Vec<usize>,
    /// A column for each label: its features, and then the rate less its prediction at the centre.
    pub values: DMatrix<f64>,
    pub conditions: Vec<Conditions>,
    /// The mean square of the rate itself.
    pub power: f64,
}

/// Turns windows into labels, and passes over those that are not finite.
pub struct Labels {
    pub labeller: RateLabeller,
    /// Whether the last window gave a label.
    follows: bool,
    pub not_finite: u64,
}

impl Labels {
    pub fn new(labeller: RateLabeller) -> Self {
        Self { labeller, follows: false, not_finite: 0 }
    }

    /// For each state: its equation, what the centre leaves of its rate, and its noise's conditions.
    pub fn of(
        &mut self,
        window: &Window,
    ) -> Option<impl Iterator<Item = (&Equation, f64, Conditions)>> {
        let equations = self.labeller.average(window.steps());
        // The sums of squares must not overflow either.
        let is_finite = |(equation, rate): (&Equation, &f64)| {
            equation.is_finite() && (rate - equation.predicted).abs() < 1e100
        };
        let usable = equations.iter().zip(&window.rate).all(is_finite);
        let continues = std::mem::replace(&mut self.follows, usable) && window.continues;
        self.not_finite += u64::from(!usable);
        let duration = window.duration();
        usable.then_some(equations.iter().zip(&window.rate).map(move |(equation, rate)| {
            let extra = STICTION * equation.stiction + equation.missed;
            (equation, rate - equation.predicted, Conditions { duration, continues, extra })
        }))
    }
}

impl Design {
    pub fn new(
        system: &System,
        digest: &Digest,
        labeller: RateLabeller,
        timing: Timing,
        history: f64,
    ) -> Self {
        let mut labels = Labels::new(labeller);
        let mut rows = vec![(Vec::new(), Vec::new(), 0.0); system.robot.states.len()];
        let (mut states, mut inputs) = (Vec::new(), Vec::new());
        digest.windows(system, timing, history, |window| {
            let Some(label) = labels.of(window) else { return };
            for ((equation, residual, conditions), (values, all, power)) in label.zip(&mut rows) {
                values.extend(equation.features.iter().copied().chain([residual]));
                all.push(conditions);
                *power += window.rate[equation.state].powi(2);
            }
            let mut mean = vec![0.0; 1 + system.robot.inputs.len()];
            for (share, _, y) in window.steps() {
                mean.iter_mut().zip(y).for_each(|(mean, y)| *mean += share * y);
            }
            states.push(window.state.clone());
            inputs.push(mean);
        });
        let rows = rows.into_iter().zip(labels.labeller.equations);
        let rows = rows.map(|((values, conditions, power), equation)| Row {
            values: DMatrix::from_vec(equation.weights.len() + 1, states.len(), values),
            weights: equation.weights,
            conditions,
            power: power / states.len().max(1) as f64,
        });
        Self { rows: rows.collect(), states, inputs }
    }
}

/// label − features·mean, for a column that holds the features of `weights` and then the label.
pub fn residual(weights: &[usize], column: &[f64], mean: &[f64]) -> f64 {
    let explained: f64 = weights.iter().zip(column).map(|(&k, feature)| feature * mean[k]).sum();
    column[weights.len()] - explained
}

impl Row {
    pub fn residuals(&self, mean: &[f64]) -> Vec<f64> {
        let columns = self.values.as_slice().chunks_exact(self.values.nrows());
        columns.map(|column| residual(&self.weights, column, mean)).collect()
    }

    /// The filter's steps, with the outliers that `mean` leaves.
    pub fn innovations(&self, noise: RateNoise, mean: &[f64]) -> Vec<Innovation> {
        let mut filter = Filter::new(noise);
        let labels = self.conditions.iter().zip(self.residuals(mean));
        labels.map(|(&conditions, residual)| filter.step(conditions, residual)).collect()
    }

    /// Whitens anything that has a column for each label.
    pub fn whiten(&self, innovations: &[Innovation], mut values: DMatrix<f64>) -> DMatrix<f64> {
        let mut carried = vec![0.0; values.nrows()];
        let columns = values.as_mut_slice().chunks_exact_mut(carried.len());
        for ((column, innovation), &conditions) in columns.zip(innovations).zip(&self.conditions) {
            innovation.apply(conditions, &mut carried, column);
        }
        values
    }
}
