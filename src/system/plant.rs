//! The plant of the built-in simulator: the nominal equations with other parameters or rates.

use super::System;
use crate::error::{Result, Within};
use crate::robot::{Dynamics, Equations, InputLimits};
use crate::task::Linearisation;

#[derive(Debug, Clone)]
pub struct Plant {
    equations: Equations,
    pub dynamics: Dynamics,
    pub linear: Linearisation,
}

impl Plant {
    pub(super) fn new(
        equations: Equations,
        goal: &[Option<f64>],
        limits: &InputLimits,
    ) -> Result<Self> {
        let mut symbols = equations.symbols().within("simulation")?;
        let dynamics =
            symbols.dynamics(&equations).within_field("dynamics").within_field("simulation")?;
        let linear =
            Linearisation::new(&symbols.states, &dynamics, goal, limits).within("simulation")?;
        Ok(Self { equations, dynamics, linear })
    }

    /// Each parameter, with the plant's value.
    pub fn parameters(&self) -> &[(String, f64)] {
        self.equations.parameters()
    }
}

impl System {
    /// The same system, with some of the plant's parameters changed. The nominal model stays.
    pub(crate) fn with_plant(&self, changes: &[(String, f64)]) -> Result<Self> {
        let equations = self.simulation.plant.equations.with_parameters(changes)?;
        let mut system = self.clone();
        system.simulation.plant = Plant::new(equations, &self.task.goal, &self.robot.limits)?;
        Ok(system)
    }
}
