//! The one form of a posterior, exact or sparse.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Mat, MatRef};

use super::likelihood::Factorisation;
use super::{Dataset, Hyperparameters, Points, parallelism};
use crate::error::{Error, Result};

/// With K the p × M cross-covariance between a state and the basis points,
///
/// b* = Kα and C* = diag(kᵢ) − (RKᵀ)ᵀ(RKᵀ).
///
/// The exact GP has every sample in its basis, and R = L⁻¹ for the Cholesky factor L of K_c + σₙ²I.
#[derive(Debug, Clone, PartialEq)]
pub struct Posterior {
    pub hyperparameters: Hyperparameters,
    pub basis: Points,
    /// α
    pub weights: Vec<f64>,
    /// The lower triangle of R, row by row.
    pub factor: Vec<f64>,
    /// ½·ln det(I + K/σₙ²) of the samples.
    pub information_gain: f64,
}

impl Posterior {
    pub fn is_finite(&self) -> bool {
        let numbers = self.basis.values.iter().chain(&self.weights).chain(&self.factor);
        self.hyperparameters.is_valid()
            && numbers.chain([&self.information_gain]).all(|value| value.is_finite())
    }

    /// The prior of the first base kernel alone.
    pub fn prior_of_drift(&self) -> Self {
        let mut hyperparameters = self.hyperparameters.clone();
        hyperparameters.kernel.lengthscales.truncate(1);
        hyperparameters.kernel.weights.truncate(1);
        let basis = Points::new(hyperparameters.kernel.shape());
        Self { hyperparameters, basis, weights: vec![], factor: vec![], information_gain: 0.0 }
    }

    /// Fails if the noise is too small for the Gram matrix to be factorised.
    pub fn exact(hyperparameters: &Hyperparameters, data: &Dataset) -> Result<Self> {
        let factorised = Factorisation::new(hyperparameters, data).ok_or_else(|| {
            Error::failed("the kernel matrix is singular: samples repeat, and the noise is too small to tell them apart")
        })?;
        let noise =
            data.points.iter().map(|point| hyperparameters.noise.variance(point.directions));
        Ok(Self {
            hyperparameters: hyperparameters.clone(),
            basis: data.points.clone(),
            factor: lower_rows(inverse_of_lower(factorised.lower.as_ref()).as_ref()),
            information_gain: (half_log_determinant(factorised.lower.as_ref())
                - noise.map(f64::ln).sum::<f64>() / 2.0)
                .max(0.0),
            weights: factorised.weights,
        })
    }
}

/// ½·ln det(LLᵀ)
pub(super) fn half_log_determinant(lower: MatRef<f64>) -> f64 {
    lower.diagonal().column_vector().iter().map(|pivot| pivot.ln()).sum()
}

pub(super) fn inverse_of_lower(lower: MatRef<f64>) -> Mat<f64> {
    let mut inverse = Mat::zeros(lower.nrows(), lower.nrows());
    invert_lower_triangular(inverse.as_mut(), lower, parallelism(lower.nrows()));
    inverse
}

pub(super) fn lower_rows(matrix: MatRef<f64>) -> Vec<f64> {
    (0..matrix.nrows()).flat_map(|i| (0..=i).map(move |j| matrix[(i, j)])).collect()
}
