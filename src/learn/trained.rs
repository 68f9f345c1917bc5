//! What either learner gives: a model, and the reasons to run it or not.

use std::collections::BTreeMap;

use super::checks::Implausible;
use super::rehearsal::{Mishap, rehearse};
use super::{Objection, Validation};
use crate::error::Result;
use crate::model::Model;
use crate::system::{Check, System};

#[derive(Debug, Clone)]
pub struct Trained {
    pub model: Model,
    /// Of the labels that the hyperparameters were fitted on; `None` if they were given.
    pub log_likelihood: Option<f64>,
    /// `None` if there were too few labels to hold some out. The model itself has seen them all.
    pub validation: Option<Validation>,
    /// What was not used, by reason.
    pub dropped: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
    /// What is wrong with the data themselves.
    pub fault: Option<Implausible>,
    /// For a model of the decay, the fit of the physics terms that the checks made, if they did.
    pub physics: Option<Model>,
    /// What went wrong in the rehearsal, if there was one.
    pub mishap: Option<Mishap>,
}

impl Trained {
    /// Fails, with the figures, unless the data, their held-out part and the rehearsal show that
    /// the model is fit to run.
    pub fn approve(&self) -> Result<(), Objection> {
        self.fault.clone().map_or(Ok(()), |fault| Err(Objection::Data { fault }))?;
        let samples = self.model.provenance.samples;
        self.validation.as_ref().ok_or(Objection::TooFewSamples(samples))?.approve()?;
        self.mishap.clone().map_or(Ok(()), |mishap| Err(Objection::Rehearsal(mishap)))
    }

    /// Sets the model against `running` in closed loop, unless it is refused already.
    pub fn rehearse(&mut self, system: &System, running: Option<&Model>) -> Result<()> {
        if self.approve().is_ok() && system.learning.makes(Check::Rehearsal) {
            let physics = self.physics.as_ref().unwrap_or(&self.model);
            self.mishap = rehearse(system, physics, &self.model, running)?;
        }
        Ok(())
    }
}

/// A warning, if a basis of `points` could not grow past its `limit`.
pub fn full_basis(points: usize, limit: usize) -> Option<String> {
    (points > 0 && points >= limit).then(|| {
        format!(
            "the basis is full at {points} points, so the model is less sure than the data allow: raise \
             `learning.max_points`, or name fewer `learning.features`"
        )
    })
}
