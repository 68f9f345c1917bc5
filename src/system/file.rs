//! The system file as it is written, and how it becomes a [`System`].

use std::hash::{DefaultHasher, Hash, Hasher};

use serde::Deserialize;

use super::System;
use super::clf::ClfSection;
use super::learning::LearningSection;
use super::safe::SafeCommand;
use super::settings::ControllerSection;
use super::simulation::SimulationSection;
use super::topics::RosSection;
use super::variables::{self, InputEntry, StateEntry};
use super::yaml::{List, Number, Short, Table, Text};
use crate::error::{Result, Within, require};
use crate::robot::{Equations, InputLimits, Robot};
use crate::task::{Clf, Feedback, Linearisation, Task};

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

impl SystemFile {
    /// The names of the states and of the inputs.
    pub fn names(&self) -> Result<(Vec<String>, Vec<String>)> {
        let states = variables::states(self.states.clone()).within("states")?;
        let inputs = variables::inputs(self.inputs.clone()).within("inputs")?;
        let inputs = inputs.into_iter().map(|input| input.name);
        Ok((states.into_iter().map(|state| state.name).collect(), inputs.collect()))
    }

    pub fn build(self, text: &str) -> Result<System> {
        let mut digest = DefaultHasher::new();
        (text, self.definitions.texts(), self.dynamics.texts()).hash(&mut digest);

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
        let goal = self.goal.by_state(&states).within("goal")?;
        let goal: Vec<_> = goal.iter().map(|value| value.map(|number| number.0)).collect();
        require!(!self.goal.0.is_empty(), "goal: needs a value for at least one state");
        let goal_state: Vec<_> = goal.iter().map(|value| value.unwrap_or(0.0)).collect();
        for (state, goal) in states.iter().zip(&goal) {
            let inside = goal.is_none_or(|goal| state.clearance(goal, goal) > 0.0);
            require!(inside, "goal.{}: lies outside that state's `min` and `max`", state.name);
        }

        let equations = Equations::new(
            &states,
            &inputs,
            self.parameters.values(),
            self.definitions.texts(),
            self.dynamics.texts(),
        )?;
        let mut symbols = equations.symbols()?;
        let limits = InputLimits::new(&inputs, &self.constraints.texts(), &mut symbols)?;
        let dynamics = symbols.dynamics(&equations).within_field("dynamics")?;
        let linear = Linearisation::new(&states, &dynamics, &goal, &limits)?;
        let (choice, key) = self.clf.build()?;
        let clf = Clf::new(choice, &mut symbols, &goal, &linear).within(key)?;

        let mut controller = self.controller.unwrap_or_default();
        let safe_command =
            SafeCommand::new(controller.safe_command.take(), &mut symbols, &goal_state, &limits)
                .within("controller.safe_command")?;
        let controller = controller.build(inputs.len()).within_field("controller")?;
        let feedback =
            Feedback::new(&linear, &clf, &controller.input_weights, controller.decay_rate);
        let learning = self.learning.unwrap_or_default();
        let learning = learning.build(&states, inputs.len(), &goal).within_field("learning")?;

        let robot = Robot { states, inputs, limits, equations, dynamics };
        let task = Task { goal, goal_state, linear, clf, feedback };
        let simulation = self.simulation.unwrap_or_default().build(&robot, &task)?;
        let ros = self
            .ros
            .map(|ros| ros.build(&robot.states, robot.inputs.len()))
            .transpose()
            .within_field("ros")?;
        Ok(System {
            name,
            digest: digest.finish(),
            robot,
            task,
            safe_command,
            controller,
            learning,
            simulation,
            ros,
        })
    }
}
