//! The controllers to compare with.

use super::arm::Knowledge;
use super::pid::Pid;
use super::policy::Policy;
use super::{Controller, Law};
use crate::error::Result;
use crate::robot::Dynamics;
use crate::system::{System, not_negative};
use crate::task::Linearisation;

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
        controller.law = Law::Pid;
        match &mut controller.arm {
            Some(arm) => arm.knowledge = Knowledge::Pid { integral_rate: rate },
            None => controller.pid = Some(Pid::new(&system.task, rate)?),
        }
        Ok(controller)
    }

    /// It then only reports their margins.
    pub(crate) fn without_barriers(mut self) -> Self {
        self.keeper.iter_mut().for_each(|keeper| keeper.steers = false);
        self.policy.generator.barriers = None;
        self
    }

    /// The bound to compare with: the same law, which knows the equations of `simulation.plant`.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if they are not affine in the inputs, or have hidden states.
    pub fn plant(system: &System) -> Result<Self> {
        let plant = system.simulation.plant.affine("the controller `plant`")?;
        let mut controller = Self::with_dynamics(system, &plant.dynamics, &plant.linear);
        controller.law = Law::Plant;
        Ok(controller)
    }

    /// With the simulator's plant in the place of the nominal model. It knows the latency too.
    pub(crate) fn with_dynamics(
        system: &System,
        dynamics: &Dynamics,
        linear: &Linearisation,
    ) -> Self {
        let latency = system.simulation.input_delay + system.simulation.input_lag;
        Self::with_policy(
            system,
            Policy::new(system, dynamics, linear, latency),
            dynamics,
            Knowledge::Exact,
        )
    }
}
