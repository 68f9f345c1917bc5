//! The system file as it is written, and how it becomes a [`System`].

use std::hash::{DefaultHasher, Hash, Hasher};

use serde::Deserialize;

use super::clf::ClfSection;
use super::csv::CsvSection;
use super::error::SettingError;
use super::learning::LearningSection;
use super::safe::SafeCommand;
use super::settings::ControllerSection;
use super::simulation::SimulationSection;
use super::topics::RosSection;
use super::variables::{self, InputEntry, StateEntry};
use super::yaml::{List, Number, Short, Table, Text};
use super::{System, Target, goal};
use crate::error::{Result, Within, ensure};
use crate::robot::{Equations, InputLimits, Robot};
use crate::task::{BarrierError, Barriers, Clf, Feedback, Goal, Linearisation, Task};

const LATEST_VERSION: u32 = 2;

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
    goal: Table<goal::Value>,
    clf: ClfSection,
    #[serde(default)]
    barriers: List<Text>,
    pub controller: Option<ControllerSection>,
    learning: Option<LearningSection>,
    simulation: Option<SimulationSection>,
    ros: Option<RosSection>,
    csv: Option<CsvSection>,
}

pub fn checked_version(given: Option<u32>) -> Result<u32> {
    let version = given.unwrap_or(1);
    ensure!(
        (1..=LATEST_VERSION).contains(&version),
        SettingError::Version { found: version, latest: LATEST_VERSION }
    );
    Ok(version)
}

/// The name becomes a folder's name.
pub fn checked_name(Text(name): Text) -> Result<String> {
    ensure!(
        (1..=64).contains(&name.len())
            && !name.starts_with('.')
            && !name.contains(|c: char| c.is_control() || c == '/' || c == '\\'),
        SettingError::Name
    );
    Ok(name)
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

        let version = checked_version(self.version)?;
        let name = checked_name(self.name)?;
        let states = variables::states(self.states).within("states")?;
        let inputs = variables::inputs(self.inputs).within("inputs")?;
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
        let (choice, key) = self.clf.build()?;
        let mut section = self.controller.unwrap_or_default();
        let given = Goal {
            trim: section.given_trim(&limits).within_field("controller")?,
            input_weights: section
                .input_weights(version, &inputs, &choice)
                .within_field("controller")?,
            ..goal::build(&self.goal, &states)?
        };
        let linear = Linearisation::new(&states, &dynamics, &given, &limits)?;
        let goal = linear.goal.clone();
        goal::require_inside(&goal, &states)?;
        let goal_state: Vec<_> = goal.iter().map(|value| value.unwrap_or(0.0)).collect();
        let clf = Clf::new(choice, &mut symbols, &goal, &linear).within(key)?;
        let feedback = Feedback::new(&linear, &clf, &given.input_weights, section.decay_rate());
        let task = Task { given, goal, goal_state, linear, clf, feedback };

        let safe_command =
            SafeCommand::new(section.safe_command.take(), &mut symbols, &task.goal_state, &limits)
                .within("controller.safe_command")?;
        let controller = section.build(version, &inputs, &task).within_field("controller")?;
        let learning = self.learning.unwrap_or_default();
        let learning =
            learning.build(version, &mut symbols, &task.goal).within_field("learning")?;
        if learning.adapt {
            learning.require_adaptable(&inputs).within("learning.adapt")?;
        }

        let texts = self.barriers.texts();
        let barriers = Barriers::new(&texts, false, &mut symbols, &dynamics, &task.goal)?;
        if let (Some(text), Target::Decay) = (texts.first(), learning.target) {
            return Err(BarrierError::NeedsDynamics(text.clone())).within("barriers[0]");
        }

        let robot = Robot { states, inputs, limits, equations, dynamics };
        let simulation = self.simulation.unwrap_or_default().build(&robot, &task)?;
        let ros = self
            .ros
            .map(|ros| ros.build(&robot, &controller, &mut symbols))
            .transpose()
            .within_field("ros")?;
        let csv = self.csv.unwrap_or_default().build(&robot).within_field("csv")?;
        Ok(System {
            name,
            digest: digest.finish(),
            robot,
            task,
            barriers,
            safe_command,
            controller,
            learning,
            simulation,
            ros,
            csv,
            arm: None,
        })
    }
}
