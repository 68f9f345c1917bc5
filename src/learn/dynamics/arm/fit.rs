//! Fits an arm on a digest: Gauss–Newton steps, since a motor's gain multiplies the other weights,
//! around iteratively reweighted least squares.

use nalgebra::DMatrix;

use super::labels::{EffortLabels, weights_of};
use super::priors;
use super::sensing::SensorNoise;
use crate::data::{Digest, Timing};
use crate::error::Result;
use crate::gp::{NormalEquations, WeightPosterior};
use crate::learn::consistency::project;
use crate::learn::dynamics::design::{Design, Row};
use crate::learn::dynamics::fit::{self, singular};
use crate::learn::dynamics::latency::Timed;
use crate::learn::dynamics::noise;
use crate::learn::dynamics::priors::widening;
use crate::model::dynamics::{DynamicsModel, RateLabeller, RateNoise, Structure};
use crate::model::support;
use crate::robot::arm::Arm;
use crate::system::{ArmSettings, System};

const MAX_STEPS: usize = 12;
/// The steps end when no weight moves by this share of its prior's deviation.
const CONVERGED: f64 = 0.02;
/// The least noise, as a share of a joint's effort limit. A window's mean state is about that exact.
const NOISE_FLOOR: f64 = 1e-4;

#[derive(Clone)]
pub struct ArmFit<'a> {
    pub system: &'a System,
    pub digest: &'a Digest,
    pub nominal: &'a Arm,
    pub settings: &'a ArmSettings,
    pub sensors: &'a [SensorNoise],
    pub timing: Timing,
    /// The seconds at the start of each stretch that give no label.
    pub history: f64,
    /// The weights that the labels are linearised around.
    pub centre: Vec<f64>,
    pub deviations: Vec<f64>,
    /// Of each joint's effort, or empty before the first fit.
    pub noise: Vec<RateNoise>,
    /// Of the weights less their centre.
    posterior: WeightPosterior,
    /// −ln marginal likelihood, by Laplace's approximation and up to a constant.
    pub cost: f64,
}

impl<'a> ArmFit<'a> {
    /// At the nominal arm. `None` if the digest gives no label.
    pub fn new(
        system: &'a System,
        digest: &'a Digest,
        sensors: &'a [SensorNoise],
        timing: Timing,
        history: f64,
    ) -> Option<Self> {
        let (nominal, settings) = system.require_arm("").ok()?;
        let centre = vec![0.0; nominal.weights()];
        let deviations = priors::deviations(nominal, &settings.ratings);
        let posterior = NormalEquations::new(centre.len()).posterior(&centre, &deviations)?;
        let (noise, cost) = (Vec::new(), f64::INFINITY);
        let fit = Self {
            system,
            digest,
            nominal,
            settings,
            sensors,
            timing,
            history,
            centre,
            deviations,
            noise,
            posterior,
            cost,
        };
        (fit.labels() > 0).then_some(fit)
    }

    /// The same labels, with nothing fitted, at the URDF of `nominal`.
    pub fn anew(&self, nominal: &'a Arm) -> Self {
        let mut fit = Self { nominal, ..self.clone() };
        fit.centre.fill(0.0);
        fit.posterior.mean.fill(0.0);
        fit.deviations = priors::deviations(nominal, &self.settings.ratings);
        fit
    }

    pub fn labeller(&self) -> EffortLabels {
        EffortLabels::new(self.nominal.with_weights(&self.centre), self.sensors)
    }

    /// The regression of each joint's command.
    fn rows(&self) -> Vec<Row> {
        let mut labels = self.labeller();
        let mut rows = vec![(Vec::new(), Vec::new()); self.nominal.joints.len()];
        self.digest.windows(self.system, self.timing, self.history, |window| {
            for (balance, (values, conditions)) in
                labels.of(window).into_iter().flatten().zip(&mut rows)
            {
                values.extend(&balance.column);
                conditions.push(balance.conditions);
            }
        });
        let row = |(joint, (values, conditions)): (usize, (Vec<f64>, Vec<_>))| {
            let weights = weights_of(self.nominal, joint);
            let values = DMatrix::from_vec(weights.len() + 1, conditions.len(), values);
            Row { weights, values, conditions, power: self.settings.ratings[joint].effort.powi(2) }
        };
        rows.into_iter().enumerate().map(row).collect()
    }

    /// The posterior, of the weights less their centre, from the sums over some labels.
    fn solve(&self, normal: &NormalEquations) -> Result<WeightPosterior> {
        let means: Vec<_> = self.centre.iter().map(|centre| -centre).collect();
        normal.posterior(&means, &self.deviations).ok_or_else(singular)
    }

    /// The posterior of the weights themselves, with its mean on an arm that could exist.
    pub fn consistent(&self, normal: &NormalEquations) -> Result<WeightPosterior> {
        self.projected(self.solve(normal)?)
    }

    fn projected(&self, mut posterior: WeightPosterior) -> Result<WeightPosterior> {
        posterior.mean.iter_mut().zip(&self.centre).for_each(|(mean, centre)| *mean += centre);
        posterior.mean = project(self.nominal, &posterior).ok_or_else(singular)?;
        Ok(posterior)
    }

    /// Of a model with the weights `mean`, and the states of the data. Its noise is that of the raw
    /// readings, since validation, the rehearsal and the alarm deal with those.
    pub fn structure(&self, mean: &[f64]) -> Result<(Structure, Vec<Vec<f64>>)> {
        let labeller = RateLabeller::of_arm(self.nominal, mean);
        let design = Design::new(self.system, self.digest, labeller, self.timing, self.history);
        (!design.states.is_empty()).then_some(()).ok_or_else(singular)?;
        let noise = |row: &Row| {
            let floor = (fit::NOISE_FLOOR.powi(2) * row.power).max(1e-24);
            noise::fit(&row.conditions, &row.residuals(mean), floor)
        };
        let structure = Structure {
            noise: design.rows.iter().map(noise).collect(),
            input_lag: self.timing.lag,
            support: support::spread(&design.states),
            arm: Some(self.nominal.clone()),
            ..Structure::default()
        };
        Ok((structure, design.states))
    }

    /// Alternates between the noise and the weights.
    pub fn regress(&mut self, rounds: usize) -> Result<()> {
        let rows = self.rows();
        (!rows[0].conditions.is_empty()).then_some(()).ok_or_else(singular)?;
        for _ in 0..rounds {
            let mut normal = NormalEquations::new(self.centre.len());
            self.noise.clear();
            for (joint, row) in rows.iter().enumerate() {
                let residuals = row.residuals(&self.posterior.mean);
                self.noise.push(noise::fit(
                    &row.conditions,
                    &residuals,
                    NOISE_FLOOR.powi(2) * row.power,
                ));
                let innovations = row.innovations(self.noise[joint], &self.posterior.mean);
                let white = row.whiten(&innovations, row.values.clone());
                normal.add(&row.weights, &(&white * white.transpose()));
            }
            self.posterior = self.solve(&normal)?;
        }
        let mean = &self.posterior.mean;
        let innovations =
            rows.iter().zip(&self.noise).flat_map(|(row, &noise)| row.innovations(noise, mean));
        let distance = |k: usize| ((self.centre[k] + mean[k]) / self.deviations[k]).powi(2) / 2.0;
        self.cost = innovations.map(|innovation| innovation.cost()).sum::<f64>()
            + (0..mean.len()).map(distance).sum::<f64>()
            + self.posterior.information_gain;
        Ok(())
    }
}

impl Timed for ArmFit<'_> {
    fn context(&self) -> (&System, &Digest) {
        (self.system, self.digest)
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn set_timing(&mut self, timing: Timing) {
        self.timing = timing;
    }

    fn set_history(&mut self, history: f64) {
        self.history = history;
    }

    fn labels(&self) -> usize {
        self.rows()[0].conditions.len()
    }

    fn model(&self) -> Result<DynamicsModel> {
        let posterior = self.projected(self.posterior.clone())?;
        Ok(DynamicsModel { structure: self.structure(&posterior.mean)?.0, posterior })
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn refit(&mut self) -> Result<()> {
        self.regress(1)
    }

    fn converge(&mut self) -> Result<()> {
        let first = priors::deviations(self.nominal, &self.settings.ratings);
        for _ in 0..MAX_STEPS {
            self.regress(2)?;
            let mut has_moved = false;
            for (k, variance) in self.posterior.variances().into_iter().enumerate() {
                let step = std::mem::take(&mut self.posterior.mean[k]);
                has_moved |= step.abs() > CONVERGED * self.deviations[k];
                self.centre[k] += step;
                let square = (self.centre[k].powi(2) + variance) / first[k].powi(2);
                self.deviations[k] = first[k] * widening(square).sqrt();
            }
            if !has_moved {
                break;
            }
        }
        self.regress(1)
    }
}
