//! The controllers to compare with.

use super::law::{ControlLaw, JointPid, Pid};
use super::{Controller, PreparedModel};
use crate::error::{Error, Result};
use crate::model::{Model, ModelError};
use crate::system::{System, not_negative};

impl Controller {
    /// The baseline to compare with: LQR on the CLF's weights, with an integrator and anti-windup.
    /// It has the same faults, limits and dither, keeps no barrier, and takes no model. The integrator cancels a
    /// constant disturbance at `integral_rate` per second, by default that of the slowest LQR pole.
    /// For an arm it is joint PID with gravity.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the rate is negative, or no linear feedback lowers V.
    pub fn pid(system: &System, integral_rate: Option<f64>) -> Result<Self> {
        let rate = integral_rate.map(|rate| not_negative("integral_rate", rate)).transpose()?;
        let mut controller = Self::new(system).without_barriers();
        controller.name = Law::Pid;
        controller.set_stiffness(None).ok();
        controller.law = match system.require_arm("") {
            Ok((arm, settings)) => ControlLaw::JointPid(Box::new(JointPid::new(
                system,
                arm,
                &settings.bandwidths,
                rate,
            ))),
            Err(_) => ControlLaw::Pid(Box::new(Pid::new(&system.task, rate)?)),
        };
        Ok(controller)
    }

    /// It then only reports their margins.
    pub(crate) fn without_barriers(mut self) -> Self {
        self.filter.barriers.iter_mut().for_each(|barriers| barriers.steers = false);
        self.generator.barriers = None;
        self
    }

    /// The bound to compare with: the same law, which knows the equations of `simulation.plant`.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if they are not affine in the inputs, or have hidden states.
    pub fn plant(system: &System) -> Result<Self> {
        let plant = system.simulation.plant.affine("the controller `plant`")?;
        let latency = system.simulation.input_delay + system.simulation.input_lag;
        let mut controller = Self::knowing(system, &plant.dynamics, &plant.linear, latency);
        controller.name = Law::Plant;
        Ok(controller)
    }
}

/// The laws that a user can choose by name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Law {
    /// CLF-QP on the nominal model.
    Nominal,
    /// CLF-QP on the simulator's plant.
    Plant,
    /// GP-CLF-QP, which learns the drift's error only.
    GpQp,
    /// GP-CLF-SOCP.
    GpSocp,
    /// LQR with an integrator.
    Pid,
}

impl Law {
    /// Those of the paper, which differ only in the constraint that they hand to the solver.
    pub const PAPER: [Self; 4] = [Self::Nominal, Self::Plant, Self::GpQp, Self::GpSocp];
    const ALL: [Self; 5] = [Self::Nominal, Self::Plant, Self::GpQp, Self::GpSocp, Self::Pid];

    pub fn name(self) -> &'static str {
        match self {
            Self::Nominal => "nominal",
            Self::Plant => "plant",
            Self::GpQp => "gp-qp",
            Self::GpSocp => "gp-socp",
            Self::Pid => "pid",
        }
    }

    pub fn learns(self) -> bool {
        matches!(self, Self::GpQp | Self::GpSocp)
    }

    /// A controller that has no model yet.
    pub fn start(self, system: &System) -> Result<Controller> {
        match self {
            Self::Plant => Controller::plant(system),
            Self::Pid => Controller::pid(system, None),
            Self::Nominal | Self::GpQp | Self::GpSocp => {
                let mut controller = Controller::new(system);
                controller.name = self;
                Ok(controller)
            }
        }
    }

    /// The part of `model` that this law uses.
    pub fn prepare(self, system: &System, model: &Model) -> Result<PreparedModel> {
        match self {
            Self::GpQp => {
                let decay = model.decay().ok_or(ModelError::NotOfDecay)?;
                PreparedModel::of_decay(system, model, &decay.encoding, &decay.drift)
            }
            _ => PreparedModel::new(system, model),
        }
    }

    /// A law that learns needs a model, and any other ignores it.
    pub fn controller(self, system: &System, model: Option<&Model>) -> Result<Controller> {
        let mut controller = self.start(system)?;
        if self.learns() {
            let missing =
                || Error::input(format!("the controller `{}` needs a model", self.name()));
            controller.swap_model(&mut Some(self.prepare(system, model.ok_or_else(missing)?)?))?;
        }
        Ok(controller)
    }
}

impl std::str::FromStr for Law {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let law = Self::ALL.into_iter().find(|law| law.name() == name);
        law.ok_or_else(|| {
            Error::input(format!("`{name}` is not one of {}", Self::ALL.map(Self::name).join(", ")))
        })
    }
}
