//! The fit of a robot's equations: Gauss–Newton steps for the parameters, and expectation–maximisation
//! for the priors.

use super::design::{Labels, Row};
use super::fit::{Fit, Kind};
use super::{WINDOW, affordable_window, sizes};
use crate::data::{Digest, quiet_window};
use crate::gp::WeightPosterior;
use crate::model::dynamics::{Component, DynamicsModel, RateLabeller, RateNoise, Structure};
use crate::model::support;
use crate::robot::{Expansion, Physics, Term};
use crate::system::System;

/// The most that a parameter's logarithm moves in one step, and in all.
const LONGEST_STEP: f64 = 0.7;
const FURTHEST: f64 = 5.0;
/// Dry friction turns within this share of a velocity's usual size, or within its noise: given a
/// reading v, the sign's expectation is close to tanh(v/σ).
const WIDTH: f64 = 0.015;

pub type TermFit<'a> = Fit<'a, Terms<'a>>;

#[derive(Clone)]
pub struct Terms<'a> {
    pub physics: &'a Physics,
    /// For each state, the velocity within which its dry friction turns.
    widths: Vec<f64>,
    expansion: Expansion,
    pub components: Vec<Component>,
    /// The root mean square of each state.
    pub sizes: Vec<f64>,
}

impl Kind for Terms<'_> {
    const STEPS: usize = 25;
    const ROUNDS: usize = 2;
    const UPDATES: usize = 3;
    const ERRS_SLOWLY: bool = false;

    fn labels(fit: &Fit<Self>) -> Labels {
        Labels::new(RateLabeller::new(&fit.kind.expansion, fit.centre.len(), &fit.kind.components))
    }

    fn floor(&self, _: usize, row: &Row) -> f64 {
        row.floor()
    }

    fn recentre(fit: &mut Fit<Self>) {
        fit.update_amplitudes();
        fit.move_centre();
    }

    fn model(fit: &Fit<Self>, posterior: WeightPosterior) -> DynamicsModel {
        let kind = fit.kind.clone();
        let structure = Structure {
            terms: kind.physics.terms.clone(),
            centre: fit.centre.clone(),
            priors: fit.deviations(),
            widths: kind.widths,
            expansion: kind.expansion,
            components: kind.components,
            noise: fit.noise.clone(),
            input_lag: fit.timing.lag,
            support: support::spread(&fit.design().states),
            ..Structure::default()
        };
        DynamicsModel { structure, posterior }
    }
}

/// At the nominal model. `None` if the digest gives no label.
pub fn start<'a>(
    system: &'a System,
    digest: &'a Digest,
    physics: &'a Physics,
) -> Option<TermFit<'a>> {
    let count = digest.states().count() as f64;
    let size = |i: usize| (digest.states().map(|x| x[i] * x[i]).sum::<f64>() / count).sqrt();
    let sizes: Vec<_> = (0..system.robot.states.len()).map(size).collect();
    let widths = widths(&sizes, &[]);
    let expansion = physics.expand(&[], &widths);
    let terms = Terms { physics, widths, expansion, components: Vec::new(), sizes };
    let mut fit = Fit::new(system, digest, terms, physics.terms.len(), || {
        let delay = system.learning.input_delay.unwrap_or(0.0);
        quiet_window(system, digest, delay).unwrap_or_else(|| affordable_window(digest, WINDOW))
    })?;
    let design = Some(fit.design()).filter(|design| !design.states.is_empty())?;
    fit.priors = sizes::priors(system, physics, &design, &fit.kind.sizes);
    Some(fit)
}

impl Fit<'_, Terms<'_>> {
    /// Their weights start at their prior.
    pub fn add(&mut self, components: Vec<Component>) {
        let WeightPosterior { mean, factor, .. } = &mut self.posterior;
        for _ in components.iter().flat_map(|component| &component.basis.points) {
            factor.extend(std::iter::repeat_n(0.0, mean.len()).chain([1.0]));
            mean.push(0.0);
        }
        self.kind.components.extend(components);
    }

    /// MacKay's update of each, whose weights keep a prior of unit variance.
    fn update_amplitudes(&mut self) {
        let variances = self.posterior.variances();
        let mut first = self.centre.len();
        for component in &mut self.kind.components {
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

    fn move_centre(&mut self) {
        let is_logarithm = |k: &usize| matches!(self.kind.physics.terms[*k], Term::Parameter { nominal, .. } if nominal != 0.0);
        let logarithms = || (0..self.centre.len()).filter(is_logarithm);
        let longest =
            logarithms().map(|k| self.posterior.mean[k].abs()).fold(LONGEST_STEP, f64::max);
        let moved = |k: usize| {
            let weight = self.centre[k] + LONGEST_STEP / longest * self.posterior.mean[k];
            if is_logarithm(&k) { weight.clamp(-FURTHEST, FURTHEST) } else { weight }
        };
        self.centre = (0..self.centre.len()).map(moved).collect();
        self.posterior.mean[..self.centre.len()].fill(0.0);
        self.kind.widths = widths(&self.kind.sizes, &self.noise);
        self.kind.expansion = self.kind.physics.expand(&self.centre, &self.kind.widths);
    }
}

fn widths(sizes: &[f64], noise: &[RateNoise]) -> Vec<f64> {
    let width = |(state, size): (usize, &f64)| {
        let width = (WIDTH * size).max(noise.get(state).map_or(0.0, |noise| noise.sensor.sqrt()));
        if (1e-100..1e100).contains(&width) { width } else { WIDTH }
    };
    sizes.iter().enumerate().map(width).collect()
}
