//! Inverse dynamics: the input that comes closest to giving the states with a goal some rates.

use nalgebra::{DMatrix, DVector};

use super::small::Cholesky;

/// An input direction whose effect at the goal is below this share of the largest has none.
const NEGLIGIBLE: f64 = 1e-6;
/// The weight that keeps the system regular, and the one that holds such a direction, beside the
/// largest effect's.
const RIDGE: f64 = 1e-13;
const HOLD: f64 = 1e4;

/// Minimises ‖f + gu − rate‖ in a metric, without allocating.
///
/// Among inputs that do equally well it takes the nearest to an anchor, by the inputs' weights. It
/// also leaves at the anchor what has no effect at the goal, such as a rover's speed.
#[derive(Debug, Clone)]
pub struct Inverse {
    /// The states with a goal.
    pub states: Vec<usize>,
    pub metric: DMatrix<f64>,
    penalty: DMatrix<f64>,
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
    ) -> Self {
        let (n, m) = gains.shape();
        let roots = DVector::from_row_slice(weights).map(f64::sqrt);
        let scaled = gains * DMatrix::from_diagonal(&roots.map(f64::recip));
        let metric = metric.cloned().unwrap_or_else(|| {
            let size =
                |i: usize, _| Some(scaled.row(i).norm_squared().recip()).filter(|x| x.is_finite());
            DMatrix::from_diagonal(&DVector::from_fn(n, |i, j| size(i, j).unwrap_or(1.0)))
        });
        let effect = scaled.transpose() * &metric * &scaled;
        let is_finite = effect.iter().all(|x| x.is_finite());
        let eigen = is_finite.then(|| effect.try_symmetric_eigen(1e-15, 10_000)).flatten();
        let mut penalty = DMatrix::identity(m, m);
        if let Some(eigen) = eigen.filter(|eigen| eigen.eigenvalues.max() > 0.0) {
            let largest = eigen.eigenvalues.max();
            let weight = |value: f64| {
                largest * if value < NEGLIGIBLE.powi(2) * largest { HOLD } else { RIDGE }
            };
            let directions = DMatrix::from_diagonal(&roots) * &eigen.eigenvectors;
            penalty = &directions
                * DMatrix::from_diagonal(&eigen.eigenvalues.map(weight))
                * directions.transpose();
        }
        Self {
            states: states.into(),
            metric,
            penalty,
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
        let gains = |j: usize| &field[(1 + j) * all..][..all];
        for (j, weighted) in self.weighted.chunks_exact_mut(n).enumerate() {
            weighted.fill(0.0);
            for (column, &i) in self.metric.as_slice().chunks_exact(n).zip(&self.states) {
                if gains(j)[i] != 0.0 {
                    weighted.iter_mut().zip(column).for_each(|(sum, p)| *sum += p * gains(j)[i]);
                }
            }
        }
        self.factor.set(|a, b| {
            let pairs = self.weighted[a * n..][..n].iter().zip(&self.states);
            self.penalty[(a, b)] + pairs.map(|(weighted, &i)| weighted * gains(b)[i]).sum::<f64>()
        });
        self.miss(field, rate, input);
        let mut change = [0.0; crate::robot::MAX_INPUTS];
        self.change(&self.residual, &mut change[..input.len()]);
        input.iter_mut().zip(change).for_each(|(u, change)| *u -= change);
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
        self.factor.solve(change);
    }
}
