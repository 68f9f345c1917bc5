//! Reads the system file, and builds a robot, a task and settings from it.

mod arm;
mod clf;
pub mod csv;
mod error;
mod examples;
mod file;
mod goal;
mod hosted;
mod learning;
mod plant;
mod safe;
mod settings;
mod simulation;
mod slack;
#[cfg(test)]
mod tests;
pub mod topics;
mod traced;
mod variables;
mod yaml;

use std::path::Path;

pub use arm::{ArmSettings, joints_to_lock, stiffness};
#[cfg(any(test, fuzzing))]
pub use examples::EXAMPLES;
pub use examples::example_text;
pub use learning::{Check, KernelChoice, LearningSettings, MAX_BASIS_POINTS, Target};
pub use plant::Plant;
pub use safe::SafeCommand;
pub use settings::{
    Beta, Centre, ControllerSettings, GuardChoice, SolverChoice, not_negative, positive,
};
pub use simulation::Simulation;
pub use slack::GainMargin;
pub use topics::Topics;
pub use traced::Expr;

use crate::error::{Error, Result, Within};
use crate::files;
use crate::robot::{Robot, VelocityEstimator};
use crate::task::{Barriers, Forecast, LieEvaluator, Task};

/// A robot: its nominal model, goal, control Lyapunov function, limits and settings.
#[derive(Debug, Clone)]
pub struct System {
    pub(crate) name: String,
    /// Tells systems apart without allocating: a hash of the text and of any dynamics in Rust.
    pub(crate) digest: u64,
    pub(crate) robot: Robot,
    pub(crate) task: Task,
    pub(crate) barriers: Barriers,
    pub(crate) safe_command: SafeCommand,
    pub(crate) controller: ControllerSettings,
    pub(crate) learning: LearningSettings,
    pub(crate) simulation: Simulation,
    pub(crate) ros: Option<Topics>,
    pub(crate) csv: csv::CsvColumns,
    /// For a robot from a URDF.
    pub(crate) arm: Option<ArmSettings>,
}

impl System {
    /// Reads a system file.
    ///
    /// # Errors
    /// [`Error::Input`], naming the file, the field and the cause.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse_as(&Self::text_of(path.as_ref())?, path.as_ref())
    }

    fn text_of(path: &Path) -> Result<String> {
        Ok(files::decode(&files::read_bounded(path, yaml::MAX_FILE_BYTES)?))
    }

    /// Reads the text of the file that is, or will be, at `path`.
    pub(crate) fn parse_as(text: &str, path: &Path) -> Result<Self> {
        Self::build(text, path.parent().unwrap_or(Path::new(""))).within(path.display())
    }

    fn build(text: &str, folder: &Path) -> Result<Self> {
        match arm::ArmFile::is(text) {
            true => yaml::read::<arm::ArmFile>(text)?.build(text, folder, None),
            false => yaml::read::<file::SystemFile>(text)?.build(text),
        }
    }

    #[cfg(any(test, fuzzing))]
    pub(crate) fn from_bytes(bytes: &[u8], origin: &str) -> Result<Self> {
        Self::parse(&files::decode(bytes), origin)
    }

    /// Reads the text of a system file. Errors start with `origin`. The path of a URDF starts at the
    /// working directory.
    ///
    /// # Errors
    /// As [`System::load`].
    pub fn parse(text: &str, origin: &str) -> Result<Self> {
        Self::build(text, Path::new("")).within(origin)
    }

    /// The same for an arm whose URDF is the text `urdf`, such as a `robot_description`. It takes the
    /// place of `robot.urdf`, which may then be left out.
    ///
    /// # Errors
    /// As [`System::load`].
    pub fn parse_with_urdf(text: &str, origin: &str, urdf: &str) -> Result<Self> {
        let file = yaml::read::<arm::ArmFile>(text);
        file.and_then(|file| file.build(text, Path::new(""), Some(urdf))).within(origin)
    }

    /// The control period, in seconds.
    pub fn period(&self) -> f64 {
        self.controller.rate_hz.recip()
    }

    /// Nanoseconds. After a longer gap, the robot's own timeout may have replaced the last command.
    pub(crate) fn longest_gap(&self) -> i64 {
        (1e9 * self.controller.state_timeout.max(2.0 * self.period())).round() as i64
    }

    /// Whether the file has `learning.adapt`, and so asks for an [`Adapter`](crate::Adapter).
    pub fn adapts(&self) -> bool {
        self.learning.adapt
    }

    /// The names of the states, in the order that a state vector has.
    pub fn state_names(&self) -> Vec<&str> {
        self.robot.state_names()
    }

    /// The names of the inputs, in the order that a command has.
    pub fn input_names(&self) -> Vec<&str> {
        self.robot.input_names()
    }

    /// Each barrier's inequality: those of the file, and then an arm's limits.
    pub fn barrier_names(&self) -> Vec<&str> {
        self.barriers.list.iter().map(|barrier| barrier.name.as_str()).collect()
    }

    /// The CLF along the nominal model.
    pub(crate) fn nominal(&self) -> LieEvaluator {
        LieEvaluator::new(&self.task.clf, &self.robot.dynamics)
    }

    /// The CLF along the simulator's plant.
    pub(crate) fn plant(&self) -> Result<LieEvaluator> {
        let plant = self.simulation.plant.affine("the plant's true V̇")?;
        Ok(LieEvaluator::new(&self.task.clf, &plant.dynamics))
    }

    pub(crate) fn topics(&self) -> Result<&Topics> {
        self.ros.as_ref().ok_or_else(|| {
            Error::input(format!(
                "the system `{}` needs a `ros` section, to say which topics hold its states",
                self.name
            ))
        })
    }

    /// For the velocities that are not given.
    pub(crate) fn estimator(&self, is_given: impl Fn(usize) -> bool) -> VelocityEstimator {
        let settings = &self.controller;
        settings.velocity_bandwidth.map_or_else(VelocityEstimator::default, |bandwidth| {
            VelocityEstimator::new(&self.robot, is_given, bandwidth, settings.state_timeout)
        })
    }

    /// Turns each angle to lie beside its goal, where V is meant to be evaluated.
    #[inline]
    pub(crate) fn canonicalise(&self, state: &mut [f64]) {
        self.robot.place(state, &self.task.goal_state);
    }

    /// What is legal in the file, but will keep the controller from doing its job.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<_> =
            self.task.linear.require_equilibrium().err().iter().map(ToString::to_string).collect();
        if warnings.is_empty()
            && let Some(plant) = self.simulation.plant.as_affine()
            && let Err(error) = plant.linear.require_equilibrium()
        {
            warnings
                .push(format!("simulation.plant: no learning can bring it to rest at the {error}"));
        }
        let doubts = self.arm.iter().flat_map(|arm| &arm.doubts);
        warnings.extend(doubts.map(|doubt| format!("robot.urdf: {doubt}")));
        warnings.extend(self.arm.iter().flat_map(|arm| arm.unread.clone()));
        let unused = self.arm.iter().flat_map(|arm| &arm.unused);
        warnings.extend(unused.map(|key| format!("{key}: does nothing for a robot from a URDF")));
        warnings.extend(self.arm.iter().flat_map(|arm| arm.stalls(&self.robot.states)));
        let start = self.simulation.initial_state.iter().zip(&self.task.goal_state);
        for ((state, goal), (&start, &home)) in
            self.robot.states.iter().zip(&self.task.goal).zip(start)
        {
            if state.clearance(start, home) < 0.0 && (goal.is_some() || start != home) {
                warnings.push(format!(
                    "simulation.initial_state.{}: {start} is outside that state's `min` and `max`",
                    state.name
                ));
            }
        }
        let forecast = Forecast::new(&self.barriers, &self.task, &self.robot.inputs);
        warnings.extend(forecast.warnings(&self.barriers));
        let sources = self.ros.as_ref().map_or(&[][..], |topics| &topics.sources);
        for (index, source) in sources.iter().enumerate() {
            if let Some(other) = sources[..index].iter().position(|other| other == source) {
                let [state, other] = [index, other].map(|i| &self.robot.states[i].name);
                warnings.push(format!("ros.state.{state}: reads the same number as `{other}`"));
            }
        }
        let cure = if self.arm.is_some() {
            "Lower the bandwidth, or raise the rate"
        } else {
            "Raise r, or the rate"
        };
        let rehearsed = self.simulation.input_delay + self.simulation.input_lag;
        let latency = rehearsed.max(self.learning.input_delay.unwrap_or(0.0)) + self.period() / 2.0;
        warnings
            .extend(self.controller.gain_margin.and_then(|margin| margin.warning(latency, cure)));
        let asked = self.controller.decay_rate;
        match self.task.best_decay_rate() {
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
