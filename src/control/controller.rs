//! The controller, and its step.

use super::estimate::{Angles, Observer, WrenchObserver};
use super::filter::{SafetyFilter, Surroundings};
use super::law::{ArmLaw, ControlLaw, EquationLaw, Situation};
use super::local::LocalModel;
use super::reference::{Generator, Mode, Tracking};
use super::soft::Impedance;
use super::stop::{Contact, Hold, Sensors, Trip};
use super::{Certified, Law, Origin, Outcome, Step};
use crate::expr::Registers;
use crate::robot::arm::MAX_JOINTS;
use crate::robot::{Dynamics, MAX_INPUTS, MAX_STATES};
use crate::system::{ControllerSettings, SafeCommand, System};
use crate::task::{Linearisation, MOST_PERIODS};

/// The poses of an excitation's plan that one step checks, while the arm waits for it.
const PLANNED: usize = 8;

/// The latest state, for [`Controller::observe`].
#[derive(Debug, Clone, Copy)]
pub struct Observation<'a> {
    /// Seconds since its oldest part arrived.
    pub age: f64,
    /// In the order of the system file.
    pub state: &'a [f64],
}

/// GP-CLF-SOCP, or the nominal CLF-QP while no model is loaded.
///
/// A step takes no lock and does no I/O, and it allocates only if it falls back to Clarabel.
#[derive(Debug)]
pub struct Controller {
    pub(super) system: System,
    pub(super) settings: ControllerSettings,
    pub(super) name: Law,
    // The stages, in their order.
    pub(super) angles: Angles,
    pub(super) sensors: Sensors,
    pub(super) observer: Observer,
    pub(super) generator: Generator,
    pub(super) tracking: Tracking,
    pub(super) local: LocalModel,
    pub(super) law: ControlLaw,
    pub(super) impedance: Option<Box<Impedance>>,
    pub(super) filter: SafetyFilter,
    wrench: Option<WrenchObserver>,
    /// Of the dither: without a model, and with one.
    pub(super) amplitudes: [[f64; MAX_INPUTS]; 2],
    pub(super) enabled: bool,
    pub(super) tripped: Option<Trip>,
    /// For an arm: unless the protective stop is off, and always.
    pub(super) contact: Option<Contact>,
    pub(super) hold: Option<Hold>,
    pub(super) safe_registers: Option<Registers>,
    /// An arm's last positions within its limits, and zeros. `None` before the first.
    pub(super) pose: Option<[f64; 2 * MAX_JOINTS]>,
    /// NaN before the first step.
    pub(super) last_time: f64,
    /// That of the step before this one, or empty if none was sent.
    pub(super) last_command: Vec<f64>,
    /// The time that the last step stands for.
    pub(super) seconds: f64,
    /// The last usable state, and its age when it was used.
    pub(super) state: Vec<f64>,
    age: f64,
    pub(super) step: Step,
}

impl Controller {
    /// An enabled controller with no model and no dither.
    pub fn new(system: &System) -> Self {
        let latency = system.learning.input_delay.unwrap_or(0.0);
        Self::knowing(system, &system.robot.dynamics, &system.task.linear, latency)
    }

    /// `dynamics`, their linearisation and `latency` stand for the robot while there is no model.
    pub(super) fn knowing(
        system: &System,
        dynamics: &Dynamics,
        linear: &Linearisation,
        latency: f64,
    ) -> Self {
        let mut local = LocalModel::new(system, dynamics, latency);
        let mut generator = Generator::new(system, linear);
        generator.take_up(&mut local.model);
        let mut controller = Self {
            settings: system.controller.clone(),
            name: Law::GpSocp,
            angles: Angles::new(system.robot.states.len()),
            sensors: Sensors::new(system),
            observer: Observer::new(system),
            tracking: Tracking::new(system),
            law: match dynamics {
                Dynamics::Arm(_) => ControlLaw::Arm(Box::new(ArmLaw::new(system))),
                _ => {
                    ControlLaw::Equations(Box::new(EquationLaw::new(system, dynamics, &generator)))
                }
            },
            generator,
            local,
            impedance: Impedance::new(system),
            filter: SafetyFilter::new(system),
            wrench: WrenchObserver::new(system),
            amplitudes: [[0.0; MAX_INPUTS]; 2],
            enabled: true,
            tripped: None,
            contact: Contact::new(system),
            hold: Hold::new(system),
            safe_registers: match &system.safe_command {
                SafeCommand::Law { law, .. } => Some(law.registers()),
                SafeCommand::Trim | SafeCommand::Weight => None,
            },
            pose: None,
            last_time: f64::NAN,
            last_command: Vec::with_capacity(system.robot.inputs.len()),
            seconds: system.period(),
            state: system.task.goal_state.clone(),
            age: 0.0,
            step: Step::new(system.robot.limits.interior.clone()),
            system: system.clone(),
        };
        controller.fault(Outcome::NoState, false);
        controller
    }

    /// Forgets the past, so that the next step meets neither a rate limit nor an old trip. The
    /// reference jumps to the goal.
    pub fn reset(&mut self) {
        (self.tripped, self.last_time) = (None, f64::NAN);
        self.angles.forget();
        self.sensors.reset();
        self.contact.iter_mut().for_each(Contact::restart);
        self.hold.iter_mut().for_each(Hold::release);
        self.observer.forget();
        self.observer.pause();
        self.generator.reset(true);
        self.law.reset();
        self.impedance.iter_mut().for_each(|it| it.resume());
        self.local.reset();
        self.filter.is_continuous = false;
        self.filter.barriers.iter_mut().for_each(|barriers| barriers.reset());
    }

    /// As [`reset`](Self::reset), for a run: an arm moves to its goal smoothly, as a new one does.
    pub(crate) fn restart(&mut self) {
        self.reset();
        self.generator.reset(false);
    }

    /// One step from a fresh state. `time` is in seconds, on any steady clock.
    pub fn step(&mut self, time: f64, state: &[f64]) -> &Step {
        self.observe(time, Some(Observation { age: 0.0, state }))
    }

    /// One step from the latest state, if there is one. With none, or with one that is older than
    /// `state_timeout`, it gives the safe command.
    pub fn observe(&mut self, now: f64, observation: Option<Observation>) -> &Step {
        let elapsed = now - std::mem::replace(&mut self.last_time, now);
        self.last_command.clear();
        if !elapsed.is_nan() && !self.step.is_silent {
            self.last_command.extend(&self.step.command);
        }
        let period = self.system.period();
        self.seconds = if elapsed > 0.0 { elapsed.min(MOST_PERIODS * period) } else { period };
        self.step.certificate = Certified::None;
        let seen = match self.usable(observation) {
            Ok(seen) => seen,
            Err(outcome) => {
                self.angles.miss();
                return self.fault(self.halted().unwrap_or(outcome), false);
            }
        };
        self.age = seen.age;
        let near_bounds = self.admit(seen.state, now - seen.age);
        let mut trip = self.sensors.trip();
        if trip.is_none() || self.settings.stop_force.is_none() {
            trip =
                self.halted().is_none().then(|| self.command(now, elapsed, near_bounds)).flatten();
        }
        trip.into_iter().for_each(|trip| self.stop_for(trip));
        if let Some(outcome) = self.halted().or(Some(self.step.outcome).filter(|it| it.is_fault()))
        {
            return self.fault(outcome, true);
        }
        self.hold.iter_mut().for_each(Hold::release);
        self.generator.judge(seen.state);
        &self.step
    }

    /// The pipeline, at a state within the envelope. Returns what should stop the robot.
    #[inline]
    fn command(&mut self, now: f64, elapsed: f64, near_bounds: [bool; MAX_INPUTS]) -> Option<Trip> {
        // The first step has nothing to fade from.
        let fading = if elapsed.is_nan() { f64::MAX.sqrt() } else { self.seconds };
        let is_exciting = self.generator.follower.is_exciting();
        self.impedance.iter_mut().for_each(|it| it.fade(fading, is_exciting));
        let softness = self.impedance.as_ref().map_or(0.0, |it| it.softness);
        let (mut amplitudes, bound) =
            (self.dither_amplitudes(), (1.0 - softness) * self.load_bound());
        let (is_adapted, seconds) = (self.is_adapted(), self.seconds);
        let has_new_model = self.local.is_new;
        let Self {
            system,
            settings,
            observer,
            generator,
            tracking,
            local,
            filter,
            sensors,
            step,
            ..
        } = self;
        // With no load to carry and no barrier to keep, the command depends on this state alone.
        let (is_pid, latency) = (self.name == Law::Pid, local.model.latency());
        let estimates = !is_pid && (system.arm.is_some() || is_adapted || local.has_barriers);

        observer.is_running &= estimates;
        observer.predict(local, &sensors.state, seconds, bound);
        if generator.is_fixed && !is_pid {
            generator.mode = Mode::Goal;
            tracking.ahead.copy_from_slice(&sensors.state);
        } else {
            generator.advance(local.model.field(), now, elapsed, &sensors.state);
            filter.barriers.iter_mut().for_each(|it| it.plan(&mut generator.follower, PLANNED));
            if self.impedance.as_ref().is_some_and(|it| it.is_guided()) {
                generator.rest_at(&sensors.state);
            }
            let state = sensors.against(&generator.reference.state);
            tracking.compare(generator, state, [latency, local.model.velocity_lag()]);
            step.v = tracking.v;
        }
        if !is_pid && (estimates || !generator.is_fixed) {
            system.canonicalise(&mut observer.ahead);
            system.canonicalise(&mut tracking.ahead);
            // The feedback of equations counts on their own motion, which x̂ would bring forward.
            let ahead = if system.arm.is_some() { &observer.ahead } else { &tracking.ahead };
            local.set(
                [ahead, &tracking.reference, &tracking.rate],
                &observer.load,
                &generator.trim,
                seconds,
            );
        }

        filter.open(&mut step.command, seconds, generator.anti_windup.is_active());
        let (limits, bounds, state) = (&system.robot.limits, &filter.bounds, &sensors.state);
        let situation = Situation {
            settings,
            state,
            observer,
            generator,
            tracking,
            local,
            limits,
            bounds,
            seconds,
        };
        (step.outcome, step.slack, step.mu, step.sigma) = (Outcome::Solved, 0.0, 0.0, 0.0);
        if softness < 1.0 {
            self.law.decide(situation, step);
        }
        if step.outcome.is_fault() {
            return None;
        }
        let (mut trip, mut frame) = (None, None);
        if let (Some(impedance), Some(mechanics), false) =
            (&mut self.impedance, local.model.mechanics(), is_pid)
        {
            let frame = frame.insert(mechanics.kinematics.frame(&impedance.tool.link));
            let stages = (&*observer, &mut *generator, &*tracking);
            trip = impedance.apply(stages, (local, bounds), frame, seconds, &mut step.command);
        }
        let amplitudes = &mut amplitudes[..step.command.len()];
        amplitudes.iter_mut().zip(near_bounds).for_each(|(it, is_near)| *it *= f64::from(!is_near));
        if let (Some(gains), Some(mechanics), false) =
            (&local.gains, local.model.mechanics(), is_pid)
        {
            gains.soften(mechanics, amplitudes);
            // A barrier may move the reference quickly, and that is no swing.
            let offset = &generator.anti_windup.offset;
            let mut errors = [0.0; MAX_STATES];
            for (k, error) in tracking.error.iter().enumerate() {
                errors[k] = error + offset[k];
            }
            // Nor is it one, that a soft arm gives way.
            errors[..amplitudes.len()].iter_mut().for_each(|error| *error *= 1.0 - softness);
            local.watch([&self.state, &errors, amplitudes], seconds);
        }
        filter.add_dither(amplitudes, &mut step.command);
        let solver = settings.solver;
        filter.keep_barriers(
            Surroundings { now, seconds, solver, has_new_model, state, observer, generator, local },
            step,
        );

        if estimates {
            let is_soft = self.impedance.as_ref().is_some_and(|it| it.is_soft);
            let swerve = &generator.anti_windup.driven[generator.anti_windup.driven.len() / 2..];
            let doing = ([&*amplitudes, swerve], generator.reference.is_standing(), is_soft);
            let contact = self.contact.as_mut();
            trip =
                contact.and_then(|it| it.take((observer, local, sensors), doing, seconds)).or(trip);
            observer.update(local, seconds);
            if let (Some(wrench), Some((_, jacobian))) = (&mut self.wrench, &frame) {
                wrench.update((observer, local), jacobian, seconds, step);
            }
            observer.send(local, &step.command);
            // With no model, the reference is the better guess.
            sensors.expect(if local.model.is_trained() { &observer.rate } else { &tracking.rate });
        }
        if softness < 1.0 {
            (step.mu, step.sigma) = self.law.posterior(local, &step.command);
        }
        trip.or(local.gains.as_ref()?.restless().map(|joint| Trip::Swing { joint }))
    }

    /// The share of the inputs' limits that the observer's load may take.
    #[inline]
    fn load_bound(&self) -> f64 {
        let arms = f64::from(self.system.arm.is_some());
        match self.local.model.learned.as_ref().map(|model| &model.0) {
            None if self.name != Law::Plant => arms,
            // The error of equations on the move is no load.
            _ if arms == 0.0 && !self.generator.reference.is_standing() => 0.0,
            Some(model) if model.origin != Origin::Trained => model.room,
            _ => arms,
        }
    }

    /// In a replay, the command that acted since the last step, in the place of that step's own.
    pub(crate) fn set_acted(&mut self, command: &[f64]) {
        let command = &command[..self.step.command.len()];
        if command.iter().all(|u| u.is_finite()) {
            self.step.command.copy_from_slice(command);
            self.system.robot.limits.confine(&mut self.step.command);
            // The model may have been swapped since that step.
            self.local.place_anew(&self.observer.ahead);
            self.observer.send(&self.local, &self.step.command);
        }
    }

    pub(crate) fn system(&self) -> &System {
        &self.system
    }

    pub(crate) fn law(&self) -> Law {
        self.name
    }

    /// The last step, with its time and the last usable state.
    pub(crate) fn last_step(&self) -> (f64, Observation<'_>, &Step) {
        (self.last_time, Observation { age: self.age, state: &self.state }, &self.step)
    }

    /// For each input: as it was set, or the excitation's where that is larger.
    #[inline]
    pub(crate) fn dither_amplitudes(&self) -> [f64; MAX_INPUTS] {
        let mut amplitudes = self.amplitudes[usize::from(self.model_id().is_some())];
        let needed = self.generator.follower.dither();
        amplitudes.iter_mut().zip(needed).for_each(|(own, least)| *own = own.max(*least));
        amplitudes
    }
}
