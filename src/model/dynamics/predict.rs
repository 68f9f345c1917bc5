//! The prediction of each state's rate by a model of equations, for people and for scoring.

use super::{DynamicsModel, RateLabeller, RateNoise};
use crate::gp::WeightPredictor;

#[derive(Debug)]
pub struct RatePredictor {
    pub labeller: RateLabeller,
    pub noise: Vec<RateNoise>,
    weights: WeightPredictor,
}

impl RatePredictor {
    pub fn new(model: &DynamicsModel) -> Self {
        let weights = WeightPredictor::new(&model.posterior, 1);
        Self { labeller: RateLabeller::of(model), noise: model.structure.noise.clone(), weights }
    }

    /// The mean and the variance of Σ factor·rate over some states, for the labeller's last steps.
    /// The variance has that of stiction, and no noise.
    pub fn combine(&mut self, factors: impl Iterator<Item = (usize, f64)> + Clone) -> (f64, f64) {
        let parts = factors.map(|(state, factor)| (&self.labeller.equations[state], factor));
        let features = parts.clone().flat_map(|(equation, factor)| {
            let pairs = equation.weights.iter().zip(&equation.features);
            pairs.map(move |(&weight, feature)| (0, weight, factor * feature))
        });
        let variances =
            parts.clone().map(|(e, factor)| (0, factor * factor * (e.stiction + e.missed)));
        let prediction = self.weights.predict(features, variances);
        let predicted: f64 = parts.map(|(equation, factor)| factor * equation.predicted).sum();
        (predicted + prediction.mean[0], prediction.covariance[0])
    }
}
