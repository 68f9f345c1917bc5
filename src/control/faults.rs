//! When a step is a fault, and why.

use super::law::ControlLaw;
use super::local::FRICTION;
use super::motion::Ending;
use super::stop::{Contact, Doubt, Trip};
use super::{Certified, Controller, Observation, Outcome, Step};
use crate::robot::arm::Arm;

impl Controller {
    /// While off, each step gives the safe command. Switching on also clears
    /// [`Outcome::OutsideEnvelope`] and [`Outcome::ProtectiveStop`].
    pub fn set_enabled(&mut self, enabled: bool) {
        if enabled && self.halted().is_some() {
            self.contact.iter_mut().for_each(Contact::resume);
            self.impedance.iter_mut().for_each(|it| it.resume());
            self.sensors.restore(&self.step.command);
        }
        self.enabled = enabled;
        self.local.gains.iter_mut().filter(|_| enabled).for_each(|gains| gains.restore());
        self.tripped = self.tripped.filter(|_| !enabled);
    }

    /// Switches off, and gives the safe command to leave behind. No state will follow, so it depends on none.
    pub fn stop(&mut self) -> &Step {
        self.enabled = false;
        self.fault(Outcome::Disabled, false);
        self.set_safe_command(false);
        &self.step
    }

    /// The cause of the last step's fault in words, if it was one. This allocates.
    pub fn reason(&self) -> Option<String> {
        let fixed = match self.step.outcome {
            Outcome::OutsideEnvelope | Outcome::ProtectiveStop => {
                return self.tripped.map(|trip| trip.describe(&self.system));
            }
            Outcome::SolverFailed => "the program has no finite solution at this state",
            Outcome::NoState => "no state has arrived",
            Outcome::StaleState => "the state is older than controller.state_timeout",
            Outcome::InvalidState => {
                "the state has the wrong length, or a value that is not finite"
            }
            Outcome::Disabled => {
                let doubt = self.doubt().map(|it| format!(", and {}", it.describe(&self.system)));
                return Some(format!("the controller is disabled{}", doubt.unwrap_or_default()));
            }
            _ => return None,
        };
        Some(fixed.into())
    }

    pub(crate) fn tripped(&self) -> Option<Trip> {
        self.tripped
    }

    /// For commands that do not act.
    pub(crate) fn without_stop(mut self) -> Self {
        (self.settings.stop_force, self.contact) = (None, None);
        self
    }

    /// Whether an arm is seen to move.
    pub(crate) fn is_moving(&self) -> bool {
        let is_moving = |arm: &Arm| arm.is_moving(&self.sensors.state);
        self.step.v.is_finite() && self.system.robot.dynamics.arm().is_some_and(is_moving)
    }

    /// What is wrong, and is no fault or hides behind another.
    pub(crate) fn doubt(&self) -> Option<Doubt> {
        let is_hidden = self.tripped.is_none() && self.settings.stop_force.is_some();
        let frozen = self.sensors.trip().filter(|_| is_hidden).map(Doubt::Hidden);
        frozen.or(self.doubts_gravity().then_some(Doubt::Gravity))
    }

    /// Whether an arm at rest needs about its whole weight more or less than `gravity_compensated` implies.
    fn doubts_gravity(&self) -> bool {
        let (Some(mechanics), Some(arm)) = (self.local.model.mechanics(), &self.system.arm) else {
            return false;
        };
        let loads = &self.observer.load[mechanics.joints()..];
        let sign = if mechanics.arm.firmware.is_some() { 1.0 } else { -1.0 };
        let (mut along, mut square, mut friction) = (0.0, 0.0, 0.0);
        for ((load, weight), rating) in loads.iter().zip(mechanics.loads).zip(&arm.ratings) {
            along += sign * load * weight;
            square += weight * weight;
            friction += FRICTION * rating.scale * weight.abs();
        }
        along > (square / 2.0).max(friction) && !mechanics.arm.is_moving(&self.sensors.state)
    }

    /// Begins a protective stop, if one can begin.
    pub(super) fn stop_for(&mut self, trip: Trip) {
        if self.halted().is_some() || self.settings.stop_force.is_none() {
            return;
        }
        self.tripped = Some(trip);
        self.generator.release(Ending::Fault(Outcome::ProtectiveStop));
        self.generator.stay();
        self.sensors.give_up();
        let (Some(contact), Some(hold), Some(mechanics)) =
            (&self.contact, &mut self.hold, self.local.model.mechanics())
        else {
            return;
        };
        // A PID's integral is cut to size as in any other fault.
        hold.is_on = !matches!(self.law, ControlLaw::JointPid(_));
        let joints = mechanics.joints();
        for (j, load) in self.observer.load[joints..].iter_mut().enumerate() {
            *load = contact.load_before(trip, j, self.sensors.state[joints + j])
                - self.local.adapted[j];
        }
        if let Trip::Contact { .. } = trip {
            hold.retreat(
                mechanics,
                &std::array::from_fn(|j| contact.missed[j] - contact.baseline[j]),
            );
        }
    }

    #[inline]
    pub(super) fn halted(&self) -> Option<Outcome> {
        if self.enabled { self.tripped.map(Trip::outcome) } else { Some(Outcome::Disabled) }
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

    /// Gives the safe command. The rate limits hold only an arm's, whose drive may enforce them.
    pub(super) fn fault(&mut self, outcome: Outcome, state_is_usable: bool) -> &Step {
        if let ControlLaw::Pid(pid) = &mut self.law {
            pid.pause();
        }
        self.filter.dither.clear();
        self.generator.release(Ending::Fault(outcome));
        self.set_safe_command(state_is_usable);
        if self.hold.is_some() {
            let seconds = self.seconds.min(self.system.period());
            let each = self.step.command.iter_mut().zip(&self.last_command);
            for ((command, last), input) in each.zip(&self.system.robot.inputs) {
                let most = input.max_rate * seconds;
                *command = command.max(last - most).min(last + most);
            }
        }
        self.observer.pause();
        self.step.v = if state_is_usable {
            self.tracking.value(&self.generator, &self.state)
        } else {
            f64::NAN
        };
        let step = &mut self.step;
        (step.outcome, step.mu, step.sigma, step.slack) = (outcome, f64::NAN, f64::NAN, f64::NAN);
        (step.certificate, step.is_held_back) = (Certified::None, false);
        (step.wrench, step.wrench_deviation) = ([f64::NAN; 6], [f64::NAN; 6]);
        step.set_barrier(None);
        if let Some(barriers) = &mut self.filter.barriers {
            barriers.pause(self.last_time, state_is_usable.then_some(&self.state), step);
        }
        step
    }
}
