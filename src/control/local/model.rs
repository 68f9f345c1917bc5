//! The model in use: a learned one, or else the nominal robot.

use crate::model::Certificate;
use crate::model::dynamics::{Drives, FieldPredictor, RateNoise};
use crate::paper::DecayError;
use crate::robot::arm::{MAX_JOINTS, Mechanics, PerJoint};
use crate::robot::{Evaluator, Field};

/// A [`Model`](crate::Model) that has been checked against a [`System`](crate::System), with the work space of its predictions.
///
/// Making one and dropping one allocate. [`Controller::swap_model`](crate::Controller::swap_model)
/// does not, so a real-time loop can take one from another thread and hand the old one back.
#[derive(Debug)]
pub struct PreparedModel(pub(crate) Box<Prepared>);

#[derive(Debug)]
pub struct Prepared {
    /// Empty for one that has had no training.
    pub id: String,
    pub origin: Origin,
    /// The share of the inputs' limits that the observer may carry beside a model that adapts.
    pub room: f64,
    /// The digest of its system.
    pub system: u64,
    pub residual: Residual,
    /// Of each state's rate, for a model of the dynamics.
    pub noise: Vec<RateNoise>,
    /// The seconds from a step to the middle of its command's effect.
    pub latency: f64,
    /// Empty but for an arm.
    pub drives: Drives,
    /// Beside an arm's adapted model, the one that it started from.
    pub checkpoint: Option<Mechanics>,
    /// The β that the system file asks for.
    pub beta: f64,
    /// The model's certificate, if it assumes this system's input limits, goal and CLF.
    pub certificate: Option<Certificate>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Origin {
    Trained,
    /// From a trained model.
    Adapted,
    /// Adapted from the nominal robot. It `is_timed` if the system file gives the delay.
    Prior {
        is_timed: bool,
    },
}

#[derive(Debug)]
pub enum Residual {
    Decay(DecayError),
    Dynamics(FieldPredictor),
}

impl Prepared {
    #[inline]
    pub fn dynamics(&mut self) -> Option<&mut FieldPredictor> {
        match &mut self.residual {
            Residual::Dynamics(predictor) => Some(predictor),
            Residual::Decay(_) => None,
        }
    }
}

#[derive(Debug)]
pub struct ModelInUse {
    pub learned: Option<PreparedModel>,
    pub nominal: Evaluator,
    /// The latency while there is no model.
    pub nominal_latency: f64,
    /// Replaces the system file's β.
    pub beta: Option<f64>,
}

impl ModelInUse {
    /// If it has learned the dynamics.
    #[inline]
    pub fn predictor(&mut self) -> Option<&mut FieldPredictor> {
        self.learned.as_mut()?.0.dynamics()
    }

    /// If it has learned the decay, as in the paper.
    #[inline]
    pub fn decay_error(&mut self) -> Option<&mut DecayError> {
        match &mut self.learned.as_mut()?.0.residual {
            Residual::Decay(error) => Some(error),
            Residual::Dynamics(_) => None,
        }
    }

    /// The mean dynamics.
    #[inline]
    pub fn field(&mut self) -> &mut dyn Field {
        match self.learned.as_mut().and_then(|model| model.0.dynamics()) {
            Some(predictor) => predictor,
            None => &mut self.nominal,
        }
    }

    /// The same for an arm, at the state where they were last set.
    #[inline]
    pub fn mechanics(&self) -> Option<&Mechanics> {
        match (self.learned.as_ref().map(|model| &model.0.residual), &self.nominal) {
            (Some(Residual::Dynamics(FieldPredictor::Arm(arm))), _) => Some(&arm.mechanics),
            (_, Evaluator::Arm(mechanics)) => Some(mechanics),
            _ => None,
        }
    }

    #[inline]
    pub fn mechanics_mut(&mut self) -> Option<&mut Mechanics> {
        match (self.learned.as_mut().map(|model| &mut model.0.residual), &mut self.nominal) {
            (Some(Residual::Dynamics(FieldPredictor::Arm(arm))), _) => Some(&mut arm.mechanics),
            (_, Evaluator::Arm(mechanics)) => Some(mechanics),
            _ => None,
        }
    }

    /// Of each state's rate, or empty with no model of the dynamics.
    pub fn noise(&self) -> &[RateNoise] {
        self.learned.as_ref().map_or(&[], |model| &model.0.noise)
    }

    #[inline]
    pub fn beta(&self) -> f64 {
        self.beta.or(self.learned.as_ref().map(|model| model.0.beta)).unwrap_or(0.0)
    }

    /// The seconds from a step to the middle of its command's effect.
    #[inline]
    pub fn latency(&self) -> f64 {
        self.learned.as_ref().map_or(self.nominal_latency, |model| model.0.latency)
    }

    #[inline]
    pub fn origin(&self) -> Origin {
        self.learned.as_ref().map_or(Origin::Trained, |model| model.0.origin)
    }

    /// Whether training has made it, or the model that it was adapted from.
    #[inline]
    pub fn is_trained(&self) -> bool {
        self.learned.is_some() && !matches!(self.origin(), Origin::Prior { .. })
    }

    /// The efforts that adapting has added to an arm's, which has been set to `state`.
    #[inline]
    pub fn adapted_efforts(&mut self, state: &[f64]) -> PerJoint {
        let still = [0.0; MAX_JOINTS];
        let Some(Prepared {
            checkpoint: Some(before),
            residual: Residual::Dynamics(FieldPredictor::Arm(arm)),
            ..
        }) = self.learned.as_mut().map(|model| &mut *model.0)
        else {
            return still;
        };
        before.set_sliding(state, &arm.mechanics.sliding);
        let [now, before] = [&arm.mechanics, &*before].map(|it| it.command(&still));
        std::array::from_fn(|j| now[j] - before[j])
    }

    #[inline]
    pub fn drives(&self) -> Option<&Drives> {
        self.learned.as_ref().map(|model| &model.0.drives)
    }

    /// The seconds by which the measured velocities are late.
    #[inline]
    pub fn velocity_lag(&self) -> f64 {
        self.drives().map_or(0.0, |it| it.velocity_lag)
    }

    /// The seconds from a motion to the effect of the command that answers it.
    #[inline]
    pub fn loop_latency(&self) -> f64 {
        self.latency() + self.velocity_lag()
    }

    /// The latency that limits the cone's gain. With much doubt and no measure of it, no margin is
    /// known to be spare.
    #[inline]
    pub fn worst_latency(&self) -> f64 {
        if self.origin() == (Origin::Prior { is_timed: false }) {
            f64::MAX
        } else {
            self.loop_latency()
        }
    }
}
