//! The controller: the fault policy, the envelope and the dither around the control law.

use super::dither::Dither;
use super::policy::{Policy, Reach};
use super::{Certified, Law, Learned, Outcome, Step};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::system::expr::Registers;
use crate::system::{SafeCommand, System, not_negative};

/// The dither stops within this share of the way from the goal to a state's bound.
const NEAR_BOUND: f64 = 0.2;

/// The latest state.
#[derive(Debug, Clone, Copy)]
pub struct Observation<'a> {
    /// Seconds since its oldest part arrived.
    pub age: f64,
    pub state: &'a [f64],
}

/// GP-CLF-SOCP, or the nominal CLF-QP while no model is loaded.
///
/// A step takes no lock and does no I/O, and it allocates only if it falls back to Clarabel.
#[derive(Debug)]
pub struct Controller {
    system: System,
    policy: Policy,
    dither: Dither,
    /// Without a model, and with one.
    amplitudes: [f64; 2],
    enabled: bool,
    /// The state that left the envelope, until the controller is enabled again.
    tripped: Option<usize>,
    safe_registers: Option<Registers>,
    /// NaN before the first step.
    last_time: f64,
    /// Whether the rate limits tie the next command to the last.
    continuous: bool,
    reach: Reach,
    state: Vec<f64>,
    step: Step,
}

impl Controller {
    /// An enabled controller with no model and no dither.
    pub fn new(system: &System) -> Self {
        Self::with_law(system, Law::GpSocp)
    }

    /// A law that does not learn ignores any model that is swapped in.
    pub(crate) fn with_law(system: &System, law: Law) -> Self {
        let (limits, nan) = (&system.limits, f64::NAN);
        let mut controller = Self {
            policy: Policy::new(system, law),
            dither: Dither::new(system.inputs.len(), system.period(), 0),
            amplitudes: [0.0; 2],
            enabled: true,
            tripped: None,
            safe_registers: match &system.safe_command {
                SafeCommand::Law { law, .. } => Some(law.registers()),
                SafeCommand::Trim => None,
            },
            last_time: nan,
            continuous: true,
            reach: Reach { min: limits.min.clone(), max: limits.max.clone() },
            state: system.goal_state.clone(),
            step: Step {
                command: limits.interior.clone(),
                outcome: Outcome::NoState,
                v: nan,
                mu: nan,
                sigma: nan,
                slack: nan,
                certificate: Certified::None,
            },
            system: system.clone(),
        };
        controller.fault(Outcome::NoState, false);
        controller
    }

    /// A controller for `law`, which needs a model exactly if it learns.
    pub(crate) fn for_law(system: &System, law: Law, model: Option<&Model>) -> Result<Self> {
        let mut controller = Self::with_law(system, law);
        if law.learns() {
            controller.set_model(model.ok_or_else(|| {
                Error::input(format!("the controller `{}` needs a model", law.name()))
            })?)?;
        }
        Ok(controller)
    }

    /// Uses `model` from the next step on. This allocates, so keep it out of a real-time loop.
    ///
    /// # Errors
    /// [`Error::Input`] if the model was made for another system. The old model then stays.
    pub fn set_model(&mut self, model: &Model) -> Result<()> {
        self.swap(Some(Learned::prepare(&self.system, model, self.policy.law())?));
        Ok(())
    }

    /// Swaps models by pointer. The caller frees the old one, away from the control thread.
    pub(crate) fn swap(&mut self, learned: Option<Box<Learned>>) -> Option<Box<Learned>> {
        std::mem::replace(&mut self.policy.learned, learned)
    }

    /// The model that the law is using.
    pub(crate) fn learned(&self) -> Option<&Learned> {
        self.policy.model()
    }

    pub(crate) fn set_beta(&mut self, beta: f64) -> Result<()> {
        not_negative("beta", beta).map(|beta| self.policy.beta = Some(beta))
    }

    pub(crate) fn set_decay_rate(&mut self, rate: f64) -> Result<()> {
        not_negative("decay_rate", rate).map(|rate| self.policy.settings.decay_rate = rate)
    }

    /// Sets the amplitude of the random offset on each input: `nominal` while no model is loaded,
    /// and `learned` with one. Each offset is held for about 0.1 s.
    ///
    /// # Errors
    /// [`Error::Input`] if an amplitude is negative or not finite.
    pub fn set_dither(&mut self, nominal: f64, learned: f64) -> Result<()> {
        self.amplitudes =
            [not_negative("dither", nominal)?, not_negative("dither_learned", learned)?];
        Ok(())
    }

    /// Restarts the dither's random sequence. This allocates.
    pub(crate) fn set_seed(&mut self, seed: u64) {
        self.dither = Dither::new(self.system.inputs.len(), self.system.period(), seed);
    }

    /// While off, each step gives the safe command. Switching on also clears
    /// [`Outcome::OutsideEnvelope`].
    pub fn set_enabled(&mut self, enabled: bool) {
        self.enabled = enabled;
        self.tripped = self.tripped.filter(|_| !enabled);
    }

    /// The state that left the envelope, while that fault lasts.
    pub(crate) fn tripped(&self) -> Option<usize> {
        self.tripped
    }

    /// Forgets the past, so that the next step meets neither a rate limit nor an old trip.
    pub(crate) fn reset(&mut self) {
        (self.continuous, self.tripped) = (false, None);
    }

    /// One step from a fresh state. `time` is in seconds, on any steady clock.
    pub fn step(&mut self, time: f64, state: &[f64]) -> &Step {
        self.observe(time, Some(Observation { age: 0.0, state }))
    }

    /// One step from the latest state, if there is one.
    pub(crate) fn observe(&mut self, now: f64, observation: Option<Observation>) -> &Step {
        let elapsed = now - std::mem::replace(&mut self.last_time, now);
        self.step.certificate = Certified::None;
        let state = match self.usable(observation) {
            Ok(state) => state,
            Err(outcome) => return self.fault(self.halted().unwrap_or(outcome), false),
        };
        self.state.copy_from_slice(state);
        self.system.canonicalise(&mut self.state);
        let mut near_bound = false;
        for (i, bounded) in self
            .system
            .states
            .iter()
            .enumerate()
            .filter(|s| s.1.min.is_finite() || s.1.max.is_finite())
        {
            let clearance = bounded.clearance(state[i], self.system.goal_state[i]);
            near_bound |= clearance < NEAR_BOUND;
            self.tripped = self.tripped.or((self.enabled && clearance < 0.0).then_some(i));
        }
        if let Some(outcome) = self.halted() {
            return self.fault(outcome, true);
        }

        self.limit_rates(elapsed);
        let limits = &self.system.limits;
        self.policy.decide(&self.state, limits, &self.reach, &mut self.step);
        if self.step.outcome.is_fault() {
            return self.fault(self.step.outcome, true);
        }
        let amplitude = self.amplitudes[usize::from(self.policy.model().is_some())];
        if amplitude > 0.0 && !near_bound {
            self.dither.add(amplitude, &self.reach, &limits.rows, &mut self.step.command);
        }
        limits.confine(&mut self.step.command);
        (self.step.mu, self.step.sigma) = self.policy.posterior(&self.step.command);
        &self.step
    }

    /// The safe command to leave behind. No state will follow, so it depends on none.
    pub(crate) fn stop(&mut self) -> &Step {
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
        for (i, (input, last)) in self.system.inputs.iter().zip(&self.step.command).enumerate() {
            self.reach.min[i] = input.min.max(last - input.max_rate * seconds);
            self.reach.max[i] = input.max.min(last + input.max_rate * seconds);
        }
    }

    /// Gives the safe command at once: the rate limits do not hold it back.
    fn fault(&mut self, outcome: Outcome, state_is_usable: bool) -> &Step {
        let command = match (&self.system.safe_command, &mut self.safe_registers) {
            (SafeCommand::Law { law, at_goal }, Some(registers)) => {
                let at_state = state_is_usable.then(|| law.run(registers, &self.state));
                at_state.filter(|command| command.iter().all(|u| u.is_finite())).unwrap_or(at_goal)
            }
            _ => self.policy.trim(),
        };
        let step = &mut self.step;
        step.command.copy_from_slice(command);
        self.system.limits.confine(&mut step.command);
        step.v = if state_is_usable { self.policy.v(&self.state) } else { f64::NAN };
        (step.outcome, step.mu, step.sigma, step.slack) = (outcome, f64::NAN, f64::NAN, f64::NAN);
        step.certificate = Certified::None;
        step
    }
}
