//! The labels of a digest, in memory, as a linear regression for each state's rate or each joint's effort.

use nalgebra::DMatrix;

use super::fit::Fit;
use super::noise::{Conditions, Filter, Innovation};
use crate::data::Window;
use crate::model::dynamics::{RateLabeller, RateNoise};

/// A stuck joint's error keeps its sign over many labels, so each counts for less than its
/// variance alone would say.
pub const STICTION: f64 = 4.0;
/// The least noise, as a share of a rate's size. Finite steps are about that exact.
const NOISE_FLOOR: f64 = 1e-3;

pub struct Design {
    pub rows: Vec<Row>,
    /// For each label: its mean state, and its mean [1, u].
    pub states: Vec<Vec<f64>>,
    pub inputs: Vec<Vec<f64>>,
}

/// The regression of one rate or effort.
pub struct Row {
    pub weights: Vec<usize>,
    /// A column for each label: its features, and then the rate less its prediction at the centre.
    pub values: DMatrix<f64>,
    pub conditions: Vec<Conditions>,
    /// The mean square of the rate itself, if it is one.
    pub power: f64,
}

/// One row's part of a label.
#[derive(Debug, Clone, Default)]
pub struct Balance {
    pub weights: Vec<usize>,
    /// Their features, and then what the centre leaves of the rate or the command.
    pub column: Vec<f64>,
    pub conditions: Conditions,
}

pub trait Labeller {
    /// Those that enter each row.
    fn weights(&self) -> Vec<Vec<usize>>;
    /// Fills the empty columns and the conditions, if this window completes a label. Returns whether
    /// that is finite. Its sums of squares must not overflow either.
    fn fill(&mut self, window: &Window, balances: &mut [Balance]) -> Option<bool>;
}

impl Labeller for RateLabeller {
    fn weights(&self) -> Vec<Vec<usize>> {
        self.equations.iter().map(|equation| equation.weights.clone()).collect()
    }

    fn fill(&mut self, window: &Window, balances: &mut [Balance]) -> Option<bool> {
        let (duration, continues, mut is_finite) = (window.duration(), window.continues, true);
        for (equation, balance) in self.average(window.steps()).iter().zip(balances) {
            let left = window.rate[equation.state] - equation.predicted;
            let extra = STICTION * equation.stiction + equation.missed;
            balance.column.extend(equation.features.iter().copied().chain([left]));
            balance.conditions = Conditions { duration, continues, extra };
            is_finite &= equation.is_finite() && left.abs() < 1e100;
        }
        Some(is_finite)
    }
}

/// Turns windows into labels, and passes over those that are not finite.
pub struct Labels {
    labeller: Box<dyn Labeller>,
    pub balances: Vec<Balance>,
    /// Whether the last label was finite.
    follows: bool,
    pub not_finite: u64,
}

impl Labels {
    pub fn new(labeller: impl Labeller + 'static) -> Self {
        let balance = |weights| Balance { weights, ..Balance::default() };
        let balances = labeller.weights().into_iter().map(balance).collect();
        Self { labeller: Box::new(labeller), balances, follows: false, not_finite: 0 }
    }

    pub fn of(&mut self, window: &Window) -> Option<&mut [Balance]> {
        self.balances.iter_mut().for_each(|balance| balance.column.clear());
        let is_finite = self.labeller.fill(window, &mut self.balances)?;
        let follows = std::mem::replace(&mut self.follows, is_finite);
        self.balances.iter_mut().for_each(|balance| balance.conditions.continues &= follows);
        self.not_finite += u64::from(!is_finite);
        is_finite.then_some(&mut self.balances)
    }
}

impl<K> Fit<'_, K> {
    pub fn design_of(&self, mut labels: Labels) -> Design {
        let mut rows = vec![(Vec::new(), Vec::new(), 0.0); labels.balances.len()];
        let (mut states, mut inputs) = (Vec::new(), Vec::new());
        self.digest.windows(self.system, self.timing, self.history, |window| {
            let Some(label) = labels.of(window) else { return };
            for ((balance, rate), (values, all, power)) in
                label.iter().zip(&window.rate).zip(&mut rows)
            {
                values.extend(&balance.column);
                all.push(balance.conditions);
                *power += rate.powi(2);
            }
            let mut mean = vec![0.0; 1 + self.system.robot.inputs.len()];
            for (share, _, y) in window.steps() {
                mean.iter_mut().zip(y).for_each(|(mean, y)| *mean += share * y);
            }
            states.push(window.state.clone());
            inputs.push(mean);
        });
        let rows = rows.into_iter().zip(labels.balances);
        let rows = rows.map(|((values, conditions, power), Balance { weights, .. })| Row {
            values: DMatrix::from_vec(weights.len() + 1, states.len(), values),
            weights,
            conditions,
            power: power / states.len().max(1) as f64,
        });
        Design { rows: rows.collect(), states, inputs }
    }
}

/// label − features·mean, for a column that holds the features of `weights` and then the label.
pub fn residual(weights: &[usize], column: &[f64], mean: &[f64]) -> f64 {
    let explained: f64 = weights.iter().zip(column).map(|(&k, feature)| feature * mean[k]).sum();
    column[weights.len()] - explained
}

impl Row {
    /// The least variance of its noise, if it is a rate.
    pub fn floor(&self) -> f64 {
        (NOISE_FLOOR.powi(2) * self.power).max(1e-24)
    }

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
