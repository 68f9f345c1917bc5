//! How well a model predicts labels.

use crate::data::Label;
use crate::gp::Posterior;
use crate::model::{DecayPredictor, Encoding, Model};

/// Sets labels against one model's predictions.
#[derive(Debug)]
pub struct Scorer(DecayPredictor);

#[derive(Debug, Clone, Copy)]
pub struct Comparison {
    pub z: f64,
    pub mean: f64,
    /// The standard deviation of z, noise included.
    pub deviation: f64,
}

/// Running totals over comparisons.
#[derive(Debug, Clone, Copy, Default)]
pub struct Score {
    pub count: u64,
    squared_error: f64,
    squared_z: f64,
    covered: u64,
}

impl Scorer {
    /// The labels must come from the system that the model was made for.
    pub fn new(model: &Model) -> Self {
        Self::of_posterior(&model.encoding, &model.posterior)
    }

    pub(super) fn of_posterior(encoding: &Encoding, posterior: &Posterior) -> Self {
        Self(DecayPredictor::new(encoding, posterior))
    }

    pub fn compare(&mut self, label: &Label) -> Comparison {
        let (mean, variance) = self.0.label(&label.x, &label.gradient, &label.u);
        Comparison { z: label.z, mean, deviation: variance.sqrt() }
    }

    pub(super) fn score(mut self, labels: &[Label], beta: f64) -> Score {
        let mut score = Score::default();
        labels.iter().for_each(|label| score.add(&self.compare(label), beta));
        score
    }
}

impl Comparison {
    /// Whether z lies within μ ± βσ.
    pub fn covered(&self, beta: f64) -> bool {
        (self.z - self.mean).abs() <= beta * self.deviation
    }
}

impl Score {
    pub fn add(&mut self, comparison: &Comparison, beta: f64) {
        self.count += 1;
        self.squared_error += (comparison.z - comparison.mean).powi(2);
        self.squared_z += comparison.z.powi(2);
        self.covered += u64::from(comparison.covered(beta));
    }

    /// NaN with no comparison, as are the other figures.
    pub fn rmse(&self) -> f64 {
        (self.squared_error / self.count as f64).sqrt()
    }

    /// The error of the nominal model, which predicts z = 0.
    pub fn nominal_rmse(&self) -> f64 {
        (self.squared_z / self.count as f64).sqrt()
    }

    pub fn coverage(&self) -> f64 {
        self.covered as f64 / self.count as f64
    }
}
