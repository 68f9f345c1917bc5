//! When a step is a fault, and the safe command that it then gives.

use super::law::ControlLaw;
use super::motion::Ending;
use super::{Certified, Controller, Observation, Outcome, Step};
use crate::robot::MAX_STATES;
use crate::robot::arm::MAX_JOINTS;
use crate::system::SafeCommand;

impl Controller {
    /// While off, each step gives the safe command. Switching on also clears
    /// [`Outcome::OutsideEnvelope`].
    pub fn set_enabled(&mut self, enabled: bool) {
        self.enabled = enabled;
        self.local.gains.iter_mut().filter(|_| enabled).for_each(|gains| gains.restore());
        self.tripped = self.tripped.filter(|_| !enabled);
    }

    /// Switches off, and gives the safe command to leave behind. No state will follow, so it depends on none.
    pub fn stop(&mut self) -> &Step {
        self.enabled = false;
        self.fault(Outcome::Disabled, false)
    }

    /// The state that left the envelope, while that fault lasts.
    pub(crate) fn tripped(&self) -> Option<usize> {
        self.tripped
    }

    #[inline]
    pub(super) fn halted(&self) -> Option<Outcome> {
        if self.enabled {
            self.tripped.map(|_| Outcome::OutsideEnvelope)
        } else {
            Some(Outcome::Disabled)
        }
    }

    #[inline]
    pub(super) fn usable<'a>(
        &self,
        seen: Option<Observation<'a>>,
    ) -> Result<Observation<'a>, Outcome> {
        let seen @ Observation { age, state } = seen.ok_or(Outcome::NoState)?;
        if age > self.settings.state_timeout || age.is_nan() {
            return Err(Outcome::StaleState);
        }
        let valid = state.len() == self.state.len() && state.iter().all(|value| value.is_finite());
        if valid { Ok(seen) } else { Err(Outcome::InvalidState) }
    }

    /// Gives the safe command at once: the rate limits do not hold it back.
    pub(super) fn fault(&mut self, outcome: Outcome, state_is_usable: bool) -> &Step {
        if let ControlLaw::Pid(pid) = &mut self.law {
            pid.pause();
        }
        self.filter.dither.clear();
        self.generator.release(Ending::Fault(outcome));
        self.set_safe_command(state_is_usable);
        self.observer.pause();
        self.step.v = if state_is_usable {
            self.tracking.value(&self.generator, &self.state)
        } else {
            f64::NAN
        };
        let step = &mut self.step;
        (step.outcome, step.mu, step.sigma, step.slack) = (outcome, f64::NAN, f64::NAN, f64::NAN);
        (step.certificate, step.is_held_back) = (Certified::None, false);
        step.set_barrier(None);
        if let Some(barriers) = &mut self.filter.barriers {
            barriers.is_running = false;
            if state_is_usable {
                barriers.report(&self.state, step);
            }
        }
        step
    }

    pub(super) fn set_safe_command(&mut self, state_is_usable: bool) {
        let resting = &mut [0.0; MAX_STATES][..self.state.len()];
        match self.system.safe_command {
            SafeCommand::Weight => self.carry(state_is_usable),
            _ => self.generator.resting(self.local.model.field(), resting, &mut self.step.command),
        }
        let step = &mut self.step;
        step.is_silent = self.system.arm.is_some() && self.pose.is_none();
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

    /// Carries an arm's weight at its state and damps its velocities, or else carries it at the last
    /// good pose. Before there has been one, the command is zero.
    fn carry(&mut self, state_is_usable: bool) {
        let (command, joints) = (&mut self.step.command, self.state.len() / 2);
        let Some(mut pose) = self.pose else { return command.fill(0.0) };
        if state_is_usable {
            pose[..joints].copy_from_slice(&self.state[..joints]);
        }
        self.local.place(&pose[..2 * joints], false);
        let (Some(gains), Some(mechanics)) = (&self.local.gains, self.local.model.mechanics())
        else {
            return;
        };
        let mut braking = [0.0; MAX_JOINTS];
        for j in (0..joints).filter(|_| state_is_usable) {
            braking[j] = -gains.bandwidths[j].min(gains.common) * self.state[joints + j];
        }
        let loads = match &mut self.law {
            ControlLaw::JointPid(pid) => &mut pid.integral[..],
            _ => &mut self.observer.load[joints..],
        };
        // The load may be an obstacle's. Only what could be a payload is kept: one that acts as the
        // arm's own weight does, and is no larger.
        for (load, weight) in loads.iter_mut().zip(mechanics.bias) {
            *load = load.max(weight.min(0.0)).min(weight.max(0.0));
        }
        let efforts = mechanics.command(&braking);
        if efforts.iter().all(|effort| effort.is_finite()) {
            for (j, drive) in mechanics.arm.drives.iter().enumerate() {
                command[j] = efforts[j] + loads[j] / drive.gain;
            }
        }
    }
}
