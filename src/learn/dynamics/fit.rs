//! Fits the weights and the noise on a digest: Gauss–Newton steps, around iteratively reweighted
//! least squares. A [`Kind`] of robot gives the labels, the priors and each step.

use super::design::{Design, Labels, Row};
use super::noise;
use crate::data::{Digest, Timing, longest_delay};
use crate::error::{Error, Result};
use crate::gp::{NormalEquations, WeightPosterior};
use crate::model::dynamics::{DynamicsModel, RateNoise, Structure};
use crate::system::System;

#[derive(Clone)]
pub struct Fit<'a, K> {
    pub system: &'a System,
    pub digest: &'a Digest,
    pub kind: K,
    pub timing: Timing,
    /// In seconds: the longest latency to look for, and the start of each stretch that gives no label.
    pub longest: f64,
    pub history: f64,
    /// The weights that the labels are linearised around. Any further ones are linear.
    pub centre: Vec<f64>,
    /// For each row, or empty before the first fit.
    pub noise: Vec<RateNoise>,
    /// Of the weights less their centre.
    pub posterior: WeightPosterior,
    /// −ln marginal likelihood, by Laplace's approximation and up to a constant.
    pub cost: f64,
}

pub trait Kind: Clone + Sync {
    /// The most steps, and the rounds of one linear fit.
    const STEPS: usize;
    const ROUNDS: usize;

    fn labels(fit: &Fit<Self>) -> Labels;
    /// Of the prior of each weight that has a centre.
    fn deviations(&self) -> Vec<f64>;
    /// The least variance of the noise in the row at `index`.
    fn floor(&self, index: usize, row: &Row) -> f64;
    /// Updates the priors and moves the centre. Returns whether that made a difference.
    fn step(fit: &mut Fit<Self>) -> bool;
    /// The same posterior as a model holds it.
    fn stored(fit: &Fit<Self>, posterior: WeightPosterior) -> Result<WeightPosterior>;
    /// Of a model with the weights `mean`, and the states of the data.
    fn structure(fit: &Fit<Self>, mean: &[f64]) -> Result<(Structure, Vec<Vec<f64>>)>;
}

pub fn singular() -> Error {
    Error::failed("no model of the dynamics fits these samples; check them for huge values")
}

impl<'a, K: Kind> Fit<'a, K> {
    /// With so many `weights` at zero. `window` is for a file that gives none.
    pub fn new(
        system: &'a System,
        digest: &'a Digest,
        kind: K,
        weights: usize,
        window: impl FnOnce() -> f64,
    ) -> Option<Self> {
        let delay = system.learning.input_delay.unwrap_or(0.0);
        let window = system.learning.label_window.unwrap_or_else(window);
        let longest = delay + longest_delay(digest.period).min(digest.longest() / 3.0);
        let centre = vec![0.0; weights];
        Some(Self {
            system,
            digest,
            kind,
            timing: Timing { delay, lag: 0.0, window },
            longest,
            history: system.learning.input_delay.unwrap_or(longest),
            posterior: NormalEquations::new(weights).posterior(&centre, &vec![1.0; weights])?,
            centre,
            noise: Vec::new(),
            cost: f64::INFINITY,
        })
    }

    pub fn design(&self) -> Design {
        self.design_of(K::labels(self))
    }

    /// The priors' means and deviations, of the weights less their centre.
    pub fn prior(&self) -> (Vec<f64>, Vec<f64>) {
        let mut means: Vec<_> = self.centre.iter().map(|centre| -centre).collect();
        let mut deviations = self.kind.deviations();
        means.resize(self.posterior.mean.len(), 0.0);
        deviations.resize(means.len(), 1.0);
        (means, deviations)
    }

    /// Alternates between the noise and the weights, at this centre and with these priors.
    pub fn regress(&mut self, rounds: usize) -> Result<()> {
        let design = self.design();
        (!design.states.is_empty()).then_some(()).ok_or_else(singular)?;
        let (means, deviations) = self.prior();
        for _ in 0..rounds {
            let mut normal = NormalEquations::new(means.len());
            self.noise.clear();
            for (index, row) in design.rows.iter().enumerate() {
                let residuals = row.residuals(&self.posterior.mean);
                let level = noise::fit(&row.conditions, &residuals, self.kind.floor(index, row));
                let innovations = row.innovations(level, &self.posterior.mean);
                let white = row.whiten(&innovations, row.values.clone());
                normal.add(&row.weights, &(&white * white.transpose()));
                self.noise.push(level);
            }
            self.posterior = normal.posterior(&means, &deviations).ok_or_else(singular)?;
        }
        let rows = design.rows.iter().zip(&self.noise);
        let innovations =
            rows.flat_map(|(row, &noise)| row.innovations(noise, &self.posterior.mean));
        let distance =
            |k: usize| ((self.posterior.mean[k] - means[k]) / deviations[k]).powi(2) / 2.0;
        self.cost = innovations.map(|innovation| innovation.cost()).sum::<f64>()
            + (0..means.len()).map(distance).sum::<f64>()
            + self.posterior.information_gain;
        Ok(())
    }

    /// Fits everything but the timing and the choice of components.
    pub fn converge(&mut self) -> Result<()> {
        for _ in 0..K::STEPS {
            self.regress(K::ROUNDS + 1)?;
            if !K::step(self) {
                break;
            }
        }
        self.regress(K::ROUNDS)
    }

    /// The cost after one linear fit.
    pub fn cost_at(&self, timing: Timing) -> f64 {
        let mut trial = Self { timing, ..self.clone() };
        let fitted = trial.regress(K::ROUNDS);
        if fitted.is_ok() && trial.cost.is_finite() { trial.cost } else { f64::INFINITY }
    }

    /// With the weights that the digest alone gives.
    pub fn model(&self) -> Result<DynamicsModel> {
        let posterior = K::stored(self, self.posterior.clone())?;
        Ok(DynamicsModel { structure: K::structure(self, &posterior.mean)?.0, posterior })
    }
}
