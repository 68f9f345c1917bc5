//! What stands beside the engine: adapting, the alarm, the buffer, and the models' history. It knows
//! of no middleware, and owns no thread.
//!
//! ```text
//! steps ─► Supervisor ─┬─► adapter ─► models ─► engine
//!                      └─► alarm
//!
//! on another thread:  records ─► Remote (Supervisor, buffer) ◄── ModelHistory ◄─► store
//!                          └───► Health
//! ```

mod backlog;
mod buffer;
mod error;
mod health;
mod history;
mod monitor;
mod outcome;
mod record;
mod remote;
mod sampler;
mod speed;
pub mod store;
#[cfg(test)]
mod tests;
mod upload;

pub use buffer::random_id;
pub use health::{Condition, Diagnosis, Health, Level, Status};
pub use history::ModelHistory;
pub use record::{Record, Recorder, Timing};
pub use remote::{Shared, Standing};
pub use upload::Upload;

use crate::adapt::Adapter;
use crate::control::{Controller, Law, PreparedModel};
use crate::data::{Event, Timeline};
use crate::error::{Result, Within, require};
use crate::model::{Model, ModelError};
use crate::robot::MAX_STATES;
use crate::system::System;
use backlog::Backlog;
use monitor::ResidualMonitor;
use outcome::{Observed, OutcomeMonitor};

/// The way by which models reach the controller.
pub trait Engine {
    /// Returns once it runs `model`, or none.
    fn swap(&mut self, model: Option<PreparedModel>) -> Result<()>;
}

impl Engine for Controller {
    fn swap(&mut self, mut model: Option<PreparedModel>) -> Result<()> {
        self.swap_model(&mut model)
    }
}

/// Adapts a [`Controller`]'s model and raises its alarm, as the node does. The same steps give the
/// same models. It allocates, so it is for a simulation or a loop with time to spare.
///
/// ```
/// use gp_clf::{Controller, Model, Supervisor, System};
///
/// let mut controller = Controller::new(&System::load("config/pendulum.yaml")?);
/// let mut supervisor = Supervisor::new(&controller)?;
/// supervisor.set_model(&mut controller, Some(&Model::load("tests/fixtures/v1/model")?))?;
/// // This pendulum is stuck, and its sensor flickers.
/// for step in 0..500 {
///     controller.step(0.01 * f64::from(step), &[0.5 + 1e-4 * f64::from(step % 2), 0.0]);
///     supervisor.observe(&mut controller);
/// }
/// assert!(supervisor.alarm().is_some_and(|words| words.contains("V stalls")));
/// # Ok::<(), gp_clf::Error>(())
/// ```
pub struct Supervisor {
    system: System,
    pub(crate) law: Law,
    /// The model as it was given.
    checkpoint: Option<Model>,
    pub(crate) is_adapting: bool,
    /// Whether the last step was soft, and whether adapting has been switched on since it became so.
    is_soft: bool,
    adapts_softly: bool,
    /// From when adapting was first on under this checkpoint. It then scores the labels too.
    pub(crate) adapter: Option<Adapter>,
    /// Whether the controller has had an update since it had the checkpoint.
    has_moved: bool,
    /// From the first label that no adapter scores.
    residual: Option<ResidualMonitor>,
    outcome: OutcomeMonitor,
    timeline: Timeline,
    backlog: Backlog,
}

impl Supervisor {
    /// For a controller that has no model yet. It adapts if the system file says so, unless the
    /// controller is a baseline.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the file asks for adapting, and the robot can't.
    pub fn new(controller: &Controller) -> Result<Self> {
        let (system, law) = (controller.system(), controller.law());
        let mut supervisor = Self {
            system: system.clone(),
            law,
            checkpoint: None,
            is_adapting: false,
            is_soft: false,
            adapts_softly: false,
            adapter: None,
            has_moved: false,
            residual: None,
            outcome: OutcomeMonitor::new(system),
            timeline: Timeline::new(system),
            backlog: Backlog::new(system, Self::patience(system)),
        };
        supervisor.set_adapting(system.adapts() && law == Law::GpSocp)?;
        Ok(supervisor)
    }

    /// Seconds in which any alarm would show: half a minute, or several stalls of a slow system.
    pub(crate) fn patience(system: &System) -> f64 {
        (5.0 * OutcomeMonitor::patience(system)).max(30.0)
    }

    /// As [`Controller::set_model`], where `None` is the nominal controller. Adapting and the alarm
    /// start anew from it.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the controller refuses the model, or adapting is on
    /// and it learned the decay. Nothing changes then.
    pub fn set_model(&mut self, controller: &mut Controller, model: Option<&Model>) -> Result<()> {
        let prepared = model.map(|model| self.law.prepare(&self.system, model)).transpose()?;
        self.hand_over(controller, model.cloned().zip(prepared))
    }

    /// The same, for a model that was prepared beforehand.
    ///
    /// # Errors
    /// As [`set_model`](Self::set_model).
    pub fn swap_model(
        &mut self,
        controller: &mut Controller,
        model: Option<(Model, PreparedModel)>,
    ) -> Result<()> {
        self.hand_over(controller, model)
    }

    fn hand_over(
        &mut self,
        engine: &mut dyn Engine,
        model: Option<(Model, PreparedModel)>,
    ) -> Result<()> {
        let (checkpoint, prepared) = model.unzip();
        let adapter = self.is_adapting.then(|| Adapter::new(&self.system, checkpoint.as_ref()));
        let adapter = adapter.transpose()?;
        engine.swap(prepared)?;
        (self.checkpoint, self.adapter, self.has_moved) = (checkpoint, adapter, false);
        self.forget();
        Ok(())
    }

    fn forget(&mut self) {
        (self.residual, self.timeline) = (None, Timeline::new(&self.system));
        self.outcome = OutcomeMonitor::new(&self.system);
        self.backlog.clear();
    }

    /// As [`Controller::reset`]. It also ends the alarm, and returns to the model as it was before
    /// adapting.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if this is another system's controller.
    pub fn reset(&mut self, controller: &mut Controller) -> Result<()> {
        if self.adapter.is_some() {
            self.set_model(controller, self.checkpoint.clone().as_ref())?;
        }
        self.forget();
        controller.reset();
        Ok(())
    }

    /// Switches `learning.adapt` on or off. While it is off, the model stays as it has become. It
    /// would take a contact for a payload, so it pauses when an arm goes soft, until it is switched on again.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the controller, the robot or the model can't adapt.
    pub fn set_adapting(&mut self, is_on: bool) -> Result<()> {
        if is_on && self.adapter.is_none() {
            self.require_adaptable()?;
            self.catch_up();
            self.adapter = Some(Adapter::new(&self.system, self.checkpoint.as_ref())?);
            (self.residual, self.timeline) = (None, Timeline::new(&self.system));
        }
        self.adapter.iter_mut().for_each(|adapter| adapter.set_learning(is_on));
        (self.is_adapting, self.adapts_softly) = (is_on, is_on && self.is_soft);
        Ok(())
    }

    /// Takes whether a step was soft, and returns whether the model may hear of it. The alarm never does.
    fn admits(&mut self, is_soft: bool) -> bool {
        if std::mem::replace(&mut self.is_soft, is_soft) != is_soft {
            self.catch_up();
            self.adapts_softly = false;
            self.forget();
        }
        !is_soft || self.adapts_softly
    }

    pub(crate) fn require_adaptable(&self) -> Result<()> {
        require!(
            self.law == Law::GpSocp,
            "`{}` and the other baselines do not adapt",
            self.law.name()
        );
        self.system.learning.require_adaptable(&self.system.robot.inputs).within("adapting")?;
        match self.checkpoint.as_ref().and_then(Model::decay) {
            Some(_) => Err(ModelError::NotOfDynamics).within("adapting"),
            None => Ok(()),
        }
    }

    /// How far adapting has moved the model, as a share of what it may: 0 to 1. `None` if it has not
    /// been on under this model.
    pub fn adaptation(&self) -> Option<f64> {
        self.adapter.as_ref().map(Adapter::adaptation)
    }

    /// Call it after each step. Unless the model adapts, this only notes the step for
    /// [`alarm`](Self::alarm).
    pub fn observe(&mut self, controller: &mut Controller) {
        let (now, seen, step) = controller.last_step();
        let is_admitted = self.admits(controller.is_soft());
        if !is_admitted || step.outcome.is_fault() || !(now - seen.age).is_finite() {
            self.backlog.cut();
        } else if self.has_model() {
            let reference = &mut [0.0; MAX_STATES][..seen.state.len()];
            controller.reference(reference);
            let observed = Observed {
                v: step.v,
                state: seen.state,
                reference,
                command: &step.command,
                dither: &controller.dither_amplitudes()[..step.command.len()],
                decay_rate: controller.decay_rate(),
            };
            self.backlog.push([now, seen.age], &observed);
        }
        if self.adapter.is_some() {
            let update = self.catch_up();
            self.update(controller, update);
        }
    }

    /// Under a model, what is wrong: V grows or stalls, the command chatters, the labels keep leaving
    /// the model's bounds, or adapting can't follow. It judges the steps since the last call, and at
    /// most the last half minute of them.
    pub fn alarm(&mut self) -> Option<String> {
        self.catch_up();
        self.symptoms().filter(|_| self.has_model())
    }

    /// Returns the adapter's last new model.
    fn catch_up(&mut self) -> Option<PreparedModel> {
        let (mut backlog, mut update) = (std::mem::take(&mut self.backlog), None);
        backlog.drain(|entry| match entry {
            Some((times, step)) => {
                if !self.is_soft {
                    self.outcome.take(self.timeline.nanoseconds(times[0]), step);
                }
                let events = self.timeline.step(times, step.state, step.command);
                update = self.push(events).or(update.take());
            }
            None => {
                let cut = self.timeline.cut();
                self.push([cut]);
            }
        });
        self.backlog = backlog;
        update
    }

    /// Takes what the robot did, and returns any model that has absorbed it.
    fn push<'a>(&mut self, events: impl IntoIterator<Item = Event<'a>>) -> Option<PreparedModel> {
        let events = events.into_iter();
        if let Some(adapter) = &mut self.adapter {
            return events.filter_map(|event| adapter.push(event)).last();
        }
        let (system, model) = (&self.system, self.checkpoint.as_ref()?);
        let monitor = self.residual.get_or_insert_with(|| ResidualMonitor::new(system, model));
        events.for_each(|event| monitor.push(event));
        None
    }

    pub(crate) fn update(&mut self, engine: &mut dyn Engine, model: Option<PreparedModel>) {
        // It fails only while a controller on another thread stops.
        self.has_moved |= model.is_some_and(|model| engine.swap(Some(model)).is_ok());
    }

    /// The alarm is about a model. A nominal controller that sags is why there is a first retrain:
    /// it has nothing to roll back to, and no older data to leave out.
    fn has_model(&self) -> bool {
        self.checkpoint.is_some() || self.adapter.is_some()
    }

    /// What is wrong now, with or without a model.
    fn symptoms(&self) -> Option<String> {
        let is_surprised = self.residual.as_ref().is_some_and(|monitor| monitor.cusum.alarm);
        let surprise = is_surprised.then_some("the measured z keeps leaving the model's bounds");
        let others = surprise.into_iter().chain(self.adapter.as_ref().and_then(Adapter::alarm));
        let troubles = self.outcome.troubles().into_iter().flatten();
        let troubles = troubles.map(|trouble| trouble.describe(&self.system.robot));
        let all: Vec<_> = troubles.chain(others.map(Into::into)).collect();
        (!all.is_empty() && !self.is_soft).then(|| all.join(", and "))
    }
}
