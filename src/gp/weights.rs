//! Bayesian linear regression: a GP in the space of its weights.

use nalgebra::{DMatrix, DVector};
use pulp::{Arch, Simd, WithSimd};

use super::Prediction;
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
        let precision = DMatrix::from_fn(size, size, |i, j| match i == j {
            true => 1.0 + entry(i, i) * (1.0 + 1e-13),
            false => entry(i, j),
        });
        let cholesky = precision.cholesky()?;
        let side = |i: usize, _| self.cross[i] * deviations[i] + means[i] / deviations[i];
        let mean = cholesky.solve(&DVector::from_fn(size, side));
        let lower = cholesky.unpack();
        let inverse = lower.solve_lower_triangular(&DMatrix::identity(size, size))?;
        let pairs = (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)));
        let posterior = WeightPosterior {
            mean: mean.iter().zip(deviations).map(|(mean, deviation)| mean * deviation).collect(),
            factor: pairs.map(|(i, j)| inverse[(i, j)] * deviations[j]).collect(),
            information_gain: lower.diagonal().iter().map(|pivot| pivot.ln()).sum::<f64>().max(0.0),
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

    /// Of each weight alone.
    pub fn variances(&self) -> Vec<f64> {
        self.root().column_iter().map(|column| column.norm_squared()).collect()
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

    /// The covariance alone, of outputs whose coefficients of every weight follow one another.
    #[inline]
    pub fn spread(&mut self, features: &[f64]) -> &Prediction {
        self.features[..features.len()].copy_from_slice(features);
        self.prediction.mean.fill(0.0);
        self.finish(std::iter::empty())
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
