//! How a state and an input become a point of the regression.

use serde::{Deserialize, Serialize};

use crate::gp::{Point, Posterior, Prediction, Predictor, Shape};
use crate::system::{KernelChoice, System};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Encoding {
    pub kernel: KernelChoice,
    /// The states that the kernel's distance is measured over.
    pub features: Vec<usize>,
    /// The components of ∇V that `clf_gradient` is linear in. Empty for a stationary kernel.
    pub gradient: Vec<usize>,
}

impl Encoding {
    pub fn of(system: &System) -> Self {
        let kernel = system.learning.kernel;
        let gradient = if kernel == KernelChoice::ClfGradient {
            system.task.clf.states.clone()
        } else {
            Vec::new()
        };
        Self { kernel, features: system.learning.features.clone(), gradient }
    }

    /// `outputs` is one more than the number of inputs that the points hold.
    pub fn shape(&self, outputs: usize) -> Shape {
        Shape { features: self.features.len(), directions: self.gradient.len().max(1), outputs }
    }

    pub(super) fn fits(&self, states: usize, shape: Shape) -> bool {
        self.shape(shape.outputs) == shape
            && self.features.iter().chain(&self.gradient).all(|&state| state < states)
    }

    pub fn encoder(&self, outputs: usize) -> Encoder {
        let shape = self.shape(outputs);
        Encoder { encoding: self.clone(), shape, row: vec![1.0; shape.width()] }
    }
}

/// Makes points without allocating.
#[derive(Debug, Clone)]
pub struct Encoder {
    encoding: Encoding,
    pub shape: Shape,
    row: Vec<f64>,
}

impl Encoder {
    /// y is [1, input], cut to the encoder's outputs. Leave `input` empty if y is not needed.
    #[inline]
    pub fn point(&mut self, state: &[f64], gradient: &[f64], input: &[f64]) -> Point<'_> {
        let (features, rest) = self.row.split_at_mut(self.shape.features);
        let (directions, y) = rest.split_at_mut(self.shape.directions);
        features.iter_mut().zip(&self.encoding.features).for_each(|(value, &i)| *value = state[i]);
        directions
            .iter_mut()
            .zip(&self.encoding.gradient)
            .for_each(|(value, &i)| *value = gradient[i]);
        y[1..].iter_mut().zip(input).for_each(|(value, &u)| *value = u);
        Point { features, directions, y }
    }
}

/// Predicts Δ(x, u) without allocating.
#[derive(Debug)]
pub struct DecayPredictor {
    encoder: Encoder,
    predictor: Predictor,
}

impl DecayPredictor {
    pub fn new(encoding: &Encoding, posterior: &Posterior) -> Self {
        let encoder = encoding.encoder(posterior.basis.shape.outputs);
        Self { encoder, predictor: Predictor::new(posterior) }
    }

    /// `gradient` is ∇V at `state`.
    #[inline]
    pub fn predict(&mut self, state: &[f64], gradient: &[f64]) -> &Prediction {
        let point = self.encoder.point(state, gradient, &[]);
        self.predictor.predict(point.features, point.directions)
    }

    /// The mean and the variance of a label, its noise included.
    pub fn label(&mut self, state: &[f64], gradient: &[f64], input: &[f64]) -> (f64, f64) {
        let point = self.encoder.point(state, gradient, input);
        let noise = self.predictor.hyperparameters.noise.variance(point.directions);
        let (mean, variance) = self.predictor.predict(point.features, point.directions).at(point.y);
        (mean, variance + noise)
    }
}
