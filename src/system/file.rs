//! The system file as it is written, and how it becomes a [`System`].

use serde::Deserialize;

use super::clf::{Clf, ClfSection};
use super::equations::Equations;
use super::learning::LearningSection;
use super::limits::InputLimits;
use super::safe::SafeCommand;
use super::settings::ControllerSection;
use super::topics::RosSection;
use super::variables::{self, InputEntry, StateEntry, index_of};
use super::yaml::{List, Number, Short, Table, Text};
use super::{Linearisation, Simulation, System};
use crate::error::{Result, Within, require};

const FORMAT_VERSION: u32 = 1;

#[derive(Debug, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a system file, with `name`, `states`, `inputs` and so on"
)]
pub struct SystemFile {
    version: Option<u32>,
    name: Text,
    states: List<Short<StateEntry>>,
    inputs: List<Short<InputEntry>>,
    #[serde(default)]
    constraints: List<Text>,
    #[serde(default)]
    parameters: Table<Number>,
    #[serde(default)]
    pub definitions: Table<Text>,
    #[serde(default)]
    pub dynamics: Table<Text>,
    goal: Table<Number>,
    clf: ClfSection,
    controller: Option<ControllerSection>,
    learning: Option<LearningSection>,
    simulation: Option<SimulationSection>,
    ros: Option<RosSection>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct SimulationSection {
    plant: Table<Number>,
    dynamics: Table<Text>,
    initial_state: Table<Number>,
    duration: Option<Number>,
}

impl SystemFile {
    /// The names of the states and of the inputs.
    pub fn names(&self) -> Result<(Vec<String>, Vec<String>)> {
        let states = variables::states(self.states.clone()).within("states")?;
        let inputs = variables::inputs(self.inputs.clone()).within("inputs")?;
        let inputs = inputs.into_iter().map(|input| input.name);
        Ok((states.into_iter().map(|state| state.name).collect(), inputs.collect()))
    }

    pub fn build(self) -> Result<System> {
        let version = self.version.unwrap_or(1);
        require!(
            version == FORMAT_VERSION,
            "version: this release reads version {FORMAT_VERSION}, not {version}"
        );
        let name = self.name.0;
        // The name becomes a folder's name.
        require!(
            (1..=64).contains(&name.len())
                && !name.starts_with('.')
                && !name.contains(|c: char| c.is_control() || c == '/' || c == '\\'),
            "name: must have 1 to 64 characters, no slash and no leading dot"
        );
        let states = variables::states(self.states).within("states")?;
        let inputs = variables::inputs(self.inputs).within("inputs")?;
        let by_state = |table: &Table<Number>| -> Result<Vec<Option<f64>>> {
            let mut values = vec![None; states.len()];
            for (name, value) in &table.0 {
                values[index_of(&states, name)?] = Some(value.0);
            }
            Ok(values)
        };
        let goal = by_state(&self.goal).within("goal")?;
        require!(!self.goal.0.is_empty(), "goal: needs a value for at least one state");
        let goal_state: Vec<_> = goal.iter().map(|value| value.unwrap_or(0.0)).collect();
        for (state, goal) in states.iter().zip(&goal) {
            let inside = goal.is_none_or(|goal| state.clearance(goal, goal) > 0.0);
            require!(inside, "goal.{}: lies outside that state's `min` and `max`", state.name);
        }

        let equations =
            Equations::new(&states, &inputs, self.parameters, self.definitions, self.dynamics)?;
        let mut symbols = equations.symbols()?;
        let limits = InputLimits::new(&inputs, &self.constraints.0, &mut symbols)?;
        let model = symbols.dynamics(&equations).within_field("dynamics")?;
        let linear = Linearisation::new(&mut symbols, &model, &goal, &limits)?;
        let clf = Clf::new(self.clf, &mut symbols, &goal, &linear)?;
        let nominal = clf.along(&mut symbols, &model, linear.trim.clone());

        let mut controller = self.controller.unwrap_or_default();
        let safe_command =
            SafeCommand::new(controller.safe_command.take(), &mut symbols, &goal_state, &limits)
                .within("controller.safe_command")?;
        let controller = controller.build().within_field("controller")?;
        let learning = self.learning.unwrap_or_default();
        let learning = learning.build(&states, inputs.len(), &goal).within_field("learning")?;

        let section = self.simulation.unwrap_or_default();
        let start = by_state(&section.initial_state).within("simulation.initial_state")?;
        let duration = section.duration.map_or(4.0, |number| number.0);
        require!(duration > 0.0, "simulation.duration: must be positive, not {duration}");
        let has_plant = !section.plant.0.is_empty() || !section.dynamics.0.is_empty();
        let overrides: Vec<_> =
            section.plant.0.iter().map(|(name, value)| (name.clone(), value.0)).collect();
        let plant = equations.with_parameters(&overrides).within("simulation.plant")?;
        let plant = plant.with_rates(section.dynamics).within("simulation.dynamics")?;
        let simulation = Simulation {
            plant: super::Plant::new(plant, &clf, &goal, &limits)?,
            has_plant,
            initial_state: start
                .iter()
                .zip(&goal_state)
                .map(|(x, goal)| x.unwrap_or(*goal))
                .collect(),
            duration,
        };
        let ros =
            self.ros.map(|ros| ros.build(&states, inputs.len())).transpose().within_field("ros")?;
        Ok(System {
            name,
            states,
            inputs,
            limits,
            goal,
            goal_state,
            nominal,
            linear,
            clf,
            safe_command,
            controller,
            learning,
            simulation,
            ros,
        })
    }
}
