//! The ADP kernel and the noise model.

use serde::{Deserialize, Serialize};

use super::{Point, Shape};

/// How correlation falls with the scaled distance r.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Profile {
    /// exp(−r²/2)
    SquaredExponential,
    /// (1 + √5r + 5r²/3)·exp(−√5r)
    Matern52,
}

/// k((x, y), (x′, y′)) = Σᵢ yᵢ kᵢ(x, x′) y′ᵢ, with the base kernels
///
/// kᵢ(x, x′) = sᵀ diag(wᵢ) s′ · profile(rᵢ),   rᵢ² = Σⱼ (xⱼ − x′ⱼ)²/ℓᵢⱼ².
///
/// For a periodic feature, the difference is the chord 2·sin((xⱼ − x′ⱼ)/2).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Kernel {
    pub profile: Profile,
    /// For each feature.
    pub periodic: Vec<bool>,
    /// ℓ: a row for each base kernel, a column for each feature.
    pub lengthscales: Vec<Vec<f64>>,
    /// w: a row for each base kernel, a column for each direction.
    pub weights: Vec<Vec<f64>>,
}

impl Kernel {
    pub fn shape(&self) -> Shape {
        let directions = self.weights.first().map_or(0, Vec::len);
        Shape { features: self.periodic.len(), directions, outputs: self.weights.len() }
    }

    /// kᵢ(x, x)
    #[inline]
    pub fn base_variance(&self, output: usize, directions: &[f64]) -> f64 {
        self.weights[output].iter().zip(directions).map(|(w, s)| w * s * s).sum()
    }

    /// The prior variance at a point.
    pub fn variance(&self, point: Point) -> f64 {
        point
            .y
            .iter()
            .enumerate()
            .map(|(i, y)| y * y * self.base_variance(i, point.directions))
            .sum()
    }

    /// Places features in a space where plain distance is the kernel's: an angle becomes two
    /// coordinates on the unit circle.
    #[inline]
    pub(super) fn embed(&self, features: &[f64], mut coordinate: impl FnMut(f64)) {
        for (&value, &periodic) in features.iter().zip(&self.periodic) {
            if periodic {
                let (sin, cos) = value.sin_cos();
                coordinate(sin);
                coordinate(cos);
            } else {
                coordinate(value);
            }
        }
    }

    /// The feature behind each coordinate of [`Kernel::embed`].
    pub(super) fn coordinate_features(&self) -> Vec<usize> {
        let copies = |(index, &periodic)| std::iter::repeat_n(index, 1 + usize::from(periodic));
        self.periodic.iter().enumerate().flat_map(copies).collect()
    }
}

/// A label's noise has the variance `constant` + `proportional`·‖s‖².
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Noise {
    pub constant: f64,
    pub proportional: f64,
}

impl Noise {
    #[inline]
    pub fn variance(&self, directions: &[f64]) -> f64 {
        self.constant + self.proportional * directions.iter().map(|s| s * s).sum::<f64>()
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Hyperparameters {
    pub kernel: Kernel,
    pub noise: Noise,
}

impl Hyperparameters {
    /// Every value: each base kernel's lengthscales and weights, and then the noise's two.
    pub(super) fn values_mut(&mut self) -> impl Iterator<Item = &mut f64> {
        let rows = self.kernel.lengthscales.iter_mut().zip(&mut self.kernel.weights);
        let kernel =
            rows.flat_map(|(lengthscales, weights)| lengthscales.iter_mut().chain(weights));
        kernel.chain([&mut self.noise.constant, &mut self.noise.proportional])
    }

    /// Whether the rows have one shape, and each value is in range.
    pub fn is_valid(&self) -> bool {
        let (Self { kernel, noise }, shape) = (self, self.kernel.shape());
        let positive = |value: &f64| value.is_finite() && *value > 0.0;
        let rows_fit = |rows: &[Vec<f64>], width: usize| {
            rows.len() == shape.outputs
                && rows.iter().all(|row| row.len() == width && row.iter().all(positive))
        };
        shape.features * shape.directions * shape.outputs > 0
            && rows_fit(&kernel.lengthscales, shape.features)
            && rows_fit(&kernel.weights, shape.directions)
            && positive(&noise.constant)
            && (noise.proportional == 0.0 || positive(&noise.proportional))
    }
}
