//! The `simulation` section.

use serde::Deserialize;

use super::Plant;
use super::yaml::{Number, Table, Text};
use crate::error::{Result, Within, require};
use crate::robot::Robot;
use crate::task::Task;

/// What the built-in simulator runs.
#[derive(Debug, Clone)]
pub struct Simulation {
    pub plant: Plant,
    /// Whether the file describes a plant. If not, `plant` is the nominal model.
    pub has_plant: bool,
    pub initial_state: Vec<f64>,
    /// Seconds.
    pub duration: f64,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct SimulationSection {
    plant: Table<Number>,
    dynamics: Table<Text>,
    initial_state: Table<Number>,
    duration: Option<Number>,
}

impl SimulationSection {
    pub fn build(self, robot: &Robot, task: &Task) -> Result<Simulation> {
        let start =
            self.initial_state.by_state(&robot.states).within("simulation.initial_state")?;
        let duration = self.duration.map_or(4.0, |number| number.0);
        require!(duration > 0.0, "simulation.duration: must be positive, not {duration}");
        let has_plant = !self.plant.0.is_empty() || !self.dynamics.0.is_empty();
        let plant =
            robot.equations.with_parameters(&self.plant.values()).within("simulation.plant")?;
        let plant = plant.with_rates(self.dynamics.texts()).within("simulation.dynamics")?;
        Ok(Simulation {
            plant: Plant::new(plant, &task.goal, &robot.limits)?,
            has_plant,
            initial_state: start
                .iter()
                .zip(&task.goal_state)
                .map(|(x, goal)| x.map_or(*goal, |number| number.0))
                .collect(),
            duration,
        })
    }
}
