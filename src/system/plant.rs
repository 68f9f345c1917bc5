//! The plant of the built-in simulator: the nominal equations with other parameters or rates.

use super::clf::Clf;
use super::equations::Equations;
use super::limits::InputLimits;
use super::{Dynamics, Linearisation, System};
use crate::error::{Result, Within};

#[derive(Debug, Clone)]
pub struct Plant {
    equations: Equations,
    pub dynamics: Dynamics,
    pub linear: Linearisation,
}

impl Plant {
    pub(super) fn new(
        equations: Equations,
        clf: &Clf,
        goal: &[Option<f64>],
        limits: &InputLimits,
    ) -> Result<Self> {
        let mut symbols = equations.symbols().within("simulation")?;
        let field =
            symbols.dynamics(&equations).within_field("dynamics").within_field("simulation")?;
        let linear = Linearisation::new(&mut symbols, &field, goal, limits).within("simulation")?;
        let dynamics = clf.along(&mut symbols, &field, linear.trim.clone());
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
        system.simulation.plant = Plant::new(equations, &self.clf, &self.goal, &self.limits)?;
        Ok(system)
    }
}
