//! Formats 2 and 3: a model of the dynamics. Format 2 has fewer kinds of term, and no `drives`.

use serde::{Deserialize, Serialize};

use super::dynamics::{Drives, DynamicsModel, Finding, RateNoise, Structure};
use super::error::Damage;
use super::file::take;
use super::{Certificate, Fingerprint, Model, Provenance, Residual, Verdict};
use crate::error::ensure;
use crate::gp::WeightPosterior;
use crate::robot::arm::Arm;
use crate::robot::{MAX_INPUTS, MAX_STATES};

#[derive(Serialize, Deserialize)]
pub struct Header {
    system: Fingerprint,
    provenance: Provenance,
    certificate: Option<Certificate>,
    verdict: Option<Verdict>,
    information_gain: f64,
    dynamics: Kind,
}

/// How the robot is described. A later release can add a kind without a new format.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Equations(Box<Structure>),
    Arm {
        nominal: Box<Arm>,
        #[serde(default)]
        drives: Box<Drives>,
        noise: Vec<RateNoise>,
        input_lag: f64,
        findings: Vec<Finding>,
        support: Vec<Vec<f64>>,
    },
}

impl From<Structure> for Kind {
    fn from(structure: Structure) -> Self {
        match structure {
            Structure {
                arm: Some(nominal), drives, noise, input_lag, findings, support, ..
            } => Self::Arm {
                nominal: nominal.into(),
                drives: drives.into(),
                noise,
                input_lag,
                findings,
                support,
            },
            _ => Self::Equations(Box::new(structure)),
        }
    }
}

impl From<Kind> for Structure {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Equations(structure) => *structure,
            Kind::Arm { nominal, drives, noise, input_lag, findings, support } => Self {
                arm: Some(*nominal),
                drives: *drives,
                noise,
                input_lag,
                findings,
                support,
                ..Self::default()
            },
        }
    }
}

pub fn numbers(model: &DynamicsModel) -> Vec<f64> {
    [&model.posterior.mean[..], &model.posterior.factor].concat()
}

impl Header {
    pub fn of(model: &Model, dynamics: &DynamicsModel) -> Self {
        Self {
            system: model.fingerprint.clone(),
            provenance: model.provenance,
            certificate: model.certificate.clone(),
            verdict: model.verdict.clone(),
            information_gain: dynamics.posterior.information_gain,
            dynamics: dynamics.structure.clone().into(),
        }
    }

    pub fn read(self, numbers: &mut &[u8]) -> Result<Model, Damage> {
        let mut structure = Structure::from(self.dynamics);
        let (states, inputs) = (self.system.states.len(), self.system.inputs.len());
        ensure!(
            (1..=MAX_STATES).contains(&states) && (1..=MAX_INPUTS).contains(&inputs),
            Damage::Dimensions { states: MAX_STATES, inputs: MAX_INPUTS }
        );
        ensure!(
            structure.is_valid(states, inputs) && self.information_gain >= 0.0,
            Damage::Structure
        );
        let size = structure.weights();
        let posterior = WeightPosterior {
            mean: take(numbers, size)?,
            factor: take(numbers, size * (size + 1) / 2)?,
            information_gain: self.information_gain,
        };
        if let Some(arm) = structure.arm.as_ref().map(|arm| arm.with_weights(&posterior.mean)) {
            ensure!(arm.is_consistent(), Damage::Inertias);
            if structure.drives.noise.is_empty() {
                let usual = structure.support.first().cloned().unwrap_or(vec![0.0; states]);
                structure.drives = Drives::of_rates(&arm, &structure.noise, &usual);
            }
            ensure!(structure.drives.is_valid(inputs), Damage::Structure);
        }
        let residual = Residual::Dynamics(Box::new(DynamicsModel { structure, posterior }));
        Ok(Model::assemble(self.system, residual, self.provenance, self.certificate, self.verdict))
    }
}
