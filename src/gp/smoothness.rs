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

#[cfg(test)]
mod tests {
    use super::super::basis::Basis;
    use super::super::{Dataset, Hyperparameters, Noise, Point, Points};
    use super::*;

    fn kernel(profile: Profile) -> Kernel {
        let (lengthscales, weights) = (vec![vec![1.7, 0.6]], vec![vec![1.0]]);
        Kernel { profile, periodic: vec![true, false], lengthscales, weights }
    }

    fn point(features: &[f64]) -> Point<'_> {
        Point { features, directions: &[1.0], y: &[1.0] }
    }

    /// ‖Σ cⱼψ(xⱼ)‖ = √(cᵀKc)
    fn norm(kernel: &Kernel, points: &Points, weights: &[f64]) -> f64 {
        let (basis, mut column) = (Basis::new(kernel, points), vec![0.0; weights.len()]);
        let row = |(point, weight): (Point, &f64)| {
            basis.column(point, &mut basis.rows(), &mut column);
            weight * column.iter().zip(weights).map(|(k, c)| k * c).sum::<f64>()
        };
        points.iter().zip(weights).map(row).sum::<f64>().sqrt()
    }

    #[test]
    fn the_derivative_norms_are_those_of_finite_differences() {
        for profile in [Profile::SquaredExponential, Profile::Matern52] {
            for step in [[1.0, 0.0], [0.0, 1.0], [2.0, -0.5]] {
                let (kernel, h) = (kernel(profile), 2e-3);
                let mut points = Points::new(kernel.shape());
                for t in [-h, 0.0, h] {
                    points.push(point(&[0.3 + t * step[0], 1.0 + t * step[1]]));
                }
                let first = norm(&kernel, &points, &[-1.0, 0.0, 1.0]) / (2.0 * h);
                let second = norm(&kernel, &points, &[1.0, -2.0, 1.0]) / (h * h);
                let closed = kernel.derivative_norms(0, step.into_iter());
                // The Matérn's second difference converges in the first order of h only.
                for (closed, difference) in closed.into_iter().zip([first, second]) {
                    assert!((closed / difference - 1.0).abs() < 0.01, "{profile:?}, {step:?}");
                }
            }
        }
    }

    #[test]
    fn the_mean_s_norm_is_that_of_its_weights() {
        let kernel = kernel(Profile::SquaredExponential);
        let mut data = Dataset::new(kernel.shape());
        (0..20).map(f64::from).for_each(|i| data.push(point(&[i, i.cos()]), (0.7 * i).sin()));
        let noise = Noise { constant: 0.01, proportional: 0.0 };
        let posterior = Posterior::exact(&Hyperparameters { kernel, noise }, &data).unwrap();
        let expected = norm(&posterior.hyperparameters.kernel, &data.points, &posterior.weights);
        assert!((1.0..1.000_001).contains(&(posterior.mean_norms()[0] / expected)));
    }
}
