//! A learned model of the CLF's decay, and its file.

mod certificate;
mod encoding;
mod error;
mod file;
mod fingerprint;
#[cfg(test)]
pub(crate) mod tests;

pub use certificate::Certificate;
pub use encoding::{DecayPredictor, Encoder, Encoding};
pub use error::ModelError;
pub use file::MAX_MODEL_BYTES;
pub use fingerprint::Fingerprint;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::gp::Posterior;
use crate::system::{Beta, System};

/// What was learned about Δ(x, u), the error of the nominal model's V̇.
///
/// A model belongs to one system's states, inputs, nominal dynamics, goal and CLF.
#[derive(Debug, Clone)]
pub struct Model {
    id: String,
    pub(crate) fingerprint: Fingerprint,
    pub(crate) encoding: Encoding,
    /// Δ(x, u), for GP-CLF-SOCP.
    pub(crate) posterior: Posterior,
    /// The same labels regressed on the state alone, for the GP-CLF-QP baseline. It is a
    /// prior until the study has fitted it.
    pub(crate) drift: Posterior,
    pub(crate) provenance: Provenance,
    pub(crate) certificate: Option<Certificate>,
    pub(crate) verdict: Option<Verdict>,
    pub(crate) warnings: Vec<String>,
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
    /// The largest V at any label.
    pub largest_v: f64,
    pub labelling: Labelling,
}

impl Model {
    pub(crate) fn new(
        system: &System,
        posterior: Posterior,
        provenance: Provenance,
    ) -> Result<Self> {
        // What could not be read back must not be written.
        if !posterior.is_finite() {
            return Err(Error::failed(
                "the model is not finite; check the data and the hyperparameters for huge values",
            ));
        }
        Ok(Self {
            id: file::identify(&posterior),
            fingerprint: Fingerprint::of(system),
            encoding: Encoding::of(system),
            drift: posterior.prior_of_drift(),
            posterior,
            provenance,
            certificate: None,
            verdict: None,
            warnings: Vec::new(),
        })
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
        self.fingerprint.require_match(&Fingerprint::of(system))
    }

    /// Reads a model file, and checks that it was made for `system`.
    pub(crate) fn load_for(path: &std::path::Path, system: &System) -> Result<Self> {
        let model = Self::load(path)?;
        model.require_system(system).map_err(|error| error.within(path.display()))?;
        Ok(model)
    }

    /// The β that the system file asks for, with this model.
    pub(crate) fn beta(&self, system: &System) -> f64 {
        self.beta_with(&self.posterior, system.controller.beta)
    }

    pub(crate) fn beta_with(&self, posterior: &Posterior, beta: Beta) -> f64 {
        beta.value(self.provenance.samples, posterior.information_gain)
    }
}
