//! How fast a posterior can bend, in closed form.
//!
//! Base kernel i is an inner product of features √wᵢₐ·sₐ·ψᵢ(x), where ψᵢ has unit length. The mean
//! is linear in them and the standard deviation is a seminorm no larger than their own norm, so
//! bounds on ψ's derivatives bound both, whatever the data are.

use super::{Kernel, Posterior, Predictor, Profile};

impl Kernel {
    /// ‖ψ′‖ and ‖ψ″‖ of one base kernel, along the line x + t·`step`. They are the same at every x.
    pub fn derivative_norms(&self, output: usize, step: impl Iterator<Item = f64>) -> [f64; 2] {
        // −ρ″(0) and ρ⁗(0) of the profile ρ(r).
        let (second, fourth) = match self.profile {
            Profile::SquaredExponential => (1.0, 3.0),
            Profile::Matern52 => (5.0 / 3.0, 25.0),
        };
        // The squared speed and acceleration of the embedded point. An angle runs round a circle.
        let (mut speed, mut turn) = (0.0, 0.0);
        for ((step, length), &periodic) in step.zip(&self.lengthscales[output]).zip(&self.periodic)
        {
            speed += (step / length).powi(2);
            turn += if periodic { (step * step / length).powi(2) } else { 0.0 };
        }
        [(second * speed).sqrt(), (fourth * speed * speed + second * turn).sqrt()]
    }
}

impl Posterior {
    /// For each base kernel, an upper bound on the norm of that part of the mean, in its RKHS.
    pub fn mean_norms(&self) -> Vec<f64> {
        let (mut predictor, outputs) = (Predictor::new(self), self.basis.shape.outputs);
        let (mut squares, mut sizes) = (vec![0.0; outputs], vec![0.0; outputs]);
        for (point, weight) in self.basis.iter().zip(&self.weights) {
            let prediction = predictor.predict(point.features, point.directions);
            for i in 0..outputs {
                squares[i] += weight * point.y[i] * prediction.mean[i];
                sizes[i] += (weight * point.y[i]).abs() * prediction.prior[i].sqrt();
            }
        }
        // αᵀKα cancels heavily where K is ill conditioned, so its rounding error is added.
        let bound = |(square, size): (&f64, &f64)| (square.max(0.0) + 1e-14 * size * size).sqrt();
        squares.iter().zip(&sizes).map(bound).collect()
    }
}
