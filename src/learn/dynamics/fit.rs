//! Fits the weights and the noise on a digest: Gauss–Newton steps, around iteratively reweighted
//! least squares. A [`Kind`] of robot gives the labels, the priors and the model.

use super::design::{Design, Labels, Row};
use super::noise;
use super::priors::{self, Prior};
use crate::data::{Digest, Timing, longest_delay};
use crate::error::{Error, Result};
use crate::gp::{NormalEquations, WeightPosterior};
use crate::model::dynamics::{DynamicsModel, RateNoise};
use crate::system::System;

/// The steps end when no weight moves by the first share of its prior's deviation, and no prior widens
/// by the second.
const CONVERGED: [f64; 2] = [0.02, 0.05];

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
    pub priors: Vec<Prior>,
    /// For each row, or empty before the first fit.
    pub noise: Vec<RateNoise>,
    /// For each row, how many labels count as one, since their errors are alike. Empty for one each.
    pub spans: Vec<f64>,
    /// Of the weights less their centre.
    pub posterior: WeightPosterior,
    /// −ln marginal likelihood, by Laplace's approximation and up to a constant.
    pub cost: f64,
}

pub trait Kind: Clone + Sync {
    /// The most steps, the rounds of one linear fit, and the updates of the priors in each step.
    const STEPS: usize;
    const ROUNDS: usize;
    const UPDATES: usize;
    /// Whether what the terms miss may last over many labels. Where it can't, a stationary part takes it up.
    const ERRS_SLOWLY: bool;

    fn labels(fit: &Fit<Self>) -> Labels;
    /// The least variance of the noise in the row at `index`.
    fn floor(&self, index: usize, row: &Row) -> f64;
    /// The size of what a row predicts, if a check could change that.
    fn spread(_: &Design, _row: usize) -> f64 {
        1.0
    }
    /// Moves the centre to the posterior's mean, or towards it.
    fn recentre(fit: &mut Fit<Self>);
    /// With its mean on a robot that could exist.
    fn feasible(_: &Fit<Self>, posterior: WeightPosterior) -> Result<WeightPosterior> {
        Ok(posterior)
    }
    fn model(fit: &Fit<Self>, posterior: WeightPosterior) -> DynamicsModel;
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
            priors: Vec::new(),
            noise: Vec::new(),
            spans: Vec::new(),
            cost: f64::INFINITY,
        })
    }

    pub fn design(&self) -> Design {
        self.design_of(K::labels(self))
    }

    /// Of the prior of each weight that has a centre.
    pub fn deviations(&self) -> Vec<f64> {
        self.priors.iter().map(Prior::deviation).collect()
    }

    /// What one label of a row counts for.
    pub fn worth(&self, row: usize) -> f64 {
        self.spans.get(row).map_or(1.0, |span| span.recip())
    }

    pub fn solve(&self, normal: &NormalEquations) -> Result<WeightPosterior> {
        let (means, deviations) = self.prior();
        normal.posterior(&means, &deviations).ok_or_else(singular)
    }

    /// The priors' means and deviations, of the weights less their centre.
    fn prior(&self) -> (Vec<f64>, Vec<f64>) {
        let mut means: Vec<_> = self.centre.iter().map(|centre| -centre).collect();
        let mut deviations = self.deviations();
        means.resize(self.posterior.mean.len(), 0.0);
        deviations.resize(means.len(), 1.0);
        (means, deviations)
    }

    /// Alternates between the noise and the weights, at this centre and with these priors. Returns
    /// the labels, and their last sums.
    fn regress(&mut self, rounds: usize) -> Result<(Design, NormalEquations)> {
        let design = self.design();
        (!design.states.is_empty()).then_some(()).ok_or_else(singular)?;
        let mut normal = NormalEquations::new(0);
        for _ in 0..rounds {
            normal = NormalEquations::new(self.posterior.mean.len());
            self.noise.clear();
            for (index, row) in design.rows.iter().enumerate() {
                let residuals = row.residuals(&self.posterior.mean);
                let level = noise::fit(&row.conditions, &residuals, self.kind.floor(index, row));
                let innovations = row.innovations(level, &self.posterior.mean);
                let white = row.whiten(&innovations, row.values.clone());
                normal.add(&row.weights, &(&white * white.transpose() * self.worth(index)));
                self.noise.push(level);
            }
            self.posterior = self.solve(&normal)?;
        }
        let (means, deviations) = self.prior();
        let distance =
            |k: usize| ((self.posterior.mean[k] - means[k]) / deviations[k]).powi(2) / 2.0;
        self.cost = self.misfit(&design, &self.posterior.mean, |_| true)
            + (0..means.len()).map(distance).sum::<f64>()
            + self.posterior.information_gain;
        Ok((design, normal))
    }

    /// −ln likelihood of the labels that `count`, under the weights `mean`.
    pub fn misfit(&self, design: &Design, mean: &[f64], counts: impl Fn(usize) -> bool) -> f64 {
        let of_row = |(index, row): (usize, &Row)| {
            let all = row.innovations(self.noise[index], mean).into_iter().enumerate();
            self.worth(index) * all.filter(|it| counts(it.0)).map(|it| it.1.cost()).sum::<f64>()
        };
        design.rows.iter().enumerate().map(of_row).sum()
    }

    /// Fits everything but the timing and the choice of components.
    pub fn converge(&mut self) -> Result<()> {
        for _ in 0..K::STEPS {
            let (design, normal) = self.regress(K::ROUNDS + 1)?;
            let rows = design.rows.iter().zip(&self.noise).filter(|_| K::ERRS_SLOWLY);
            let span = |(row, &noise): (&Row, _)| {
                noise::span(&row.innovations(noise, &self.posterior.mean))
            };
            self.spans = rows.map(span).collect();
            let before = self.deviations();
            for round in 0..K::UPDATES {
                if round > 0 {
                    self.posterior = self.solve(&normal)?;
                }
                priors::update(&mut self.priors, &self.centre, &self.posterior);
            }
            let mut each = self.posterior.mean.iter().zip(before).zip(&self.priors);
            let has_moved = each.any(|((step, before), prior)| {
                let now = prior.deviation();
                !prior.is_idle()
                    && (step.abs() > CONVERGED[0] * before || now > (1.0 + CONVERGED[1]) * before)
            });
            K::recentre(self);
            if !has_moved {
                break;
            }
        }
        self.regress(K::ROUNDS).map(drop)
    }

    /// The cost after one linear fit.
    pub fn cost_at(&self, timing: Timing) -> f64 {
        let mut trial = Self { timing, ..self.clone() };
        let fitted = trial.regress(K::ROUNDS);
        if fitted.is_ok() && trial.cost.is_finite() { trial.cost } else { f64::INFINITY }
    }

    /// With the weights that the digest alone gives.
    pub fn model(&self) -> Result<DynamicsModel> {
        Ok(K::model(self, K::feasible(self, self.posterior.clone())?))
    }
}
