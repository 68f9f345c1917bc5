//! Makes a model ready for the control thread.

use super::local::{Origin, Prepared, PreparedModel, Residual};
use super::reference::Generator;
use crate::error::{Result, ensure};
use crate::gp::Posterior;
use crate::model::dynamics::{DynamicsModel, FieldPredictor};
use crate::model::{self, Certificate, Encoding, Model, ModelError};
use crate::paper::DecayError;
use crate::robot::Field;
use crate::robot::arm::Mechanics;
use crate::system::System;
use crate::task::Task;

impl PreparedModel {
    /// Prepares `model` for the controllers of `system`.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the model was made for another system.
    pub fn new(system: &System, model: &Model) -> Result<Self> {
        let mut prepared = match &model.residual {
            model::Residual::Decay(decay) => {
                Self::of_decay(system, model, &decay.encoding, &decay.posterior)?
            }
            model::Residual::Dynamics(dynamics) => {
                model.require_system(system)?;
                let mut predictor = FieldPredictor::new(dynamics);
                let (goal, tracked) = (&system.task.goal_state, &system.task.linear.states);
                let is_finite = |column: &[f64]| tracked.iter().all(|&i| column[i].is_finite());
                ensure!(
                    predictor.at(goal).chunks_exact(goal.len()).all(is_finite),
                    ModelError::RatesNotFinite
                );
                let residual = Residual::Dynamics(predictor);
                Self::with_residual(system, model, residual, model.information_gain())
            }
        };
        let limits = Certificate::limits_of(&system.robot.limits);
        let applies = |certificate: &Certificate| {
            let is_for_task =
                |task: &model::CertifiedTask| task.is_for(&learned_task(system, model));
            certificate.limits == limits
                && certificate.task.as_ref().map_or(model.decay().is_some(), is_for_task)
        };
        prepared.0.certificate = model.certificate.clone().filter(applies);
        Ok(prepared)
    }

    /// With one of the posteriors of a model of the decay, and without its certificate.
    pub(crate) fn of_decay(
        system: &System,
        model: &Model,
        encoding: &Encoding,
        posterior: &Posterior,
    ) -> Result<Self> {
        model.require_system(system)?;
        let residual = Residual::Decay(DecayError::new(system, encoding, posterior)?);
        Ok(Self::with_residual(system, model, residual, posterior.information_gain))
    }

    fn with_residual(
        system: &System,
        model: &Model,
        residual: Residual,
        information_gain: f64,
    ) -> Self {
        Self(Box::new(Prepared {
            id: model.id().into(),
            origin: Origin::Trained,
            room: 0.0,
            system: system.digest,
            residual,
            noise: model.dynamics().map(|it| it.structure.noise.clone()).unwrap_or_default(),
            latency: model.latency() + system.period() / 2.0,
            drives: model.dynamics().map(|it| it.structure.drives.clone()).unwrap_or_default(),
            checkpoint: None,
            beta: system.controller.beta.value(model.provenance.samples, information_gain),
            certificate: None,
        }))
    }

    /// `model` has moved on from the one with this id. `latency` is its delay and lag.
    pub(crate) fn adapted(
        system: &System,
        (model, checkpoint): (&DynamicsModel, Option<&Mechanics>),
        (id, origin, room): (&str, Origin, f64),
        latency: f64,
        beta: f64,
    ) -> Self {
        Self(Box::new(Prepared {
            id: id.into(),
            origin,
            room,
            system: system.digest,
            residual: Residual::Dynamics(FieldPredictor::new(model)),
            noise: model.structure.noise.clone(),
            latency: latency + system.period() / 2.0,
            drives: model.structure.drives.clone(),
            checkpoint: checkpoint.cloned(),
            beta,
            certificate: None,
        }))
    }

    /// The model's [`id`](Model::id). One from an [`Adapter`](crate::Adapter) has its checkpoint's,
    /// or an empty one.
    pub fn id(&self) -> &str {
        &self.0.id
    }
}

/// The system's task, with its `auto` states where `model` puts them.
pub fn learned_task(system: &System, model: &Model) -> Task {
    let Some(dynamics) = model.dynamics().filter(|_| !system.task.given.auto.is_empty()) else {
        return system.task.clone();
    };
    let mut generator = Generator::new(system, &system.task.linear);
    generator.adopt(&mut FieldPredictor::new(dynamics), None, false);
    system.task.moved_to(&generator.goal)
}
