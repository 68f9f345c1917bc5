//! A model made ready for the control thread.

use nalgebra::{DMatrix, DVector};

use super::reference::Generator;
use crate::error::{Result, ensure};
use crate::gp::Posterior;
use crate::model::dynamics::{DynamicsModel, FieldPredictor, RateNoise};
use crate::model::{self, Certificate, DecayPredictor, Encoding, Model, ModelError};
use crate::robot::Field;
use crate::system::System;
use crate::task::{BarrierError, Task};

/// A [`Model`] that has been checked against a [`System`], with the work space of its predictions.
///
/// Making one and dropping one allocate. [`Controller::swap_model`](super::Controller::swap_model)
/// does not, so a real-time loop can take one from another thread and hand the old one back.
#[derive(Debug)]
pub struct PreparedModel(pub(crate) Box<Prepared>);

#[derive(Debug)]
pub struct Prepared {
    /// Empty for one that has had no training.
    pub id: String,
    pub origin: Origin,
    /// The digest of its system.
    pub system: u64,
    pub residual: Residual,
    /// Of each state's rate, for a model of the dynamics.
    pub noise: Vec<RateNoise>,
    /// The seconds from a step to the middle of its command's effect.
    pub latency: f64,
    /// The β that the system file asks for.
    pub beta: f64,
    /// The model's certificate, if it assumes this system's input limits, goal and CLF.
    pub certificate: Option<Certificate>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Origin {
    Trained,
    /// From a trained model. It `is_settled` if the robot rests, with no recent surprise.
    Adapted {
        is_settled: bool,
    },
    /// Adapted from the nominal robot. It `is_timed` if the system file gives the delay.
    Prior {
        is_timed: bool,
    },
}

#[derive(Debug)]
pub enum Residual {
    /// With the input that holds the plant at the goal, by the posterior.
    Decay {
        predictor: DecayPredictor,
        trim: Vec<f64>,
    },
    Dynamics(FieldPredictor),
}

impl Prepared {
    pub fn dynamics(&mut self) -> Option<(&mut FieldPredictor, &[RateNoise])> {
        match &mut self.residual {
            Residual::Dynamics(predictor) => Some((predictor, &self.noise)),
            Residual::Decay { .. } => None,
        }
    }
}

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
                Self::with_residual(
                    system,
                    model,
                    Residual::Dynamics(predictor),
                    model.information_gain(),
                )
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
        if let Some(barrier) = system.barriers.list.first() {
            return Err(BarrierError::NeedsDynamics(barrier.name.clone()).into());
        }
        let mut predictor = DecayPredictor::new(encoding, posterior);
        let trim = learn_trim(system, &mut predictor)?;
        Ok(Self::with_residual(
            system,
            model,
            Residual::Decay { predictor, trim },
            posterior.information_gain,
        ))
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
            system: system.digest,
            residual,
            noise: model.dynamics().map(|it| it.structure.noise.clone()).unwrap_or_default(),
            latency: model.latency() + system.period() / 2.0,
            beta: system.controller.beta.value(model.provenance.samples, information_gain),
            certificate: None,
        }))
    }

    /// `model` has moved on from the one with this id. `latency` is its delay and lag.
    pub(crate) fn adapted(
        system: &System,
        model: &DynamicsModel,
        (id, origin): (&str, Origin),
        latency: f64,
        beta: f64,
    ) -> Self {
        Self(Box::new(Prepared {
            id: id.into(),
            origin,
            system: system.digest,
            residual: Residual::Dynamics(FieldPredictor::new(model)),
            noise: model.structure.noise.clone(),
            latency: latency + system.period() / 2.0,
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

/// At the goal ∇V is zero, so the gradient in x of V̇(x, u) is V's Hessian times ẋ. The trim is
/// the allowed input that makes this ẋ least, with V̇_nominal + μ for V̇.
fn learn_trim(system: &System, predictor: &mut DecayPredictor) -> Result<Vec<f64>> {
    let (tracked, mut nominal) = (&system.task.linear.states, system.nominal());
    let mut gradient = DMatrix::zeros(tracked.len(), 1 + system.robot.inputs.len());
    for (row, &index) in tracked.iter().enumerate() {
        let step = 1e-5 * system.task.goal_state[index].abs().max(1.0);
        for offset in [step, -step] {
            let mut state = system.task.goal_state.clone();
            state[index] += offset;
            let lie = nominal.lie(&state);
            let prediction = predictor.predict(&state, lie.gradient);
            let finite =
                prediction.mean.iter().chain(&prediction.covariance).all(|value| value.is_finite());
            ensure!(finite, ModelError::NotFiniteAtGoal);
            for (column, nominal) in lie.derivative.iter().enumerate() {
                gradient[(row, column)] +=
                    (nominal + prediction.mean.get(column).unwrap_or(&0.0)) / (2.0 * offset);
            }
        }
    }
    // A CLF that is flat to second order says nothing of ẋ, and keeps the nominal trim.
    let nominal = &system.task.linear.trim;
    let Some(hessian) = (&system.task.clf.matrix * 2.0).cholesky() else {
        return Ok(nominal.clone());
    };
    let rate = hessian.solve(&gradient);
    let drift: DVector<f64> = -rate.column(0);
    Ok(system.robot.limits.least_squares(&rate.remove_column(0), &drift, nominal))
}
