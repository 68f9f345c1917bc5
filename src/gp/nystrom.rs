//! Nyström features: a stationary kernel of unit variance, as a few weights.
//!
//! With Kmm = LLᵀ over the basis points, the features are a(x) = L⁻¹k(x). Independent weights of
//! unit variance then give the kernel a(x)·a(x′), and leave out the variance 1 − ‖a(x)‖². A
//! prediction adds that back, and so returns to the prior far from the basis.

use serde::{Deserialize, Serialize};

use super::basis::{Basis, Rows};
use super::{Fitc, Hyperparameters, Kernel, Noise, Point, Points, Profile};

/// The share of the variance that the basis may leave out at any candidate.
const TOLERANCE: f64 = 1e-3;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Nystrom {
    pub profile: Profile,
    /// For each coordinate.
    pub periodic: Vec<bool>,
    pub lengthscales: Vec<f64>,
    pub points: Vec<Vec<f64>>,
    /// The lower triangle of L⁻¹, row by row.
    pub whitening: Vec<f64>,
}

fn point(features: &[f64]) -> Point<'_> {
    Point { features, directions: &[1.0], y: &[1.0] }
}

impl Nystrom {
    /// Takes at most `limit` of the candidates as the basis, by pivoted Cholesky.
    pub fn new(
        profile: Profile,
        periodic: Vec<bool>,
        lengthscales: Vec<f64>,
        candidates: Vec<Vec<f64>>,
        limit: usize,
    ) -> Self {
        let all = Self { profile, periodic, lengthscales, points: candidates, whitening: vec![] };
        let noise = Noise { constant: 1.0, proportional: 0.0 };
        let hyperparameters = Hyperparameters { kernel: all.kernel(), noise };
        let chosen = Fitc::choose(&hyperparameters, &all.basis(), |_| TOLERANCE, limit);
        let points = chosen.points.iter().map(|point| point.features.to_vec()).collect();
        Self { points, whitening: chosen.whitening(), ..all }
    }

    pub fn kernel(&self) -> Kernel {
        Kernel {
            profile: self.profile,
            periodic: self.periodic.clone(),
            lengthscales: vec![self.lengthscales.clone()],
            weights: vec![vec![1.0]],
        }
    }

    fn basis(&self) -> Points {
        let mut points = Points::new(self.kernel().shape());
        self.points.iter().for_each(|features| points.push(point(features)));
        points
    }

    /// Whether its parts fit one another, and each value is in range.
    pub fn is_valid(&self) -> bool {
        let (size, width) = (self.points.len(), self.periodic.len());
        size * width > 0
            && self.lengthscales.len() == width
            && self.lengthscales.iter().all(|length| length.is_finite() && *length > 0.0)
            && self.points.iter().all(|point| point.len() == width)
            && self.whitening.len() == size * (size + 1) / 2
            && self.points.iter().flatten().chain(&self.whitening).all(|x| x.is_finite())
    }

    pub fn evaluator(&self) -> NystromEvaluator {
        let basis = Basis::new(&self.kernel(), &self.basis());
        let (size, whitening) = (self.points.len(), &self.whitening);
        let column = |j: usize| (j..size).map(move |i| whitening[i * (i + 1) / 2 + j]);
        NystromEvaluator {
            rows: basis.rows(),
            basis,
            whitening: (0..size).flat_map(column).collect(),
            kernel: vec![0.0; size],
        }
    }
}

/// Evaluates the features without allocating.
#[derive(Debug)]
pub struct NystromEvaluator {
    basis: Basis,
    rows: Rows,
    /// Column by column, which lets the sums run side by side.
    whitening: Vec<f64>,
    kernel: Vec<f64>,
}

impl NystromEvaluator {
    /// Writes a(x), and returns the variance that it leaves out.
    #[inline]
    pub fn at(&mut self, coordinates: &[f64], features: &mut [f64]) -> f64 {
        self.basis.column(point(coordinates), &mut self.rows, &mut self.kernel);
        features.fill(0.0);
        let mut rest = &self.whitening[..];
        for (j, k) in self.kernel.iter().enumerate() {
            let (column, later) = rest.split_at(features.len() - j);
            features[j..].iter_mut().zip(column).for_each(|(a, entry)| *a += entry * k);
            rest = later;
        }
        (1.0 - features.iter().map(|a| a * a).sum::<f64>()).max(0.0)
    }
}
