//! Keeps a model of the dynamics up to date while the robot runs.
//!
//! ```text
//! steps ─► windows ─► label ─► score ─► Kalman update ─► bounds ─► checkpoint + change ─► controller
//! ```

mod arm;
mod belief;
mod bounds;
mod cusum;
mod equations;
mod freedom;
mod hindsight;
mod label;
mod noise;
mod posterior;
#[cfg(test)]
mod tests;
mod tracker;
mod untrained;
mod update;

pub use cusum::Cusum;

use crate::control::{Observation, Origin, PreparedModel, Step};
use crate::data::{Event, Timeline, Timing, Windower, nanoseconds};
use crate::error::{Result, Within};
use crate::model::dynamics::{DynamicsModel, FieldPredictor};
use crate::model::{Model, ModelError};
use crate::robot::Input;
use crate::robot::arm::Mechanics;
use crate::system::System;
use noise::Roughness;
use update::{Lesson, Updater};

/// The least seconds from one update to the next.
const WINDOW: f64 = 0.03;
/// A saturated command spoils the labels for its delay, and so many time constants of its lag.
const LAGS: f64 = 3.0;
/// Dry friction hides a small load from the labels, so the observer may carry this share of the inputs'
/// limits, and less as the model nears its bound. With more it would take a new load before the model does.
const HIDDEN: f64 = 0.05;

/// Follows a controller's steps, and gives it a model that has absorbed them: a new payload, wind or
/// warm friction. The model that it starts from is the checkpoint, which it never changes.
///
/// An update allocates. So in a real-time loop, send the steps to another thread and the models back.
///
/// ```
/// use gp_clf::{Adapter, Controller, Observation, System};
///
/// # let text = std::fs::read_to_string("config/pendulum.yaml").unwrap();
/// let system = System::parse(&format!("version: 2\n{text}"), "pendulum")?;
/// let (mut controller, mut adapter) = (Controller::new(&system), Adapter::new(&system, None)?);
/// // Once in each period:
/// let (time, state) = (0.0, &[0.5, 0.0]);
/// let step = controller.step(time, state);
/// if let Some(model) = adapter.observe(time, Observation { age: 0.0, state }, step) {
///     controller.swap_model(&mut Some(model))?;
/// }
/// # Ok::<(), gp_clf::Error>(())
/// ```
#[derive(Debug)]
pub struct Adapter {
    system: System,
    /// The checkpoint's, or empty.
    id: String,
    beta: f64,
    /// The checkpoint's, for an arm.
    mechanics: Option<Mechanics>,
    timing: Timing,
    windower: Windower,
    updater: Updater,
    /// For each row. With a checkpoint, training has measured the noise.
    roughness: Vec<Roughness>,
    is_learning: bool,
    /// Whether the controller has yet to hear that this has changed.
    is_switched: bool,
    /// Nanoseconds: the last state's time, and until when a saturated command acts.
    time: Option<i64>,
    saturated: Option<i64>,
    timeline: Timeline,
    missed: Cusum,
    pressed: Cusum,
}

impl Adapter {
    /// Starts from `checkpoint`, or with none from the nominal robot.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the model was made for another system or learned the
    /// decay, or an input has no limit.
    pub fn new(system: &System, checkpoint: Option<&Model>) -> Result<Self> {
        system.learning.require_adaptable(&system.robot.inputs).within("adapting")?;
        let (model, timing) = match checkpoint {
            Some(model) => {
                model.require_system(system)?;
                let learned =
                    model.dynamics().ok_or(ModelError::NotOfDynamics).within("adapting")?;
                let (given, lag) = (model.provenance.labelling, learned.structure.input_lag);
                (learned.clone(), Timing { delay: given.input_delay, lag, window: given.window })
            }
            None => {
                let delay = system.learning.input_delay.unwrap_or(0.0);
                let window = system.learning.label_window.unwrap_or(0.0);
                (untrained::model(system)?, Timing { delay, lag: 0.0, window })
            }
        };
        let timing = Timing { window: timing.window.max(WINDOW), ..timing };
        let mechanics = match FieldPredictor::new(&model) {
            FieldPredictor::Arm(arm) => Some(arm.mechanics),
            _ => None,
        };
        let updater = Updater::new(system, model, checkpoint.is_some(), timing.delay + timing.lag);
        let measured = if checkpoint.is_some() { 0 } else { updater.channels.len() };
        Ok(Self {
            id: checkpoint.map_or("", Model::id).into(),
            beta: checkpoint.map_or(system.controller.beta.value(1, 0.0), |it| it.beta(system)),
            mechanics,
            timing,
            windower: Windower::new(system, timing),
            updater,
            roughness: vec![Roughness::default(); measured],
            is_learning: true,
            is_switched: false,
            time: None,
            saturated: None,
            timeline: Timeline::new(system),
            missed: Cusum::default(),
            pressed: Cusum::default(),
            system: system.clone(),
        })
    }

    /// Takes each step, with the time and the state that the controller was given. About every 30 ms
    /// it returns a model for [`Controller::swap_model`](crate::Controller::swap_model). The same steps give the same models.
    pub fn observe(&mut self, now: f64, seen: Observation, step: &Step) -> Option<PreparedModel> {
        let robot = &self.system.robot;
        let fits =
            [seen.state.len(), step.command.len()] == [robot.states.len(), robot.inputs.len()];
        if step.outcome.is_fault() || !fits || !(now - seen.age).is_finite() {
            let cut = self.timeline.cut();
            return self.push(cut);
        }
        let events = self.timeline.step([now, seen.age], seen.state, &step.command);
        events.filter_map(|event| self.push(event)).last()
    }

    /// While off, the model stays as it has become, and steps are only scored. A push that was under
    /// way is still forgotten when it ends.
    pub fn set_learning(&mut self, is_learning: bool) {
        self.is_switched |= std::mem::replace(&mut self.is_learning, is_learning) != is_learning;
    }

    /// How far the model has moved from the checkpoint, as a share of what it may: 0 to 1.
    pub fn adaptation(&self) -> f64 {
        self.updater.moved
    }

    /// Says so, if the robot has changed in a way that adapting can't follow.
    pub fn alarm(&self) -> Option<&'static str> {
        let pressed = "adapting has reached its bound: the robot may be leaning on something, so free it first";
        let missed = "the measured rates keep leaving the adapted model's bounds";
        self.pressed.alarm.then_some(pressed).or(self.missed.alarm.then_some(missed))
    }

    pub(crate) fn model(&self) -> &DynamicsModel {
        &self.updater.model
    }

    pub(crate) fn push(&mut self, event: Event) -> Option<PreparedModel> {
        match event {
            Event::State(time, state) => self.read(time, state),
            Event::Command(time, command) => self.send(time, command),
            Event::Cut | Event::Labelled { .. } => {
                (self.time, self.saturated) = (None, None);
                self.roughness.iter_mut().for_each(Roughness::cut);
            }
        }
        let window = self.windower.push(event)?;
        let lesson = match self.saturated.is_some_and(|until| until > window.start) {
            true => Lesson::None,
            false if self.is_learning => Lesson::Whole,
            false => Lesson::Unlearning,
        };
        let verdict = self.updater.take(window, lesson);
        self.missed.add(!verdict.is_missed, window.duration());
        if let Some(is_pressed) = verdict.is_pressed.or((!self.is_learning).then_some(false)) {
            self.pressed.add(!is_pressed, window.duration());
        }
        (std::mem::take(&mut self.is_switched) || verdict.has_changed).then(|| self.prepare())
    }

    fn read(&mut self, time: i64, state: &[f64]) {
        let period = self.system.period();
        if self.time.replace(time) == Some(time) {
            return;
        }
        let Updater { channels, noise, .. } = &mut self.updater;
        for ((roughness, channel), noise) in self.roughness.iter_mut().zip(&*channels).zip(noise) {
            let (i, least) = (channel.state, 1e-4 * channel.scale * period);
            roughness.take(&self.system.robot.states[i], state[i], least);
            noise.trained.sensor = roughness.variance;
        }
    }

    /// A motor at its limit may give less than it is told to. One that is told to give nothing,
    /// as a heater may be, is at no such limit.
    fn send(&mut self, time: i64, command: &[f64]) {
        let strains = |(it, u): (&Input, &f64)| {
            let near = 1e-6 * it.scale().unwrap_or(0.0);
            (it.min != 0.0 && u - it.min <= near) || (it.max != 0.0 && it.max - u <= near)
        };
        if self.system.robot.inputs.iter().zip(command).any(strains) {
            let lasting = self.system.period() + self.timing.delay + LAGS * self.timing.lag;
            self.saturated = Some(time.saturating_add(nanoseconds(lasting)));
        }
    }

    fn prepare(&self) -> PreparedModel {
        let is_timed = self.system.learning.input_delay.is_some();
        let origin = if self.id.is_empty() { Origin::Prior { is_timed } } else { Origin::Adapted };
        let latency = self.timing.delay + self.timing.lag;
        let left = if self.is_learning { 1.0 - self.updater.loaded } else { 0.0 };
        let room = left * self.system.learning.adapt_limit.min(HIDDEN);
        let lineage = (&*self.id, origin, room);
        let models = (self.model(), self.mechanics.as_ref());
        PreparedModel::adapted(&self.system, models, lineage, latency, self.beta)
    }
}
