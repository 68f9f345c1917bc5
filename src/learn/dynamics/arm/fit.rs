//! The fit of an arm. It takes Gauss–Newton steps, since a motor's gain multiplies the other weights.

use nalgebra::DVector;

use super::labels::EffortLabels;
use super::priors::priors;
use super::sensing::{self, SensorNoise};
use crate::data::Digest;
use crate::error::Result;
use crate::gp::{NormalEquations, WeightPosterior};
use crate::learn::consistency::project;
use crate::learn::dynamics::design::{Design, Labels, Row};
use crate::learn::dynamics::fit::{Fit, Kind, singular};
use crate::learn::dynamics::priors::{Prior, Scaling};
use crate::model::dynamics::{Drives, DynamicsModel, FrictionCurves, RateNoise, Structure};
use crate::model::support;
use crate::robot::arm::{self, Arm, Mechanics, Span};
use crate::system::{ArmSettings, System};

/// The least noise, as a share of a joint's efforts. A window's mean state is about that exact.
const NOISE_FLOOR: f64 = 1e-4;

/// The seconds over which an error in the efforts is taken to act, against inertia and viscous friction.
const LASTING: f64 = 0.05;

pub type ArmFit<'a> = Fit<'a, Bodies<'a>>;

#[derive(Clone)]
pub struct Bodies<'a> {
    /// The URDF's, with the kinds of term that it is fitted with.
    pub nominal: Arm,
    pub settings: &'a ArmSettings,
    pub sensors: Vec<SensorNoise>,
    pub velocity_lag: f64,
    /// States that are spread over the data.
    pub support: Vec<Vec<f64>>,
}

/// At the `urdf`'s arm, with every kind of term that it could have. `None` if the digest gives no label.
pub fn start<'a>(system: &'a System, digest: &'a Digest, urdf: &Arm) -> Option<ArmFit<'a>> {
    let settings = system.arm.as_ref()?;
    let (sensors, velocity_lag) = SensorNoise::measure(system, digest);
    let window = sensing::window(system, digest, urdf, &sensors);
    let bodies =
        Bodies { nominal: urdf.clone(), settings, sensors, velocity_lag, support: Vec::new() };
    let mut fit = Fit::new(system, digest, bodies, urdf.weights(), || window)?;
    let states = Some(fit.design().states).filter(|states| !states.is_empty())?;
    let span = |(j, rating): (usize, &crate::robot::urdf::Rating)| {
        Span::of(states.iter().map(|state| state[j]).collect(), rating.wraps)
    };
    let spans = settings.ratings.iter().enumerate().map(span).collect();
    let nominal = Arm { kinds: arm::Kind::offered(urdf, spans), ..urdf.clone() };
    fit.priors = priors(&nominal, &settings.ratings, false);
    fit.centre = vec![0.0; nominal.weights()];
    fit.posterior = fit.unknown()?;
    (fit.kind.nominal, fit.kind.support) = (nominal, support::spread(&states));
    Some(fit)
}

impl ArmFit<'_> {
    /// Leaves out the kinds that the evidence has switched off.
    pub fn prune(&mut self) -> Result<()> {
        let nominal = &mut self.kind.nominal;
        let (mut kinds, mut kept) = (Vec::new(), Vec::from_iter(0..nominal.textbook_weights()));
        for (kind, places) in nominal.places() {
            if self.priors[places.clone()].iter().all(Prior::is_idle) {
                continue;
            }
            kinds.push(kind.clone());
            for prior in &mut self.priors[places.clone()] {
                if let Scaling::Scaled(first) = &mut prior.scaling {
                    *first -= places.start - kept.len();
                }
            }
            kept.extend(places);
        }
        nominal.kinds = kinds;
        self.priors = kept.iter().map(|&k| self.priors[k]).collect();
        self.centre = kept.iter().map(|&k| self.centre[k]).collect();
        self.posterior = self.unknown().ok_or_else(singular)?;
        self.converge()
    }

    fn unknown(&self) -> Option<WeightPosterior> {
        let size = self.centre.len();
        NormalEquations::new(size).posterior(&vec![0.0; size], &self.deviations())
    }

    /// The weights themselves, for those less the centre.
    pub fn whole(&self, mut posterior: WeightPosterior) -> WeightPosterior {
        posterior.mean.iter_mut().zip(&self.centre).for_each(|(mean, centre)| *mean += centre);
        posterior
    }
}

impl Kind for Bodies<'_> {
    const STEPS: usize = 8;
    const ROUNDS: usize = 1;
    const UPDATES: usize = 4;
    const ERRS_SLOWLY: bool = true;

    fn labels(fit: &Fit<Self>) -> Labels {
        Labels::new(EffortLabels::new(
            &fit.kind.nominal.with_weights(&fit.centre),
            &fit.kind.sensors,
        ))
    }

    fn floor(&self, joint: usize, _: &Row) -> f64 {
        (NOISE_FLOOR * self.settings.ratings[joint].scale).powi(2)
    }

    fn spread(Design { inputs, .. }: &Design, joint: usize) -> f64 {
        DVector::from_iterator(inputs.len(), inputs.iter().map(|y| y[1 + joint]))
            .variance()
            .sqrt()
            .max(1e-100)
    }

    fn recentre(Fit { centre, posterior, .. }: &mut Fit<Self>) {
        centre
            .iter_mut()
            .zip(&mut posterior.mean)
            .for_each(|(it, step)| *it += std::mem::take(step));
    }

    fn feasible(fit: &Fit<Self>, posterior: WeightPosterior) -> Result<WeightPosterior> {
        let whole = fit.whole(posterior);
        let mean = project(&fit.kind.nominal, &whole).ok_or_else(singular)?;
        let mean = mean.iter().zip(&fit.centre).map(|(mean, centre)| mean - centre).collect();
        Ok(WeightPosterior { mean, ..whole })
    }

    /// The noise of its rates is that of the raw readings, and what the efforts' does to the accelerations.
    fn model(fit: &Fit<Self>, posterior: WeightPosterior) -> DynamicsModel {
        let (posterior, Self { nominal, sensors, support, .. }) =
            (fit.whole(posterior), fit.kind.clone());
        let mut mechanics = Mechanics::new(&nominal.with_weights(&posterior.mean));
        let curves = FrictionCurves::new(&nominal, &posterior, &support);
        let least = |[_, (slope, deviation)]: [(f64, f64); 2]| (slope - 2.0 * deviation).max(0.0);
        let damping: Vec<_> = (0..sensors.len()).map(|j| least(curves.line(j))).collect();
        mechanics
            .added
            .iter_mut()
            .zip(&damping)
            .for_each(|(added, slope)| *added = slope * LASTING);
        mechanics.set(&support[0], &support[0]);
        let of_position =
            |it: &SensorNoise| RateNoise { process: it.velocity.max(1e-24), sensor: it.position };
        let of_velocity = |(j, sensor): (usize, &SensorNoise)| {
            let parts = mechanics.mobility(j).iter().zip(&fit.noise);
            let process: f64 =
                parts.map(|(mobility, noise)| mobility * mobility * noise.process).sum();
            RateNoise { process: process.max(1e-24), sensor: sensor.velocity }
        };
        let noise =
            sensors.iter().map(of_position).chain(sensors.iter().enumerate().map(of_velocity));
        let drives = Drives {
            noise: fit.noise.clone(),
            velocity_lag: fit.kind.velocity_lag,
            lag_errors: sensors.iter().map(|sensor| sensor.lag_error).collect(),
            damping,
            margin: None,
        };
        let structure = Structure {
            noise: noise.collect(),
            input_lag: fit.timing.lag,
            support,
            arm: Some(nominal),
            drives,
            ..Structure::default()
        };
        DynamicsModel { structure, posterior }
    }
}
