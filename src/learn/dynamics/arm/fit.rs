//! The fit of an arm. It takes Gauss–Newton steps, since a motor's gain multiplies the other weights.

use super::labels::EffortLabels;
use super::priors;
use super::sensing::{self, SensorNoise};
use crate::data::Digest;
use crate::error::Result;
use crate::gp::WeightPosterior;
use crate::learn::consistency::project;
use crate::learn::dynamics::design::{Labels, Row};
use crate::learn::dynamics::fit::{Fit, Kind, singular};
use crate::learn::dynamics::noise;
use crate::learn::dynamics::priors::widening;
use crate::model::dynamics::{RateLabeller, Structure};
use crate::model::support;
use crate::robot::arm::Arm;
use crate::system::{ArmSettings, System};

/// The steps end when no weight moves by this share of its prior's deviation.
const CONVERGED: f64 = 0.02;
/// The least noise, as a share of a joint's effort limit. A window's mean state is about that exact.
const NOISE_FLOOR: f64 = 1e-4;

pub type ArmFit<'a> = Fit<'a, Bodies<'a>>;

#[derive(Clone)]
pub struct Bodies<'a> {
    pub nominal: &'a Arm,
    pub settings: &'a ArmSettings,
    pub sensors: Vec<SensorNoise>,
    deviations: Vec<f64>,
}

/// At the nominal arm. `None` if the digest gives no label.
pub fn start<'a>(system: &'a System, digest: &'a Digest) -> Option<ArmFit<'a>> {
    let (nominal, settings) = system.require_arm("").ok()?;
    let sensors = SensorNoise::measure(system, digest);
    let deviations = priors::deviations(nominal, &settings.ratings);
    let bodies = Bodies { nominal, settings, sensors: sensors.clone(), deviations };
    let window = || sensing::window(system, digest, nominal, &sensors);
    let fit = Fit::new(system, digest, bodies, nominal.weights(), window);
    fit.filter(|fit| !fit.design().states.is_empty())
}

impl<'a> ArmFit<'a> {
    /// The same labels, with nothing fitted, at the URDF of `nominal`.
    pub fn anew(&self, nominal: &'a Arm) -> Self {
        let mut fit = self.clone();
        fit.centre.fill(0.0);
        fit.posterior.mean.fill(0.0);
        fit.kind.nominal = nominal;
        fit.kind.deviations = priors::deviations(nominal, &self.kind.settings.ratings);
        fit
    }
}

impl Kind for Bodies<'_> {
    const STEPS: usize = 12;
    const ROUNDS: usize = 1;

    fn labels(fit: &Fit<Self>) -> Labels {
        Labels::new(EffortLabels::new(
            fit.kind.nominal.with_weights(&fit.centre),
            &fit.kind.sensors,
        ))
    }

    fn deviations(&self) -> Vec<f64> {
        self.deviations.clone()
    }

    fn floor(&self, joint: usize, _: &Row) -> f64 {
        NOISE_FLOOR.powi(2) * self.settings.ratings[joint].effort.powi(2)
    }

    fn step(Fit { kind, centre, posterior, .. }: &mut Fit<Self>) -> bool {
        let first = priors::deviations(kind.nominal, &kind.settings.ratings);
        let mut has_moved = false;
        for (k, variance) in posterior.variances().into_iter().enumerate() {
            let step = std::mem::take(&mut posterior.mean[k]);
            has_moved |= step.abs() > CONVERGED * kind.deviations[k];
            centre[k] += step;
            let square = (centre[k].powi(2) + variance) / first[k].powi(2);
            kind.deviations[k] = first[k] * widening(square).sqrt();
        }
        has_moved
    }

    /// That of the weights themselves, with its mean on an arm that could exist.
    fn stored(fit: &Fit<Self>, mut posterior: WeightPosterior) -> Result<WeightPosterior> {
        posterior.mean.iter_mut().zip(&fit.centre).for_each(|(mean, centre)| *mean += centre);
        posterior.mean = project(fit.kind.nominal, &posterior).ok_or_else(singular)?;
        Ok(posterior)
    }

    /// Its noise is that of the raw readings, since validation, the rehearsal and the alarm deal with those.
    fn structure(fit: &Fit<Self>, mean: &[f64]) -> Result<(Structure, Vec<Vec<f64>>)> {
        let design = fit.design_of(Labels::new(RateLabeller::of_arm(fit.kind.nominal, mean)));
        (!design.states.is_empty()).then_some(()).ok_or_else(singular)?;
        let noise = |row: &Row| noise::fit(&row.conditions, &row.residuals(mean), row.floor());
        let structure = Structure {
            noise: design.rows.iter().map(noise).collect(),
            input_lag: fit.timing.lag,
            support: support::spread(&design.states),
            arm: Some(fit.kind.nominal.clone()),
            ..Structure::default()
        };
        Ok((structure, design.states))
    }
}
