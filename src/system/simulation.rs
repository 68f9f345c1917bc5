//! The `simulation` section.

use std::ops::RangeInclusive;

use serde::Deserialize;

use super::yaml::{Number, Table, Text};
use super::{Plant, arm};
use crate::error::{Result, Within, require};
use crate::robot::{Equations, MAX_STATES, Robot, State};
use crate::task::Task;

/// What the built-in simulator runs. Times are in seconds.
#[derive(Debug, Clone)]
pub struct Simulation {
    pub plant: Plant,
    /// Whether the file describes a plant. If not, `plant` is the nominal model.
    pub has_plant: bool,
    pub initial_state: Vec<f64>,
    pub duration: f64,
    /// The integrator's longest step.
    pub max_step: f64,
    /// From a command to the start of its effect.
    pub input_delay: f64,
    /// The time constant with which the input then follows it; zero for none.
    pub input_lag: f64,
    /// The standard deviation of each state's measurement.
    pub noise: Vec<f64>,
    /// The step to which each state's measurement is rounded; zero for none.
    pub resolution: Vec<f64>,
}

impl Simulation {
    /// Whether each command acts at once, and each measurement is the true state.
    pub fn is_ideal(&self) -> bool {
        let times = [self.input_delay, self.input_lag];
        times.iter().chain(&self.noise).chain(&self.resolution).all(|&value| value == 0.0)
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct SimulationSection {
    plant: Table<Number>,
    states: Table<Text>,
    definitions: Table<Text>,
    dynamics: Table<Text>,
    initial_state: Table<Number>,
    duration: Option<Number>,
    max_step: Option<Number>,
    input_delay: Option<Number>,
    input_lag: Option<Number>,
    noise: Table<Number>,
    resolution: Table<Number>,
}

impl SimulationSection {
    pub fn build(self, robot: &Robot, task: &Task) -> Result<Simulation> {
        let start =
            self.initial_state.by_state(&robot.states).within("simulation.initial_state")?;
        let start = start.iter().zip(&task.goal_state);
        let duration = self.duration.map_or(4.0, |number| number.0);
        require!(duration > 0.0, "simulation.duration: must be positive, not {duration}");
        let has_equations =
            [&self.states, &self.definitions, &self.dynamics].iter().any(|e| !e.0.is_empty());
        // Dry friction on a light wrist is stiff.
        let max_step = if robot.dynamics.arm().is_some() { 0.001 } else { 0.0025 };
        Ok(Simulation {
            plant: self.plant(robot, task, has_equations)?,
            has_plant: !self.plant.0.is_empty() || has_equations,
            initial_state: start.map(|(x, goal)| x.map_or(*goal, |number| number.0)).collect(),
            duration,
            max_step: seconds("max_step", self.max_step, max_step, 1e-6..=10.0)?,
            input_delay: seconds("input_delay", self.input_delay, 0.0, 0.0..=10.0)?,
            input_lag: seconds("input_lag", self.input_lag, 0.0, 0.0..=10.0)?,
            noise: sizes("noise", &self.noise, &robot.states)?,
            resolution: sizes("resolution", &self.resolution, &robot.states)?,
        })
    }

    fn plant(&self, robot: &Robot, task: &Task, has_equations: bool) -> Result<Plant> {
        if let Some(nominal) = robot.dynamics.arm() {
            require!(
                !has_equations,
                "simulation: a URDF's plant has no `states`, `definitions` or `dynamics`; change it with `plant`"
            );
            let parameters = arm::plant_parameters(nominal);
            let equations =
                Equations::new(&robot.states, &robot.inputs, parameters, Vec::new(), Vec::new())?;
            let equations =
                equations.with_parameters(&self.plant.values()).within("simulation.plant")?;
            return Plant::of_arm(robot, nominal, equations, &task.given)
                .within("simulation.plant");
        }
        let hidden = self.states.texts();
        require!(
            hidden.len() <= MAX_STATES,
            "simulation.states: is over the limit of {MAX_STATES} entries"
        );
        let equations = (robot.equations.with_parameters(&self.plant.values()))
            .within("simulation.plant")?
            .with_states(hidden.iter().map(|(name, _)| name.clone()))
            .with_definitions(self.definitions.texts())
            .with_rates(self.dynamics.texts())
            .within("simulation.dynamics")?;
        Plant::new(equations, hidden, &task.given, &robot.limits)
    }
}

fn seconds(
    key: &str,
    value: Option<Number>,
    default: f64,
    range: RangeInclusive<f64>,
) -> Result<f64> {
    let value = value.map_or(default, |number| number.0);
    require!(
        range.contains(&value),
        "simulation.{key}: must be {} to {} seconds, not {value}",
        range.start(),
        range.end()
    );
    Ok(value)
}

/// A value for each state, which is zero where the table has none.
fn sizes(key: &str, table: &Table<Number>, states: &[State]) -> Result<Vec<f64>> {
    for (name, size) in table.values() {
        require!(
            size >= 0.0,
            "simulation.{key}.{name}: must be zero or a positive number, not {size}"
        );
    }
    let sizes = table.by_state(states).within(format!("simulation.{key}"))?;
    Ok(sizes.iter().map(|size| size.map_or(0.0, |number| number.0)).collect())
}
