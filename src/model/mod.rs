//! A learned model, of the dynamics or of the CLF's decay, and its file.

mod certificate;
pub mod dynamics;
mod encoding;
mod error;
mod file;
mod fingerprint;
mod format1;
mod format2;
mod predict;
pub mod support;
#[cfg(test)]
pub(crate) mod tests;

pub use certificate::{Certificate, CertifiedTask};
pub use encoding::{DecayPredictor, Encoder, Encoding};
pub use error::ModelError;
pub use file::MAX_MODEL_BYTES;
pub use fingerprint::Fingerprint;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, ensure};
use crate::gp::Posterior;
use crate::robot::arm::Arm;
use crate::robot::{Dynamics, Robot};
use crate::system::System;
use dynamics::{DynamicsModel, Finding};

/// What was learned about a robot's error from its data.
///
/// A model of the dynamics belongs to the robot's states, inputs and nominal dynamics, and serves
/// every goal and CLF. A model of the decay, as in the paper, also belongs to one goal and CLF.
#[derive(Debug, Clone)]
pub struct Model {
    id: String,
    pub(crate) fingerprint: Fingerprint,
    pub(crate) residual: Residual,
    pub(crate) provenance: Provenance,
    pub(crate) certificate: Option<Certificate>,
    pub(crate) verdict: Option<Verdict>,
    pub(crate) warnings: Vec<String>,
}

#[derive(Debug, Clone)]
pub enum Residual {
    Decay(Box<DecayModel>),
    Dynamics(Box<DynamicsModel>),
}

/// Δ(x, u), the error of the nominal model's V̇.
#[derive(Debug, Clone)]
pub struct DecayModel {
    pub encoding: Encoding,
    /// For GP-CLF-SOCP.
    pub posterior: Posterior,
    /// The same labels regressed on the state alone, for the GP-CLF-QP baseline. It is a prior
    /// until the study has fitted it.
    pub drift: Posterior,
    /// States that are spread over the data. A file need not have any.
    pub support: Vec<Vec<f64>>,
}

/// What validation decided when a model was trained.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    /// Why it should not run.
    pub objection: Option<String>,
}

/// How a model's labels were made. Whatever compares z with the model must make them the same way.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Labelling {
    /// Seconds from a command to its effect.
    pub input_delay: f64,
    /// The seconds that one label spans; zero for a single step.
    pub window: f64,
}

#[cfg(any(test, fuzzing))]
impl Labelling {
    /// The paper's labels: one step, and no delay.
    pub const PLAIN: Self = Self { input_delay: 0.0, window: 0.0 };
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Provenance {
    /// The number of labels.
    pub samples: u64,
    /// The largest V at any label. Zero for a model of the dynamics, which knows no V.
    pub largest_v: f64,
    pub labelling: Labelling,
}

impl Model {
    pub(crate) fn new(system: &System, residual: Residual, provenance: Provenance) -> Result<Self> {
        let (n, m) = (system.robot.states.len(), system.robot.inputs.len());
        // What could not be read back must not be written.
        let (is_finite, fingerprint) = match &residual {
            Residual::Decay(model) => (model.posterior.is_finite(), Fingerprint::of(system)),
            Residual::Dynamics(model) => (
                model.posterior.is_finite()
                    && model.structure.is_valid(n, m)
                    && (system.arm.is_none() || model.structure.drives.is_valid(m)),
                Fingerprint::of_robot(&system.name, &system.robot),
            ),
        };
        if !is_finite {
            return Err(Error::failed(
                "the model is not finite; check the data and the hyperparameters for huge values",
            ));
        }
        Ok(Self::assemble(fingerprint, residual, provenance, None, None))
    }

    fn assemble(
        fingerprint: Fingerprint,
        residual: Residual,
        provenance: Provenance,
        certificate: Option<Certificate>,
        verdict: Option<Verdict>,
    ) -> Self {
        let warnings = verdict.iter().filter_map(|verdict| verdict.objection.clone()).collect();
        let id = file::identify(&residual);
        Self { id, fingerprint, residual, provenance, certificate, verdict, warnings }
    }

    pub(crate) fn decay(&self) -> Option<&DecayModel> {
        if let Residual::Decay(model) = &self.residual { Some(model) } else { None }
    }

    pub(crate) fn dynamics(&self) -> Option<&DynamicsModel> {
        if let Residual::Dynamics(model) = &self.residual { Some(model) } else { None }
    }

    pub(crate) fn basis_points(&self) -> usize {
        match &self.residual {
            Residual::Decay(model) => model.posterior.basis.count(),
            Residual::Dynamics(model) => model.structure.basis_points(),
        }
    }

    /// The states on which its prediction of the rates of `rows` may depend.
    pub(crate) fn features(&self, rows: &[usize]) -> Vec<usize> {
        match &self.residual {
            Residual::Decay(model) => model.encoding.features.clone(),
            Residual::Dynamics(model) => model.structure.features(rows),
        }
    }

    pub(crate) fn information_gain(&self) -> f64 {
        match &self.residual {
            Residual::Decay(model) => model.posterior.information_gain,
            Residual::Dynamics(model) => model.posterior.information_gain,
        }
    }

    /// Seconds from a command to the middle of its effect: the delay and the lag together.
    pub fn latency(&self) -> f64 {
        let lag = self.dynamics().map_or(0.0, |model| model.structure.input_lag);
        self.provenance.labelling.input_delay + lag
    }

    /// Each parameter, gain, friction and delay that a model of the dynamics has learned. A model of
    /// the decay has none.
    pub fn learned(&self) -> &[Finding] {
        self.dynamics().map_or(&[], |model| &model.structure.findings)
    }

    /// The names of the states and of the inputs that it was trained on.
    pub fn names(&self) -> (Vec<&str>, Vec<&str>) {
        let Fingerprint { states, inputs, .. } = &self.fingerprint;
        (states.iter().map(String::as_str).collect(), inputs.iter().map(String::as_str).collect())
    }

    /// A short hash of the posterior.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Whether validation found it fit to run, as `retrain` decides. `None` if its file does not say.
    pub fn accepted(&self) -> Option<bool> {
        self.verdict.as_ref().map(|verdict| verdict.objection.is_none())
    }

    /// What training had to say of the data, and then why the model is not accepted, if it is not.
    /// A file keeps only the latter.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Fails, and says what differs, if the model was made for another system.
    pub(crate) fn require_system(&self, system: &System) -> Result<()> {
        let own = self.dynamics().and_then(|model| model.structure.arm.as_ref());
        self.fingerprint.require_match(
            &match (&self.residual, own, system.robot.dynamics.arm()) {
                (Residual::Decay(_), ..) => Fingerprint::of(system),
                // The rotors are a guess, which may change with the effort limits. A model keeps its own.
                (_, Some(own), Some(arm)) if own.joints.len() == arm.joints.len() => {
                    let dynamics =
                        Dynamics::Arm(Arm { drives: own.drives.clone(), ..arm.clone() }.into());
                    Fingerprint::of_robot(&system.name, &Robot { dynamics, ..system.robot.clone() })
                }
                _ => Fingerprint::of_robot(&system.name, &system.robot),
            },
        )?;
        let (name, difference) = (self.fingerprint.name.clone(), error::Difference::Dynamics);
        ensure!(
            own.is_some() == system.arm.is_some(),
            ModelError::OtherSystem { name, difference }
        );
        Ok(())
    }

    /// Reads a model file, and checks that it was made for `system`.
    pub(crate) fn load_for(path: &std::path::Path, system: &System) -> Result<Self> {
        let model = Self::load(path)?;
        model.require_system(system).map_err(|error| error.within(path.display()))?;
        Ok(model)
    }

    /// The β that the system file asks for, with this model.
    pub(crate) fn beta(&self, system: &System) -> f64 {
        system.controller.beta.value(self.provenance.samples, self.information_gain())
    }
}
