//! Plants that the data allow: draws from a model of the dynamics.

use nalgebra::DVector;
use rand::Rng;
use rand_distr::StandardNormal;

use crate::model::dynamics::{DynamicsModel, FieldPredictor};
use crate::robot::driven;
use crate::sim::Rates;
use crate::system::System;

/// The posterior is widened by this factor. It is Gaussian around a fit, and poor logs break that.
const WIDENING: f64 = 2.0;

#[derive(Debug)]
pub struct DrawnPlant {
    model: DynamicsModel,
    /// Seconds.
    pub delay: f64,
    pub lag: f64,
    /// The standard deviation of each sensor.
    pub noise: Vec<f64>,
    /// What each input's chatter is measured against.
    pub ranges: Vec<f64>,
}

impl DrawnPlant {
    /// `latency` is the model's delay and lag together.
    pub fn new(
        system: &System,
        model: &DynamicsModel,
        latency: f64,
        ranges: Vec<f64>,
        rng: &mut impl Rng,
    ) -> Self {
        let mut model = model.clone();
        let mut normal = || WIDENING * rng.sample::<f64, _>(StandardNormal);
        let steps = DVector::from_fn(model.posterior.mean.len(), |_, _| normal());
        let change = model.posterior.root().tr_mul(&steps);
        model.posterior.mean.iter_mut().zip(&change).for_each(|(mean, change)| *mean += change);

        let latency = (latency + normal() * model.structure.latency_deviation()).max(0.0);
        // A lag below a period is as good as a delay, and takes far fewer steps to integrate.
        let lag = model.structure.input_lag.min(latency);
        let lag = if lag < system.period() { 0.0 } else { lag };
        let noise = model.structure.noise.iter().map(|noise| noise.sensor.sqrt()).collect();
        Self { model, delay: latency - lag, lag, noise, ranges }
    }

    /// For steps of at most `step` seconds, around the state `home`.
    pub fn rates(&self, home: &[f64], step: f64) -> DrawnRates {
        let mut field = FieldPredictor::new(&self.model);
        let still = vec![0.0; home.len()];
        let softening = self.model.structure.widths.iter().enumerate().map(|(i, width)| {
            let mut sliding = still.clone();
            sliding[i] = 1e-3 * width;
            let slope = (field.mean(home, &still)[i] - field.mean(home, &sliding)[i]) / sliding[i];
            if slope > 0.0 { (slope * step).recip().min(1.0) } else { 0.0 }
        });
        DrawnRates { softening: softening.collect(), sliding: still, field }
    }
}

#[derive(Debug)]
pub struct DrawnRates {
    field: FieldPredictor,
    /// For each state, the share of it that dry friction sees. A steep friction is made as soft as
    /// the integrator needs, and one that was drawn negative is left out.
    softening: Vec<f64>,
    sliding: Vec<f64>,
}

impl Rates for DrawnRates {
    fn rate(&mut self, state: &[f64], input: &[f64], rate: &mut [f64]) {
        for ((sliding, x), share) in self.sliding.iter_mut().zip(state).zip(&self.softening) {
            *sliding = x * share;
        }
        driven(self.field.mean(state, &self.sliding), input, rate);
    }
}
