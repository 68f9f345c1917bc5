//! The controller: the fault policy, the envelope and the dither around the control law.

use super::angles::Angles;
use super::arm::{ArmLaw, Knowledge};
use super::barriers::Keeper;
use super::choice::InputBox;
use super::dither::Dither;
use super::pid::Pid;
use super::policy::Policy;
use super::reference::motion::Ending;
use super::{Certified, Law, Outcome, Step};
use crate::error::Result;
use crate::expr::Registers;
use crate::robot::{Dynamics, MAX_INPUTS, MAX_STATES};
use crate::system::{SafeCommand, System};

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
    pub(super) law: Law,
    pub(super) policy: Policy,
    /// Decides in the place of `policy`.
    pub(super) pid: Option<Pid>,
    /// So does this, for a robot from a URDF.
    pub(super) arm: Option<Box<ArmLaw>>,
    pub(super) keeper: Option<Box<Keeper>>,
    pub(super) dither: Dither,
    /// Without a model, and with one.
    pub(super) amplitudes: [[f64; MAX_INPUTS]; 2],
    pub(super) enabled: bool,
    /// The state that left the envelope, until the controller is enabled again.
    pub(super) tripped: Option<usize>,
    safe_registers: Option<Registers>,
    /// NaN before the first step.
    last_time: f64,
    /// Of the last usable state, when it was used.
    age: f64,
    /// Whether the rate limits tie the next command to the last.
    continuous: bool,
    bounds: InputBox,
    angles: Angles,
    pub(super) state: Vec<f64>,
    step: Step,
}

impl Controller {
    /// An enabled controller with no model and no dither.
    pub fn new(system: &System) -> Self {
        let latency = system.learning.input_delay.unwrap_or(0.0);
        Self::with_policy(
            system,
            Policy::new(system, &system.robot.dynamics, &system.task.linear, latency),
            &system.robot.dynamics,
            Knowledge::Nominal,
        )
    }

    /// `dynamics` stand for the robot while there is no model.
    pub(super) fn with_policy(
        system: &System,
        policy: Policy,
        dynamics: &Dynamics,
        knowledge: Knowledge,
    ) -> Self {
        let (limits, nan) = (&system.robot.limits, f64::NAN);
        let mut controller = Self {
            law: Law::GpSocp,
            policy,
            pid: None,
            arm: dynamics.arm().and_then(|arm| ArmLaw::new(system, arm, knowledge)).map(Box::new),
            keeper: Keeper::new(system, dynamics.evaluator()),
            dither: Dither::new(system.robot.inputs.len(), system.period(), 0),
            amplitudes: [[0.0; MAX_INPUTS]; 2],
            enabled: true,
            tripped: None,
            safe_registers: match &system.safe_command {
                SafeCommand::Law { law, .. } => Some(law.registers()),
                SafeCommand::Trim | SafeCommand::Weight => None,
            },
            last_time: nan,
            age: 0.0,
            continuous: true,
            angles: Angles::new(system.robot.states.len()),
            bounds: InputBox { min: limits.min.clone(), max: limits.max.clone() },
            state: system.task.goal_state.clone(),
            step: Step {
                command: limits.interior.clone(),
                outcome: Outcome::NoState,
                v: nan,
                mu: nan,
                sigma: nan,
                slack: nan,
                is_silent: false,
                barrier: None,
                margin: nan,
                is_held_back: false,
                certificate: Certified::None,
                is_standing: true,
            },
            system: system.clone(),
        };
        controller.fault(Outcome::NoState, false);
        controller
    }

    /// While off, each step gives the safe command. Switching on also clears
    /// [`Outcome::OutsideEnvelope`].
    pub fn set_enabled(&mut self, enabled: bool) {
        self.enabled = enabled;
        self.tripped = self.tripped.filter(|_| !enabled);
    }

    pub(crate) fn system(&self) -> &System {
        &self.system
    }

    pub(crate) fn law(&self) -> Law {
        self.law
    }

    /// In a replay, the command that acted since the last step, in the place of that step's own.
    pub(crate) fn set_acted(&mut self, command: &[f64]) {
        let command = &command[..self.step.command.len()];
        if command.iter().all(|u| u.is_finite()) {
            self.step.command.copy_from_slice(command);
            self.system.robot.limits.confine(&mut self.step.command);
        }
    }

    /// The state that left the envelope, while that fault lasts.
    pub(crate) fn tripped(&self) -> Option<usize> {
        self.tripped
    }

    /// Forgets the past, so that the next step meets neither a rate limit nor an old trip. The
    /// reference jumps to the goal.
    pub fn reset(&mut self) {
        self.continuous = false;
        self.angles.forget();
        (self.tripped, self.last_time) = (None, f64::NAN);
        self.pid.iter_mut().for_each(Pid::reset);
        self.arm.iter_mut().for_each(|arm| arm.forget());
        self.keeper.iter_mut().for_each(|keeper| keeper.reset());
        self.policy.generator.reset(true);
    }

    /// As [`reset`](Self::reset), for a run: an arm moves to its goal smoothly, as a new one does.
    pub(crate) fn restart(&mut self) {
        self.reset();
        self.policy.generator.reset(false);
    }

    /// One step from a fresh state. `time` is in seconds, on any steady clock.
    pub fn step(&mut self, time: f64, state: &[f64]) -> &Step {
        self.observe(time, Some(Observation { age: 0.0, state }))
    }

    /// One step from the latest state, if there is one. With none, or with one that is older than
    /// `state_timeout`, it gives the safe command.
    pub fn observe(&mut self, now: f64, observation: Option<Observation>) -> &Step {
        let elapsed = now - std::mem::replace(&mut self.last_time, now);
        self.step.certificate = Certified::None;
        let state = match self.usable(observation) {
            Ok(state) => state,
            Err(outcome) => {
                self.angles.miss();
                return self.fault(self.halted().unwrap_or(outcome), false);
            }
        };
        self.age = observation.map_or(0.0, |seen| seen.age);
        let (variables, home) = (&self.system.robot.states, &self.system.task.goal_state);
        let crossed = self.angles.follow(variables, home, state, &mut self.state);
        self.tripped = self.tripped.or(crossed.filter(|_| self.enabled));
        let envelope = self.check_envelope();
        // An arm's rate limits start from what carries it.
        if envelope.is_pose && self.arm.as_mut().is_some_and(|arm| arm.remember(&self.state)) {
            self.set_safe_command(true);
        }
        let near_bound = envelope.is_near_bound;
        if let Some(outcome) = self.halted() {
            return self.fault(outcome, true);
        }

        self.limit_rates(elapsed);
        let slews = self.arm.is_some()
            && self.system.robot.inputs.iter().any(|input| input.max_rate.is_finite());
        if slews {
            self.dither.lift(&mut self.bounds, &mut self.step.command);
        }
        let limits = &self.system.robot.limits;
        if let Some(pid) = &mut self.pid {
            let period = self.system.period();
            let seconds = if elapsed > 0.0 { elapsed.min(2.0 * period) } else { period };
            let step = &mut self.step;
            step.v = self.policy.feed_forward(now, elapsed, &self.state, &mut step.command);
            let error = &self.policy.tracking.error;
            let is_finite = pid.decide(error, seconds, limits, &self.bounds, &mut step.command);
            step.outcome = if is_finite { Outcome::Solved } else { Outcome::SolverFailed };
            step.slack = 0.0;
        } else if let Some(arm) = &mut self.arm {
            arm.decide(
                &mut self.policy,
                [now, elapsed],
                &self.state,
                (limits, &self.bounds),
                &mut self.step,
            );
        } else {
            self.policy.decide([now, elapsed], &self.state, limits, &self.bounds, &mut self.step);
        }
        if self.step.outcome.is_fault() {
            return self.fault(self.step.outcome, true);
        }
        let amplitudes = &self.dither_amplitudes()[..limits.min.len()];
        if slews {
            self.dither.slew(
                amplitudes,
                f64::from(!near_bound),
                &self.bounds,
                &mut self.step.command,
            );
        } else if !near_bound && amplitudes.iter().any(|&amplitude| amplitude > 0.0) {
            self.dither.add(amplitudes, &self.bounds, &limits.rows, &mut self.step.command);
        }
        limits.confine(&mut self.step.command);
        if let Some(keeper) = &mut self.keeper {
            let (policy, arm) = (&mut self.policy, self.arm.as_deref_mut());
            keeper.keep(policy, arm, [now, elapsed], &self.state, &mut self.step);
            if self.step.outcome.is_fault() {
                return self.fault(self.step.outcome, true);
            }
            limits.confine(&mut self.step.command);
        }
        self.step.is_standing = self.policy.generator.reference.is_standing();
        (self.step.mu, self.step.sigma) = match &self.arm {
            Some(arm) => arm.posterior(&mut self.policy, &self.step.command),
            None => self.policy.posterior(&self.step.command),
        };
        self.policy.generator.judge(state);
        &self.step
    }

    /// The last step, with its time and the last usable state.
    pub(crate) fn last_step(&self) -> (f64, Observation<'_>, &Step) {
        (self.last_time, Observation { age: self.age, state: &self.state }, &self.step)
    }

    /// For each input: as it was set, or the excitation's where that is larger.
    #[inline]
    pub(crate) fn dither_amplitudes(&self) -> [f64; MAX_INPUTS] {
        let mut amplitudes = self.amplitudes[usize::from(self.model_id().is_some())];
        let needed = self.policy.generator.follower.dither();
        amplitudes.iter_mut().zip(needed).for_each(|(own, least)| *own = own.max(*least));
        amplitudes
    }

    /// Switches off, and gives the safe command to leave behind. No state will follow, so it depends on none.
    pub fn stop(&mut self) -> &Step {
        self.enabled = false;
        self.fault(Outcome::Disabled, false)
    }

    fn halted(&self) -> Option<Outcome> {
        if self.enabled {
            self.tripped.map(|_| Outcome::OutsideEnvelope)
        } else {
            Some(Outcome::Disabled)
        }
    }

    fn usable<'a>(&self, observation: Option<Observation<'a>>) -> Result<&'a [f64], Outcome> {
        let Observation { age, state } = observation.ok_or(Outcome::NoState)?;
        if age > self.policy.settings.state_timeout || age.is_nan() {
            return Err(Outcome::StaleState);
        }
        let valid = state.len() == self.state.len() && state.iter().all(|value| value.is_finite());
        if valid { Ok(state) } else { Err(Outcome::InvalidState) }
    }

    /// Narrows the box around the last command. A late step earns no larger change.
    fn limit_rates(&mut self, elapsed: f64) {
        let period = self.system.period();
        let seconds = match std::mem::replace(&mut self.continuous, true) {
            false => f64::INFINITY,
            true if elapsed > 0.0 => elapsed.min(period),
            true => period,
        };
        let (inputs, last) = (&self.system.robot.inputs, &mut self.step.command);
        if let Some(keeper) = &mut self.keeper {
            keeper.bounds.surround(inputs, last, seconds);
            keeper.sent[..inputs.len()].copy_from_slice(last);
            // The law goes on as it would with no barrier.
            if keeper.is_running && self.policy.generator.anti_windup.is_active() {
                last.copy_from_slice(&keeper.proposed[..inputs.len()]);
            }
        }
        self.bounds.surround(inputs, last, seconds);
    }

    fn set_safe_command(&mut self, state_is_usable: bool) {
        let step = &mut self.step;
        let resting = &mut [0.0; MAX_STATES][..self.state.len()];
        match (&self.system.safe_command, &mut self.arm) {
            (SafeCommand::Weight, Some(arm)) => {
                let state = state_is_usable.then_some(&self.state[..]);
                arm.rest(&mut self.policy, state, &mut step.command);
            }
            _ => self.policy.resting(resting, &mut step.command),
        }
        step.is_silent = self.arm.as_ref().is_some_and(|arm| !arm.has_pose());
        if let (SafeCommand::Law { law, at_goal }, Some(registers)) =
            (&self.system.safe_command, &mut self.safe_registers)
        {
            step.command.copy_from_slice(at_goal);
            for state in
                [Some(&*resting), state_is_usable.then_some(&self.state[..])].into_iter().flatten()
            {
                let command = law.run(registers, state);
                if command.iter().all(|u| u.is_finite()) {
                    step.command.copy_from_slice(command);
                }
            }
        }
        self.system.robot.limits.confine(&mut step.command);
    }

    /// Gives the safe command at once: the rate limits do not hold it back.
    fn fault(&mut self, outcome: Outcome, state_is_usable: bool) -> &Step {
        self.pid.iter_mut().for_each(Pid::pause);
        self.dither.clear();
        self.policy.generator.release(Ending::Fault(outcome));
        self.set_safe_command(state_is_usable);
        let step = &mut self.step;
        step.v = if state_is_usable { self.policy.v(&self.state) } else { f64::NAN };
        (step.outcome, step.mu, step.sigma, step.slack) = (outcome, f64::NAN, f64::NAN, f64::NAN);
        step.certificate = Certified::None;
        step.is_held_back = false;
        step.set_barrier(None);
        if let Some(keeper) = &mut self.keeper {
            keeper.is_running = false;
            if state_is_usable {
                keeper.report(&self.state, step);
            }
        }
        step
    }
}
