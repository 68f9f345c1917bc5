//! Which of the hardware's interfaces hold the states, and which take the commands.

use crate::control::Step;
use crate::error::{Error, Result, Within, require};
use crate::robot::{InputLimits, MAX_INPUTS, MAX_STATES};
use crate::ros::node::Node;
use crate::system::System;
use crate::system::topics::Field;

/// The names of the interfaces, as `joint/kind`, in the order of their values.
#[derive(Default)]
pub struct Interfaces {
    /// What is read.
    pub states: Vec<String>,
    /// What is written: the inputs, and then what is mirrored.
    pub commands: Vec<String>,
}

pub(super) struct Wiring {
    /// The states that are read, and for each its interface, scale and offset.
    pub given: Vec<usize>,
    sources: Vec<(usize, f64, f64)>,
    /// For each input: input = scale · command.
    scales: Vec<f64>,
    limits: InputLimits,
    /// For each command that repeats a state interface: that one, and its value when there is no reading.
    mirrors: Vec<(usize, f64)>,
}

impl Wiring {
    pub fn declare(node: &mut Node) -> Result<(Self, Interfaces)> {
        let description = "The command interface that takes each joint's input";
        let input = node.parameters.fixed("command_interface", "effort".to_owned(), description)?;
        let check = |kinds: &Vec<String>| {
            for (index, kind) in kinds.iter().enumerate() {
                let is_known = matches!(&kind[..], "position" | "velocity");
                require!(is_known, "`{kind}` is neither position nor velocity");
                require!(*kind != input, "`{kind}` is the `command_interface`");
                require!(!kinds[..index].contains(kind), "`{kind}` is there twice");
            }
            Ok(())
        };
        let description = "Command interfaces that get the measured value: position, velocity";
        let mirrored = node.parameters.checked("mirror", Vec::new(), description, check)?;
        Self::new(&node.system, &input, &mirrored).within(&node.path)
    }

    pub fn new(system: &System, input: &str, mirrored: &[String]) -> Result<(Self, Interfaces)> {
        let (topics, robot) = (system.topics()?, &system.robot);
        let mut names = Interfaces::default();
        let mut read = |name: String| {
            names.states.iter().position(|known| *known == name).unwrap_or_else(|| {
                names.states.push(name);
                names.states.len() - 1
            })
        };
        let (mut given, mut sources, mut mirrors) = (Vec::new(), Vec::new(), Vec::new());
        for (state, source) in topics.sources.iter().enumerate().filter(|it| topics.gives(it.0)) {
            let Field::Joint { name, part } = &source.field else {
                return Err(Error::input(format!(
                    "ros.state.{}: needs `joint` and `field`, since the plugin reads no topic",
                    robot.states[state].name
                )));
            };
            given.push(state);
            sources.push((read(format!("{name}/{}", part.name())), source.scale, source.offset));
        }
        let joints = &topics.command.joints;
        require!(!joints.is_empty(), "ros.command: needs `joints`: the one that each input drives");
        names.commands.extend(joints.iter().map(|joint| format!("{joint}/{input}")));
        for kind in mirrored {
            // A drive that hears no more should keep its position, and not its speed.
            let unread = if kind == "velocity" { 0.0 } else { f64::NAN };
            for name in joints.iter().map(|joint| format!("{joint}/{kind}")) {
                mirrors.push((read(name.clone()), unread));
                names.commands.push(name);
            }
        }
        let (scales, limits) = (topics.command.scales.clone(), robot.limits.clone());
        Ok((Self { given, sources, scales, limits, mirrors }, names))
    }

    /// The states that are [`given`](Self::given), each in its place.
    pub fn states(&self, readings: &[f64]) -> [f64; MAX_STATES] {
        let mut states = [0.0; MAX_STATES];
        for (&state, &(interface, scale, offset)) in self.given.iter().zip(&self.sources) {
            states[state] = scale * readings[interface] + offset;
        }
        states
    }

    /// The inputs that `commands` stand for, within their limits. Hardware that nobody has
    /// commanded has NaN there, or all zeros.
    pub fn inputs(&self, commands: &[f64]) -> Option<[f64; MAX_INPUTS]> {
        let mut all = [0.0; MAX_INPUTS];
        let inputs = &mut all[..self.scales.len()];
        (0..inputs.len()).for_each(|j| inputs[j] = self.scales[j] * commands[j]);
        if inputs.iter().any(|u| !u.is_finite()) || inputs.iter().all(|&u| u == 0.0) {
            return None;
        }
        self.limits.confine(inputs);
        Some(all)
    }

    /// NaN stands for a command that should stay as it is.
    pub fn write(&self, step: &Step, readings: Option<&[f64]>, commands: &mut [f64]) {
        let (inputs, mirrored) = commands.split_at_mut(self.scales.len());
        for ((command, input), scale) in inputs.iter_mut().zip(&step.command).zip(&self.scales) {
            let scaled = (input / scale).clamp(f64::MIN, f64::MAX);
            *command = if step.is_silent { f64::NAN } else { scaled };
        }
        for (command, &(interface, unread)) in mirrored.iter_mut().zip(&self.mirrors) {
            let reading = readings.map(|readings| readings[interface]);
            *command = reading.filter(|value| value.is_finite()).unwrap_or(unread);
        }
    }
}
