//! The laws. Each turns the error and the local model into the command that it prefers.

mod arm;
mod equations;
mod guard;
mod joint_pid;
mod pid;

pub use arm::ArmLaw;
pub use equations::EquationLaw;
pub use joint_pid::JointPid;
pub use pid::Pid;

use super::Step;
use super::estimate::Observer;
use super::local::LocalModel;
use super::reference::{Generator, Tracking};
use crate::robot::InputLimits;
use crate::solver::InputBox;
use crate::system::ControllerSettings;

#[derive(Debug)]
pub enum ControlLaw {
    Equations(Box<EquationLaw>),
    Arm(Box<ArmLaw>),
    Pid(Box<Pid>),
    JointPid(Box<JointPid>),
}

/// What the earlier stages have found in this step.
pub struct Situation<'a> {
    pub settings: &'a ControllerSettings,
    /// As measured.
    pub state: &'a [f64],
    pub observer: &'a Observer,
    pub generator: &'a mut Generator,
    pub tracking: &'a Tracking,
    pub local: &'a mut LocalModel,
    pub limits: &'a InputLimits,
    /// What the rate limits leave of those.
    pub bounds: &'a InputBox,
    /// Since the last step.
    pub seconds: f64,
}

impl ControlLaw {
    /// Fills `step`, whose command comes in as the last one.
    #[inline]
    pub fn decide(&mut self, now: Situation, step: &mut Step) {
        match self {
            Self::Equations(law) => law.decide(now, step),
            Self::Arm(law) => law.decide(now, step),
            Self::Pid(law) => law.decide(now, step),
            Self::JointPid(law) => law.decide(now, step),
        }
    }

    /// μ and σ of the error in V̇, in this step and for `command`.
    #[inline]
    pub fn posterior(&self, local: &mut LocalModel, command: &[f64]) -> (f64, f64) {
        match self {
            Self::Equations(law) => law.posterior(command),
            Self::Arm(law) => law.posterior(local, command),
            Self::Pid(_) | Self::JointPid(_) => (0.0, 0.0),
        }
    }

    pub fn reset(&mut self) {
        match self {
            Self::Pid(law) => law.reset(),
            Self::JointPid(law) => law.integral.fill(0.0),
            Self::Equations(_) | Self::Arm(_) => {}
        }
    }
}
