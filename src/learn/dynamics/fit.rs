//! Fits the weights, the noise and the priors on a digest: Gauss–Newton steps for the parameters,
//! around iteratively reweighted least squares and expectation–maximisation for the rest.

use super::design::Design;
use super::noise;
use super::priors::Priors;
use crate::data::{Digest, Timing};
use crate::error::{Error, Result};
use crate::gp::{NormalEquations, WeightPosterior};
use crate::model::dynamics::{Component, RateLabeller, RateNoise};
use crate::robot::{Expansion, Physics, Term};
use crate::system::System;

const MAX_STEPS: usize = 25;
/// The steps end when no weight moves by this share of its prior's deviation.
const CONVERGED: f64 = 0.01;
/// The most that a parameter's logarithm moves in one step, and in all.
const LONGEST_STEP: f64 = 0.7;
const FURTHEST: f64 = 5.0;
/// The least noise, as a share of a rate's size. Finite steps are about that exact.
pub const NOISE_FLOOR: f64 = 1e-3;
/// Dry friction turns within this share of a velocity's usual size, or within its noise: given a
/// reading v, the sign's expectation is close to tanh(v/σ).
const WIDTH: f64 = 0.015;

#[derive(Clone)]
pub struct Fit<'a> {
    pub system: &'a System,
    pub digest: &'a Digest,
    pub physics: &'a Physics,
    pub timing: Timing,
    /// The seconds at the start of each stretch that give no label.
    pub history: f64,
    /// The terms' weights that `expansion` is around.
    pub centre: Vec<f64>,
    /// For each state, the velocity within which its dry friction turns.
    pub widths: Vec<f64>,
    pub expansion: Expansion,
    pub components: Vec<Component>,
    pub priors: Priors,
    /// For each state, or empty before the first fit.
    pub noise: Vec<RateNoise>,
    /// Of the weights less their centre.
    pub posterior: WeightPosterior,
    /// −ln marginal likelihood, by Laplace's approximation and up to a constant.
    pub cost: f64,
    /// The root mean square of each state.
    pub sizes: Vec<f64>,
}

pub fn singular() -> Error {
    Error::failed("no model of the dynamics fits these samples; check them for huge values")
}

impl<'a> Fit<'a> {
    /// At the nominal model. `None` if the digest gives no label.
    pub fn new(
        system: &'a System,
        digest: &'a Digest,
        physics: &'a Physics,
        timing: Timing,
        history: f64,
    ) -> Option<Self> {
        let count = digest.states().count() as f64;
        let size = |i: usize| (digest.states().map(|x| x[i] * x[i]).sum::<f64>() / count).sqrt();
        let sizes: Vec<_> = (0..system.robot.states.len()).map(size).collect();
        let centre = vec![0.0; physics.terms.len()];
        let widths = widths(&sizes, &[]);
        let expansion = physics.expand(&centre, &widths);
        let labeller = RateLabeller::new(&expansion, centre.len(), &[]);
        let design = Design::new(system, digest, labeller, timing, history);
        (!design.states.is_empty()).then_some(())?;
        let priors = Priors::new(&system.robot, physics, &design);
        let posterior =
            NormalEquations::new(centre.len()).posterior(&centre, &priors.deviations())?;
        let (components, noise, cost) = (Vec::new(), Vec::new(), f64::INFINITY);
        Some(Self {
            system,
            digest,
            physics,
            timing,
            history,
            centre,
            widths,
            expansion,
            components,
            priors,
            noise,
            posterior,
            cost,
            sizes,
        })
    }

    pub fn labeller(&self) -> RateLabeller {
        RateLabeller::new(&self.expansion, self.centre.len(), &self.components)
    }

    pub fn design(&self) -> Design {
        Design::new(self.system, self.digest, self.labeller(), self.timing, self.history)
    }

    /// The priors' means and deviations, of the weights less their centre.
    pub fn prior(&self) -> (Vec<f64>, Vec<f64>) {
        let mut means: Vec<_> = self.centre.iter().map(|centre| -centre).collect();
        let mut deviations = self.priors.deviations();
        means.resize(self.posterior.mean.len(), 0.0);
        deviations.resize(means.len(), 1.0);
        (means, deviations)
    }

    /// Their weights start at their prior.
    pub fn add(&mut self, components: Vec<Component>) {
        let WeightPosterior { mean, factor, .. } = &mut self.posterior;
        for _ in components.iter().flat_map(|component| &component.basis.points) {
            factor.extend(std::iter::repeat_n(0.0, mean.len()).chain([1.0]));
            mean.push(0.0);
        }
        self.components.extend(components);
    }

    /// Alternates between the noise and the weights, at this centre and with these priors.
    pub fn regress(&mut self, design: &Design, rounds: usize) -> Result<()> {
        (!design.states.is_empty()).then_some(()).ok_or_else(singular)?;
        let (means, deviations) = self.prior();
        for _ in 0..rounds {
            let mut normal = NormalEquations::new(means.len());
            let mut levels = Vec::new();
            for row in &design.rows {
                let floor = (NOISE_FLOOR.powi(2) * row.power).max(1e-24);
                let residuals = row.residuals(&self.posterior.mean);
                let level = noise::fit(&row.conditions, &residuals, floor);
                let innovations = row.innovations(level, &self.posterior.mean);
                let white = row.whiten(&innovations, row.values.clone());
                normal.add(&row.weights, &(&white * white.transpose()));
                levels.push(level);
            }
            self.noise = levels;
            self.posterior = normal.posterior(&means, &deviations).ok_or_else(singular)?;
        }
        let rows = design.rows.iter().zip(&self.noise);
        let innovations =
            rows.flat_map(|(row, &noise)| row.innovations(noise, &self.posterior.mean));
        let distances = self.posterior.mean.iter().zip(means).zip(deviations);
        self.cost = innovations.map(|innovation| innovation.cost()).sum::<f64>()
            + distances
                .map(|((mean, prior), deviation)| ((mean - prior) / deviation).powi(2) / 2.0)
                .sum::<f64>()
            + self.posterior.information_gain;
        Ok(())
    }

    /// Fits everything but the timing and the choice of components.
    pub fn converge(&mut self) -> Result<()> {
        for _ in 0..MAX_STEPS {
            self.regress(&self.design(), 3)?;
            let before = self.priors.deviations();
            self.update_priors();
            let deviations = self.priors.deviations();
            let moved = (0..self.centre.len()).any(|k| {
                self.posterior.mean[k].abs() > CONVERGED * before[k]
                    || deviations[k] > 1.05 * before[k]
            });
            self.recentre();
            if !moved {
                break;
            }
        }
        self.regress(&self.design(), 2)
    }

    fn update_priors(&mut self) {
        let variances = self.posterior.variances();
        let square = |k: usize| (self.centre[k] + self.posterior.mean[k]).powi(2) + variances[k];
        self.priors.update(&(0..self.centre.len()).map(square).collect::<Vec<_>>());

        // MacKay's update of each amplitude, whose weights keep a prior of unit variance.
        let mut first = self.centre.len();
        for component in &mut self.components {
            let own = first..first + component.basis.points.len();
            first = own.end;
            let determined: f64 =
                variances[own.clone()].iter().map(|variance| 1.0 - variance).sum();
            let weights = &mut self.posterior.mean[own];
            let factor = (weights.iter().map(|w| w * w).sum::<f64>() / determined).sqrt();
            let factor = if factor.is_finite() { factor.clamp(0.5, 2.0) } else { 1.0 };
            component.amplitude *= factor;
            weights.iter_mut().for_each(|weight| *weight /= factor);
        }
    }

    /// Moves the centre to the posterior's mean, or towards it.
    fn recentre(&mut self) {
        let is_logarithm = |k: &usize| matches!(self.physics.terms[*k], Term::Parameter { nominal, .. } if nominal != 0.0);
        let logarithms = || (0..self.centre.len()).filter(is_logarithm);
        let longest =
            logarithms().map(|k| self.posterior.mean[k].abs()).fold(LONGEST_STEP, f64::max);
        let moved = |k: usize| {
            let weight = self.centre[k] + LONGEST_STEP / longest * self.posterior.mean[k];
            if is_logarithm(&k) { weight.clamp(-FURTHEST, FURTHEST) } else { weight }
        };
        self.centre = (0..self.centre.len()).map(moved).collect();
        self.posterior.mean[..self.centre.len()].fill(0.0);
        self.widths = widths(&self.sizes, &self.noise);
        self.expansion = self.physics.expand(&self.centre, &self.widths);
    }
}

fn widths(sizes: &[f64], noise: &[RateNoise]) -> Vec<f64> {
    let width = |(state, size): (usize, &f64)| {
        let width = (WIDTH * size).max(noise.get(state).map_or(0.0, |noise| noise.sensor.sqrt()));
        if (1e-100..1e100).contains(&width) { width } else { WIDTH }
    };
    sizes.iter().enumerate().map(width).collect()
}
