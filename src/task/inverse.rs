//! Inverse dynamics: the input that comes closest to giving the states with a goal some rates.

use nalgebra::{DMatrix, DVector};

use super::small::product;
use crate::robot::{Cholesky, InputLimits, MAX_INPUTS};

/// An input direction whose effect at the goal is below this share of the largest has none.
const NEGLIGIBLE: f64 = 1e-6;
/// Beside the largest effect's weight, those that keep the system regular, that share a load among
/// spare inputs, and that hold an input which has no effect.
const RIDGE: f64 = 1e-13;
const SHARE: f64 = 1e-7;
const HOLD: f64 = 1e4;

/// Minimises ‖f + gu − rate‖ in a metric, without allocating.
///
/// Among inputs that do equally well it takes the nearest to an anchor, by the inputs' weights, and
/// one within the limits if spare inputs can take over. It leaves at the anchor an input that has no
/// effect at the goal, such as a rover's speed.
#[derive(Debug, Clone)]
pub struct Inverse {
    /// The states with a goal.
    pub states: Vec<usize>,
    pub metric: DMatrix<f64>,
    penalty: DMatrix<f64>,
    /// Each input's limits, if some inputs are spare.
    limits: Vec<(f64, f64)>,
    /// The inputs that are held at a limit.
    pinned: [bool; MAX_INPUTS],
    /// The metric times g, column by column, and the factor of gᵀ times that plus the penalty.
    weighted: Vec<f64>,
    factor: Cholesky,
    residual: Vec<f64>,
}

impl Inverse {
    /// `gains` is g at the goal, over `states`. Without a `metric`, each row counts alike.
    pub fn new(
        states: &[usize],
        gains: &DMatrix<f64>,
        metric: Option<&DMatrix<f64>>,
        weights: &[f64],
        limits: &InputLimits,
    ) -> Self {
        let (n, m) = gains.shape();
        let roots = DVector::from_row_slice(weights).map(f64::sqrt);
        let scaled = gains * DMatrix::from_diagonal(&roots.map(f64::recip));
        let metric = metric.cloned().unwrap_or_else(|| {
            let size =
                |i: usize| Some(scaled.row(i).norm_squared().recip()).filter(|x| x.is_finite());
            DMatrix::from_diagonal(&DVector::from_fn(n, |i, _| size(i).unwrap_or(1.0)))
        });
        let mut effect = scaled.transpose() * &metric * &scaled;
        let largest = effect.diagonal().max();
        let is_negligible = |value: f64| value < NEGLIGIBLE.powi(2) * largest;
        let idle =
            effect.diagonal().map(|value| if is_negligible(value) { HOLD * largest } else { 0.0 });
        effect += DMatrix::from_diagonal(&idle);
        let is_regular = largest > 0.0 && effect.iter().all(|x| x.is_finite());
        let (mut penalty, mut has_spare) = (DMatrix::identity(m, m), false);
        if let Some(eigen) = is_regular.then(|| effect.try_symmetric_eigen(1e-15, 10_000)).flatten()
        {
            has_spare = eigen.eigenvalues.iter().any(|&value| is_negligible(value));
            let sizes = eigen
                .eigenvalues
                .map(|value| largest * if is_negligible(value) { SHARE } else { RIDGE });
            let scaled = &eigen.eigenvectors
                * DMatrix::from_diagonal(&sizes)
                * eigen.eigenvectors.transpose()
                + DMatrix::from_diagonal(&idle);
            penalty = scaled.component_mul(&(&roots * roots.transpose()));
        }
        Self {
            states: states.into(),
            metric,
            penalty,
            limits: limits
                .min
                .iter()
                .copied()
                .zip(limits.max.iter().copied())
                .filter(|_| has_spare)
                .collect(),
            pinned: [false; MAX_INPUTS],
            weighted: vec![0.0; n * m],
            factor: Cholesky::new(m),
            residual: vec![0.0; n],
        }
    }

    /// `field` is [f, g₁, …, gₘ] over all states, and `rate` is over those with a goal. `input`
    /// comes in as the anchor. It goes out not finite if the field is not.
    #[inline]
    pub fn solve(&mut self, field: &[f64], rate: &[f64], input: &mut [f64]) {
        let (all, n) = (field.len() / (1 + input.len()), self.states.len());
        for (weighted, gains) in
            self.weighted.chunks_exact_mut(n).zip(field[all..].chunks_exact(all))
        {
            weighted.fill(0.0);
            for (column, &i) in self.metric.as_slice().chunks_exact(n).zip(&self.states) {
                if gains[i] != 0.0 {
                    weighted.iter_mut().zip(column).for_each(|(sum, p)| *sum += p * gains[i]);
                }
            }
        }
        self.pinned = [false; MAX_INPUTS];
        self.descend(field, rate, input);
        if !self.limits.is_empty() {
            self.redistribute(field, rate, input);
        }
    }

    /// A Newton step in the inputs that are not pinned.
    #[inline]
    fn descend(&mut self, field: &[f64], rate: &[f64], input: &mut [f64]) {
        let (all, n) = (field.len() / (1 + input.len()), self.states.len());
        self.factor.set(|a, b| {
            if self.pinned[a] || self.pinned[b] {
                return f64::from(a == b);
            }
            let pairs = self.weighted[a * n..][..n].iter().zip(&self.states);
            self.penalty[(a, b)]
                + pairs.map(|(weighted, &i)| weighted * field[(1 + b) * all + i]).sum::<f64>()
        });
        self.miss(field, rate, input);
        let change = &mut [0.0; MAX_INPUTS][..input.len()];
        self.change(&self.residual, change);
        input.iter_mut().zip(change).for_each(|(u, change)| *u -= *change);
    }

    /// Pins one input after another at the limit that it passes, as long as the others make up for it.
    fn redistribute(&mut self, field: &[f64], rate: &[f64], input: &mut [f64]) {
        let m = input.len();
        let mut tried = [false; MAX_INPUTS];
        let size = |inverse: &mut Self, input: &[f64]| {
            inverse.miss(field, rate, input);
            product(&inverse.residual, &inverse.metric, &inverse.residual)
        };
        while let Some(j) = (0..m)
            .find(|&j| !tried[j] && !(self.limits[j].0..=self.limits[j].1).contains(&input[j]))
        {
            let (before, trial) = (size(self, input), &mut [0.0; MAX_INPUTS][..m]);
            trial.copy_from_slice(input);
            trial[j] = input[j].max(self.limits[j].0).min(self.limits[j].1);
            let clipped = size(self, trial);
            (tried[j], self.pinned[j]) = (true, true);
            // The second step takes out what the weight of sharing left.
            (0..2).for_each(|_| self.descend(field, rate, trial));
            if size(self, trial) - before <= NEGLIGIBLE * (clipped - before).abs() {
                input.copy_from_slice(trial);
            } else {
                self.pinned[j] = false;
                self.descend(field, rate, input);
            }
        }
    }

    /// f + gu − rate, over the states with a goal.
    #[inline]
    pub fn miss(&mut self, field: &[f64], rate: &[f64], input: &[f64]) -> &[f64] {
        let all = field.len() / (1 + input.len());
        for ((residual, &i), rate) in self.residual.iter_mut().zip(&self.states).zip(rate) {
            let driven: f64 =
                input.iter().enumerate().map(|(j, u)| field[(1 + j) * all + i] * u).sum();
            *residual = field[i] + driven - rate;
        }
        &self.residual
    }

    /// With the field of the last [`solve`](Self::solve), the change of the input for one of the rates.
    #[inline]
    pub fn change(&self, rate: &[f64], change: &mut [f64]) {
        for (change, weighted) in change.iter_mut().zip(self.weighted.chunks_exact(rate.len())) {
            *change = weighted.iter().zip(rate).map(|(a, b)| a * b).sum();
        }
        change.iter_mut().zip(self.pinned).filter(|entry| entry.1).for_each(|entry| *entry.0 = 0.0);
        self.factor.solve(change);
    }
}
