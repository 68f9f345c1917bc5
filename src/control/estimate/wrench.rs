//! The wrench on an arm's tool, with no sensor.
//!
//! It is the F for which −JᵀF best explains the observer's residual, once that has the friction of the
//! measured motion. Each joint counts by its variance: the posterior's, the noise, and its dry friction
//! while it may be stuck. Nothing here allocates.

use super::Observer;
use crate::control::Step;
use crate::control::local::{LocalModel, unmodelled};
use crate::model::dynamics::FieldPredictor;
use crate::robot::arm::{Jacobian, LeastSquares, MAX_JOINTS, PerJoint};
use crate::system::System;

/// The posterior costs most and changes slowly, so it is taken once in so many seconds.
const STALE: f64 = 0.05;
/// The deviation of a stuck joint's friction over its dry friction. Twice that covers most breakaways.
const STICTION: f64 = 0.65;

#[derive(Debug)]
pub struct WrenchObserver {
    /// The deviations of a force and a torque that no joint feels.
    priors: [f64; 2],
    /// The size of each joint's efforts.
    scales: Vec<f64>,
    /// Through the observer's filter: the command's friction less that of the measured motion, and the
    /// friction that is unknown.
    slip: PerJoint,
    unknown: PerJoint,
    /// The posterior's variance of each effort, and its age.
    posterior: PerJoint,
    age: f64,
}

impl WrenchObserver {
    /// `None` for a robot from equations.
    pub fn new(system: &System) -> Option<Self> {
        let (arm, settings) = system.require_arm("").ok()?;
        Some(Self {
            priors: [arm.weight(), arm.weight() * arm.hand()],
            scales: settings.ratings.iter().map(|rating| rating.scale).collect(),
            slip: [0.0; MAX_JOINTS],
            unknown: [0.0; MAX_JOINTS],
            posterior: [0.0; MAX_JOINTS],
            age: STALE,
        })
    }

    /// Fills `step`, once the `observer` has been updated.
    #[inline]
    pub fn update(
        &mut self,
        (observer, local): (&Observer, &mut LocalModel),
        jacobian: &Jacobian,
        seconds: f64,
        step: &mut Step,
    ) {
        let (joints, is_trained) = (jacobian.joints, local.model.is_trained());
        self.age += seconds;
        let is_first = step.wrench[0].is_nan();
        if let Some(FieldPredictor::Arm(arm)) = local.model.predictor()
            && (self.age >= STALE || is_first)
        {
            let covariance = &arm.efforts(&local.accelerations).covariance;
            (0..joints).for_each(|j| self.posterior[j] = covariance[j * (joints + 2)]);
            self.age = 0.0;
        }
        let Some(mechanics) = local.model.mechanics() else { return };
        let (rate, friction) = (local.barrier_rate, &local.friction);
        let share = if is_first { 1.0 } else { rate * seconds / (1.0 + rate * seconds) };
        let mut fit = LeastSquares::new([0.0; 6], 6);
        for (j, &velocity) in mechanics.velocities[..joints].iter().enumerate() {
            let (unknown, rest) = match local.model.drives().filter(|_| is_trained) {
                Some(drives) => (
                    STICTION * friction.stuck[j].powi(4) * friction.dry[j],
                    drives.noise[j].variance(2.0 / rate) + self.posterior[j],
                ),
                None => (unmodelled(self.scales[j], velocity, mechanics.loads[j]) / 2.0, 0.0),
            };
            // Of a joint that may be stuck, the command's friction is the better guess.
            let slip = (mechanics.friction[j] - friction.measured[j]) * (1.0 - friction.stuck[j]);
            self.slip[j] += share * (slip - self.slip[j]);
            self.unknown[j] += share * (unknown - self.unknown[j]);
            let row = std::array::from_fn(|i| self.priors[i / 3] * jacobian.rows[i][j]);
            let missed = observer.residual[joints + j] + self.slip[j];
            fit.add(&row, -missed, self.unknown[j].powi(2) + rest);
        }
        for i in 0..6 {
            step.wrench[i] = self.priors[i / 3] * fit.mean[i];
            step.wrench_deviation[i] = self.priors[i / 3] * fit.covariance[i][i].max(0.0).sqrt();
        }
    }
}
