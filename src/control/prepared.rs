//! A model made ready for the control thread.

use nalgebra::{DMatrix, DVector};

use crate::error::{Result, ensure};
use crate::gp::Posterior;
use crate::model::{Certificate, DecayPredictor, Model, ModelError};
use crate::system::System;

/// A [`Model`] that has been checked against a [`System`], with the work space of its predictions.
///
/// Making one and dropping one allocate. [`Controller::swap_model`](super::Controller::swap_model)
/// does not, so a real-time loop can take one from another thread and hand the old one back.
#[derive(Debug)]
pub struct PreparedModel(pub(crate) Box<Prepared>);

#[derive(Debug)]
pub struct Prepared {
    pub id: String,
    /// The digest of its system.
    pub system: u64,
    pub predictor: DecayPredictor,
    /// The input that holds the plant at the goal, by the posterior.
    pub trim: Vec<f64>,
    /// The β that the system file asks for.
    pub beta: f64,
    /// The model's certificate, if it assumes this system's input limits.
    pub certificate: Option<Certificate>,
}

impl PreparedModel {
    /// Prepares `model` for the controllers of `system`.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the model was made for another system.
    pub fn new(system: &System, model: &Model) -> Result<Self> {
        let mut prepared = Self::with_posterior(system, model, &model.posterior)?;
        let limits = Certificate::limits_of(&system.robot.limits);
        prepared.0.certificate = model.certificate.clone().filter(|c| c.limits == limits);
        Ok(prepared)
    }

    /// With another of the model's posteriors, and so without its certificate.
    pub(crate) fn with_posterior(
        system: &System,
        model: &Model,
        posterior: &Posterior,
    ) -> Result<Self> {
        model.require_system(system)?;
        let mut prepared = Box::new(Prepared {
            id: model.id().into(),
            system: system.digest,
            predictor: DecayPredictor::new(&model.encoding, posterior),
            trim: system.task.linear.trim.clone(),
            beta: model.beta_with(posterior, system.controller.beta),
            certificate: None,
        });
        prepared.learn_trim(system)?;
        Ok(Self(prepared))
    }

    /// The model's [`id`](Model::id).
    pub fn id(&self) -> &str {
        &self.0.id
    }
}

impl Prepared {
    /// At the goal ∇V is zero, so the gradient in x of V̇(x, u) is V's Hessian times ẋ. The trim is
    /// the allowed input that makes this ẋ least, with V̇_nominal + μ for V̇.
    fn learn_trim(&mut self, system: &System) -> Result<()> {
        let (tracked, mut nominal) = (&system.task.linear.states, system.nominal());
        let mut gradient = DMatrix::zeros(tracked.len(), 1 + system.robot.inputs.len());
        for (row, &index) in tracked.iter().enumerate() {
            let step = 1e-5 * system.task.goal_state[index].abs().max(1.0);
            for offset in [step, -step] {
                let mut state = system.task.goal_state.clone();
                state[index] += offset;
                let lie = nominal.lie(&state);
                let prediction = self.predictor.predict(&state, lie.gradient);
                let finite = prediction
                    .mean
                    .iter()
                    .chain(&prediction.covariance)
                    .all(|value| value.is_finite());
                ensure!(finite, ModelError::NotFiniteAtGoal);
                for (column, nominal) in lie.derivative.iter().enumerate() {
                    gradient[(row, column)] +=
                        (nominal + prediction.mean.get(column).unwrap_or(&0.0)) / (2.0 * offset);
                }
            }
        }
        // A CLF that is flat to second order says nothing of ẋ, and keeps the nominal trim.
        if let Some(hessian) = (&system.task.clf.matrix * 2.0).cholesky() {
            let rate = hessian.solve(&gradient);
            let drift: DVector<f64> = -rate.column(0);
            self.trim = system.robot.limits.least_squares(
                &rate.remove_column(0),
                &drift,
                &system.task.linear.trim,
            );
        }
        Ok(())
    }
}
