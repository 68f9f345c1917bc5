//! Bayesian linear regression: a GP in the space of its weights.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, Par};
use nalgebra::{DMatrix, DVector};
use pulp::{Arch, Simd, WithSimd};

use super::Prediction;
use super::likelihood::cholesky;
use super::packed::PackedLower;
use super::simd::{self, Aligned};

/// Gaussian weights with the covariance RᵀR.
#[derive(Debug, Clone, PartialEq)]
pub struct WeightPosterior {
    pub mean: Vec<f64>,
    /// The lower triangle of R, row by row. It is the inverse of the precision's Cholesky factor.
    pub factor: Vec<f64>,
    /// ½·ln det of the posterior's precision over the prior's.
    pub information_gain: f64,
}

/// The sums ΦᵀΦ and Φᵀy over whitened labels.
#[derive(Debug, Clone)]
pub struct NormalEquations {
    pub gram: DMatrix<f64>,
    pub cross: DVector<f64>,
}

impl NormalEquations {
    pub fn new(weights: usize) -> Self {
        Self { gram: DMatrix::zeros(weights, weights), cross: DVector::zeros(weights) }
    }

    /// Adds `moments`: the sums of products of the features of some `weights`, and of the label last.
    pub fn add(&mut self, weights: &[usize], moments: &DMatrix<f64>) {
        for (a, &i) in weights.iter().enumerate() {
            self.cross[i] += moments[(a, weights.len())];
            for (b, &j) in weights.iter().enumerate() {
                self.gram[(i, j)] += moments[(a, b)];
            }
        }
    }

    /// With independent priors of these means and standard deviations.
    pub fn posterior(&self, means: &[f64], deviations: &[f64]) -> Option<WeightPosterior> {
        // In units of the priors, the precision is I plus the data's, whatever the weights' units.
        let size = means.len();
        let entry = |i: usize, j: usize| self.gram[(i, j)] * deviations[i] * deviations[j];
        // The sums are rounded in proportion to their size, so the identity is not allowed to drown.
        let mut lower = Mat::from_fn(size, size, |i, j| match i == j {
            true => 1.0 + entry(i, i) * (1.0 + 1e-13),
            false => entry(i, j),
        });
        cholesky(&mut lower)?;
        let side = |i: usize, _| self.cross[i] * deviations[i] + means[i] / deviations[i];
        let (mut mean, mut inverse) = (Mat::from_fn(size, 1, side), Mat::zeros(size, size));
        solve_lower_triangular_in_place(lower.as_ref(), mean.as_mut(), Par::Seq);
        solve_upper_triangular_in_place(lower.transpose(), mean.as_mut(), Par::Seq);
        invert_lower_triangular(inverse.as_mut(), lower.as_ref(), Par::Seq);
        let pairs = (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let posterior = WeightPosterior {
            mean: (0..size).map(|k| mean[(k, 0)] * deviations[k]).collect(),
            factor: pairs.map(|(i, j)| inverse[(i, j)] * deviations[j]).collect(),
            information_gain: (0..size).map(|k| lower[(k, k)].ln()).sum::<f64>().max(0.0),
        };
        posterior.is_finite().then_some(posterior)
    }
}

impl WeightPosterior {
    pub fn is_finite(&self) -> bool {
        self.mean.iter().chain(&self.factor).chain([&self.information_gain]).all(|x| x.is_finite())
    }

    /// R
    pub fn root(&self) -> DMatrix<f64> {
        let entry =
            |i: usize, j: usize| if j <= i { self.factor[i * (i + 1) / 2 + j] } else { 0.0 };
        DMatrix::from_fn(self.mean.len(), self.mean.len(), entry)
    }

    pub fn covariance(&self) -> DMatrix<f64> {
        let root = self.root();
        root.transpose() * root
    }

    /// The `factor` of a covariance. RᵀR with R lower triangular is a Cholesky factorisation in the
    /// reverse order.
    pub fn factorise(mut covariance: DMatrix<f64>) -> Option<Vec<f64>> {
        /// The relative variance that is added, so that rounding can't make it indefinite.
        const JITTER: f64 = 1e-13;
        let size = covariance.nrows();
        covariance.as_mut_slice().reverse();
        (0..size).for_each(|k| covariance[(k, k)] += JITTER * covariance[(k, k)] + 1e-200);
        let lower = covariance.cholesky()?.unpack_dirty();
        let pairs = (0..size).flat_map(|i| (0..=i).map(move |j| (size - 1 - j, size - 1 - i)));
        Some(pairs.map(|place| lower[place]).collect())
    }

    /// Of each weight alone.
    pub fn variances(&self) -> Vec<f64> {
        let mut variances = vec![0.0; self.mean.len()];
        for row in 0..variances.len() {
            let entries = &self.factor[row * (row + 1) / 2..][..=row];
            variances.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += entry * entry);
        }
        variances
    }
}

/// The posterior of p linear functions of the weights. It answers without allocating.
#[derive(Debug)]
pub struct WeightPredictor {
    arch: Arch,
    stride: usize,
    mean: Vec<f64>,
    factor: PackedLower,
    features: Aligned,
    prediction: Prediction,
}

impl WeightPredictor {
    pub fn new(posterior: &WeightPosterior, outputs: usize) -> Self {
        let arch = Arch::new();
        let (size, lanes) = (posterior.mean.len(), simd::lanes(arch));
        Self {
            arch,
            stride: size.max(1),
            mean: posterior.mean.clone(),
            features: Aligned::zeros(outputs * size.max(1)),
            factor: PackedLower::new(lanes, size, &posterior.factor, outputs),
            prediction: Prediction::zero(outputs),
        }
    }

    /// Each of `features` adds a value to the coefficient of one weight in one output, and each of
    /// `variances` an independent variance to one output.
    #[inline]
    pub fn predict(
        &mut self,
        features: impl Iterator<Item = (usize, usize, f64)>,
        variances: impl Iterator<Item = (usize, f64)>,
    ) -> &Prediction {
        self.features.fill(0.0);
        self.prediction.mean.fill(0.0);
        for (output, weight, value) in features {
            self.features[output * self.stride + weight] += value;
            self.prediction.mean[output] += value * self.mean[weight];
        }
        self.finish(variances)
    }

    /// The coefficients of every weight, output after output, for [`spread`](Self::spread).
    #[inline]
    pub fn coefficients(&mut self) -> &mut [f64] {
        &mut self.features
    }

    /// The covariance alone, with independent `variances` added to some outputs.
    #[inline]
    pub fn spread(&mut self, variances: impl Iterator<Item = (usize, f64)>) -> &Prediction {
        self.prediction.mean.fill(0.0);
        self.finish(variances)
    }

    #[inline]
    fn finish(&mut self, variances: impl Iterator<Item = (usize, f64)>) -> &Prediction {
        self.arch.dispatch(Covariance(self));
        let Prediction { covariance, prior, .. } = &mut self.prediction;
        let diagonal = prior.len() + 1;
        variances.for_each(|(output, variance)| covariance[output * diagonal] += variance);
        // Nothing was subtracted, so the rounding is that of the covariance itself.
        prior.iter_mut().zip(covariance.iter().step_by(diagonal)).for_each(|(a, b)| *a = *b);
        &self.prediction
    }
}

struct Covariance<'a>(&'a mut WeightPredictor);

impl WithSimd for Covariance<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let WeightPredictor { stride, factor, features, prediction, .. } = self.0;
        factor.gram(simd, features, *stride, &mut prediction.covariance);
    }
}
