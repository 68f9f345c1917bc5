//! Where to measure next.

use super::basis::Basis;
use super::{Points, Posterior};

/// The posterior covariance among candidate points, as more of them are taken to be measured.
///
/// A variance does not depend on the label, so a whole batch can be chosen before any is known.
pub struct Design<'a> {
    posterior: &'a Posterior,
    candidates: &'a Points,
    among: Basis,
    /// Vectors v over the candidates. The covariance is the prior's, less Σ vvᵀ.
    explained: Vec<Vec<f64>>,
    /// Of each candidate, without the noise.
    pub variances: Vec<f64>,
}

impl<'a> Design<'a> {
    pub fn new(posterior: &'a Posterior, candidates: &'a Points) -> Self {
        let kernel = &posterior.hyperparameters.kernel;
        let mut design = Self {
            posterior,
            candidates,
            among: Basis::new(kernel, candidates),
            explained: Vec::new(),
            variances: candidates.iter().map(|point| kernel.variance(point)).collect(),
        };
        let priors: Vec<_> = posterior.basis.iter().map(|point| design.prior(point)).collect();
        for row in 0..priors.len() {
            let mut vector = vec![0.0; candidates.count()];
            for (entry, prior) in
                posterior.factor[row * (row + 1) / 2..].iter().zip(&priors[..=row])
            {
                vector.iter_mut().zip(prior).for_each(|(sum, k)| *sum += entry * k);
            }
            design.explain(vector);
        }
        design
    }

    /// Conditions on a noisy measurement at one candidate.
    pub fn measure(&mut self, index: usize) {
        let point = self.candidates.at(index);
        let mut covariance = self.prior(point);
        for vector in &self.explained {
            covariance.iter_mut().zip(vector).for_each(|(sum, v)| *sum -= v * vector[index]);
        }
        let noise = self.posterior.hyperparameters.noise.variance(point.directions);
        let deviation = (self.variances[index].max(0.0) + noise).sqrt();
        covariance.iter_mut().for_each(|value| *value /= deviation);
        self.explain(covariance);
    }

    fn prior(&self, point: super::Point) -> Vec<f64> {
        let mut column = vec![0.0; self.candidates.count()];
        self.among.column(point, &mut self.among.rows(), &mut column);
        column
    }

    fn explain(&mut self, vector: Vec<f64>) {
        self.variances.iter_mut().zip(&vector).for_each(|(variance, v)| *variance -= v * v);
        self.explained.push(vector);
    }
}
