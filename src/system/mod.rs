//! A robot as its system file describes it: dynamics, CLF, limits and settings.

mod clf;
mod dynamics;
mod equations;
mod examples;
pub mod expr;
mod file;
mod learning;
mod limits;
mod linear;
mod lqr;
mod plant;
mod safe;
mod settings;
#[cfg(test)]
mod tests;
pub mod topics;
mod traced;
mod variables;
mod yaml;

use std::path::Path;

pub use clf::Clf;
pub use dynamics::{Dynamics, Evaluator, Lie, affine};
#[cfg(any(test, fuzzing))]
pub use examples::EXAMPLES;
pub use examples::example_text;
pub use learning::{KernelChoice, LearningSettings, MAX_BASIS_POINTS};
pub use limits::{HalfSpace, InputLimits};
pub use linear::Linearisation;
pub use plant::Plant;
pub use safe::SafeCommand;
pub use settings::{Beta, ControllerSettings, SolverChoice, TrimChoice, not_negative, positive};
pub use topics::Topics;
pub use traced::Expr;
pub use variables::{Input, MAX_INPUTS, MAX_STATES, State, wrap};

use crate::error::{Error, Result, Within};
use crate::files;

/// A robot: its nominal model, goal, control Lyapunov function, limits and settings.
#[derive(Debug, Clone)]
pub struct System {
    pub(crate) name: String,
    pub(crate) states: Vec<State>,
    pub(crate) inputs: Vec<Input>,
    pub(crate) limits: InputLimits,
    /// `None` for a free state.
    pub(crate) goal: Vec<Option<f64>>,
    /// The goal, with zero for a free state.
    pub(crate) goal_state: Vec<f64>,
    pub(crate) nominal: Dynamics,
    pub(crate) linear: Linearisation,
    pub(crate) clf: Clf,
    pub(crate) safe_command: SafeCommand,
    pub(crate) controller: ControllerSettings,
    pub(crate) learning: LearningSettings,
    pub(crate) simulation: Simulation,
    pub(crate) ros: Option<Topics>,
}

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

impl System {
    /// Reads a system file.
    ///
    /// # Errors
    /// [`Error::Input`], naming the file, the field and the cause.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let bytes = files::read_bounded(path, yaml::MAX_FILE_BYTES)?;
        Self::from_bytes(&bytes, &path.display().to_string())
    }

    pub(crate) fn from_bytes(bytes: &[u8], origin: &str) -> Result<Self> {
        Self::parse(&yaml::decode(bytes), origin)
    }

    /// Reads the text of a system file. Errors start with `origin`.
    ///
    /// # Errors
    /// As [`System::load`].
    pub fn parse(text: &str, origin: &str) -> Result<Self> {
        yaml::read(text).and_then(file::SystemFile::build).within(origin)
    }

    /// The control period, in seconds.
    pub fn period(&self) -> f64 {
        self.controller.rate_hz.recip()
    }

    /// The names of the states, in the order that a state vector has.
    pub fn state_names(&self) -> Vec<&str> {
        self.states.iter().map(|state| state.name.as_str()).collect()
    }

    /// The names of the inputs, in the order that a command has.
    pub fn input_names(&self) -> Vec<&str> {
        self.inputs.iter().map(|input| input.name.as_str()).collect()
    }

    /// The names of the states and inputs, as in `theta,omega;torque`.
    pub(crate) fn layout(&self) -> String {
        format!("{};{}", self.state_names().join(","), self.input_names().join(","))
    }

    /// A state to `decimals` places, as in `theta = 0.50, omega = 0.00`.
    pub(crate) fn describe(&self, state: &[f64], decimals: usize) -> String {
        let named = self.states.iter().zip(state);
        named.map(|(s, x)| format!("{} = {x:.decimals$}", s.name)).collect::<Vec<_>>().join(", ")
    }

    pub(crate) fn topics(&self) -> Result<&Topics> {
        self.ros.as_ref().ok_or_else(|| {
            Error::input(format!(
                "the system `{}` needs a `ros` section, to say which topics hold its states",
                self.name
            ))
        })
    }

    /// Turns each angle to lie within π of its goal, where V is meant to be evaluated.
    #[inline]
    pub(crate) fn canonicalise(&self, state: &mut [f64]) {
        self.align(state, &self.goal_state);
    }

    /// Turns each angle to lie within π of the same angle in `reference`.
    #[inline]
    pub(crate) fn align(&self, state: &mut [f64], reference: &[f64]) {
        for ((value, state), &reference) in state.iter_mut().zip(&self.states).zip(reference) {
            *value = state.nearest(*value, reference);
        }
    }

    /// The largest decay rate that the CLF allows near the goal, if it has a positive Hessian there.
    pub(crate) fn best_decay_rate(&self) -> Option<f64> {
        self.linear.best_decay_rate(&self.clf.matrix)
    }

    /// What is legal in the file, but will keep the controller from doing its job.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<_> =
            self.linear.require_equilibrium().err().iter().map(Error::to_string).collect();
        if let (true, Err(error)) =
            (warnings.is_empty(), self.simulation.plant.linear.require_equilibrium())
        {
            warnings
                .push(format!("simulation.plant: no learning can bring it to rest at the {error}"));
        }
        let start = self.simulation.initial_state.iter().zip(&self.goal_state);
        for ((state, goal), (&start, &home)) in self.states.iter().zip(&self.goal).zip(start) {
            if state.clearance(start, home) < 0.0 && (goal.is_some() || start != home) {
                warnings.push(format!(
                    "simulation.initial_state.{}: {start} is outside that state's `min` and `max`",
                    state.name
                ));
            }
        }
        let sources = self.ros.as_ref().map_or(&[][..], |topics| &topics.sources);
        for (index, source) in sources.iter().enumerate() {
            if let Some(other) = sources[..index].iter().position(|other| other == source) {
                let [state, other] = [index, other].map(|i| &self.states[i].name);
                warnings.push(format!("ros.state.{state}: reads the same number as `{other}`"));
            }
        }
        let asked = self.controller.decay_rate;
        match self.best_decay_rate() {
            Some(best) if best <= 0.0 => warnings.push(format!(
                "clf: is not a control Lyapunov function near the goal: in some direction no input lowers V \
                 (the best decay rate is {best:.3}); `lqr` gives one that is"
            )),
            Some(best) if best < asked => warnings.push(format!(
                "controller.decay_rate: the CLF cannot give {asked}: near the goal it allows at most {best:.3}. \
                 The input will be large and may chatter; lower the rate, or raise the weights in q"
            )),
            _ => {}
        }
        warnings
    }
}
