//! A posterior prepared for fast queries.

use pulp::{Arch, Simd, WithSimd};

use super::basis::{Basis, Rows};
use super::packed::PackedLower;
use super::simd::{self, Aligned};
use super::{Hyperparameters, Posterior};

/// Answers queries without allocating, in one pass over R.
#[derive(Debug)]
pub struct Predictor {
    arch: Arch,
    pub hyperparameters: Hyperparameters,
    basis: Basis,
    weights: Aligned,
    factor: PackedLower,
    rows: Rows,
    prediction: Prediction,
}

/// The posterior of h at one state: h·y has the mean b·y and the variance yᵀCy.
#[derive(Debug, Clone)]
pub struct Prediction {
    /// b*
    pub mean: Vec<f64>,
    /// C*, p × p. It is positive semidefinite up to rounding of the size of `prior`·ε.
    pub covariance: Vec<f64>,
    /// kᵢ(x, x)
    pub prior: Vec<f64>,
}

impl Prediction {
    pub fn zero(outputs: usize) -> Self {
        let zeros = vec![0.0; outputs];
        Self { mean: zeros.clone(), covariance: vec![0.0; outputs * outputs], prior: zeros }
    }

    /// The mean and the variance of h·y.
    pub fn at(&self, y: &[f64]) -> (f64, f64) {
        let dot = |row: &[f64]| row.iter().zip(y).map(|(a, b)| a * b).sum::<f64>();
        let variance: f64 =
            self.covariance.chunks_exact(y.len()).zip(y).map(|(row, y)| y * dot(row)).sum();
        (dot(&self.mean), variance.max(0.0))
    }
}

impl Predictor {
    pub fn new(posterior: &Posterior) -> Self {
        Self::with_arch(Arch::new(), posterior)
    }

    pub(super) fn with_arch(arch: Arch, posterior: &Posterior) -> Self {
        let (size, p, lanes) =
            (posterior.basis.count(), posterior.basis.shape.outputs, simd::lanes(arch));
        let basis = Basis::with_arch(arch, &posterior.hyperparameters.kernel, &posterior.basis);
        let factor = PackedLower::new(lanes, size, &posterior.factor, p);
        let mut weights = Aligned::zeros(basis.stride);
        weights[..size].copy_from_slice(&posterior.weights);
        Self {
            arch,
            hyperparameters: posterior.hyperparameters.clone(),
            rows: basis.rows(),
            prediction: Prediction::zero(p),
            basis,
            weights,
            factor,
        }
    }

    /// b = Kα and C = diag(kᵢ) − (RKᵀ)ᵀ(RKᵀ).
    pub fn predict(&mut self, features: &[f64], directions: &[f64]) -> &Prediction {
        self.arch.dispatch(Query(self, features, directions));
        &self.prediction
    }
}

struct Query<'a>(&'a mut Predictor, &'a [f64], &'a [f64]);

impl WithSimd for Query<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(predictor, features, directions) = self;
        let Predictor { hyperparameters, basis, weights, factor, rows, prediction, .. } = predictor;
        let (p, stride) = (prediction.mean.len(), basis.stride);
        basis.fill(simd, features, directions, rows);
        factor.gram(simd, &rows.values, stride, &mut prediction.covariance);
        prediction.covariance.iter_mut().for_each(|explained| *explained = -*explained);
        for i in 0..p {
            let mut sum = simd.splat_f64s(0.0);
            let row = S::as_simd_f64s(&rows.values[i * stride..][..stride]).0;
            for (&k, &weight) in row.iter().zip(S::as_simd_f64s(weights).0) {
                sum = simd.mul_add_e_f64s(k, weight, sum);
            }
            prediction.mean[i] = simd.reduce_sum_f64s(sum);
            prediction.prior[i] = hyperparameters.kernel.base_variance(i, directions);
            prediction.covariance[i * p + i] += prediction.prior[i];
        }
    }
}
