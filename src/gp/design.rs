//! Where to measure next.

use super::basis::Basis;
use super::{Points, Posterior};

/// The posterior covariance among candidate points, as more of them are taken to be measured.
///
/// A variance does not depend on the label, so a whole batch can be chosen before any is known.
pub struct Design<'a> {
    posterior: &'a Posterior,
    candidates: Points,
    among: Basis,
    /// Vectors v over the candidates. The covariance is the prior's, less Σ vvᵀ.
    explained: Vec<Vec<f64>>,
    /// Of each candidate, without the noise.
    pub variances: Vec<f64>,
}

impl<'a> Design<'a> {
    pub fn new(posterior: &'a Posterior, candidates: Points) -> Self {
        let kernel = &posterior.hyperparameters.kernel;
        let mut design = Self {
            posterior,
            among: Basis::new(kernel, &candidates),
            explained: Vec::new(),
            variances: candidates.iter().map(|point| kernel.variance(point)).collect(),
            candidates,
        };
        let priors: Vec<_> = posterior.basis.iter().map(|point| design.prior(point)).collect();
        for row in 0..priors.len() {
            let mut vector = vec![0.0; design.candidates.count()];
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

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::super::{Dataset, Hyperparameters, Kernel, Noise, Predictor, Profile};
    use super::*;

    #[test]
    fn a_measurement_leaves_the_variance_of_a_model_trained_on_it() {
        let kernel = Kernel {
            profile: Profile::Matern52,
            periodic: vec![false],
            lengthscales: vec![vec![0.7], vec![1.5]],
            weights: vec![vec![2.0], vec![0.5]],
        };
        let (mut all, mut rng) = (Dataset::new(kernel.shape()), Pcg64::seed_from_u64(0));
        for _ in 0..40 {
            let row = [(); 4].map(|()| rng.random_range(-2.0..2.0));
            all.push(kernel.shape().point(&row), 0.0);
        }
        let known = Hyperparameters { kernel, noise: Noise { constant: 0.02, proportional: 0.01 } };
        let [before, after] =
            [10, 17].map(|count| Posterior::exact(&known, &all.select(0..count)).unwrap());
        let (mut design, mut predictor) =
            (Design::new(&before, all.points.clone()), Predictor::new(&after));
        (10..17).for_each(|index| design.measure(index));
        for (point, variance) in all.points.iter().zip(design.variances) {
            let expected = predictor.predict(point.features, point.directions).at(point.y).1;
            assert!((variance - expected).abs() < 1e-10, "{variance} against {expected}");
        }
    }
}
