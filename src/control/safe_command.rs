//! The command of a fault: the system file's, the trim, or an arm's hold.

use super::Controller;
use super::law::ControlLaw;
use crate::robot::MAX_STATES;
use crate::robot::arm::MAX_JOINTS;
use crate::system::SafeCommand;

/// The friction at rest may be so many times the dry friction in motion.
const STICTION: f64 = 2.0;

impl Controller {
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

    /// Holds an arm at its state, or else carries it at the last good pose. Before there has been one,
    /// the command is zero.
    fn carry(&mut self, state_is_usable: bool) {
        let (command, joints) = (&mut self.step.command, self.state.len() / 2);
        let (Some(mut pose), Some(hold)) = (self.pose, &mut self.hold) else {
            return command.fill(0.0);
        };
        let loads = match &mut self.law {
            ControlLaw::JointPid(pid) => &mut pid.integral[..],
            _ => &mut self.observer.load[joints..],
        };
        // The load may be an obstacle's. Only what could be a payload is kept: one that acts as the
        // arm's own weight does, and is no larger.
        if !std::mem::replace(&mut hold.is_on, true) {
            self.local.place(&pose[..2 * joints], false);
            let weights = self.local.model.mechanics().into_iter().flat_map(|it| it.bias);
            for (load, weight) in loads.iter_mut().zip(weights) {
                *load = load.max(weight.min(0.0)).min(weight.max(0.0));
            }
        }
        if state_is_usable {
            pose[..joints].copy_from_slice(&self.sensors.state[..joints]);
        }
        self.local.place(&pose[..2 * joints], false);
        let (Some(gains), Some(mechanics)) = (&self.local.gains, self.local.model.mechanics())
        else {
            return;
        };
        let mut added = [0.0; MAX_JOINTS];
        if state_is_usable {
            let (parts, is_gentle) =
                ((mechanics, gains, &mut self.sensors), self.tripped.is_none());
            added = hold.step(parts, loads, is_gentle, self.seconds);
        } else {
            hold.lose_sight();
            // What stiction explains is no load, and would leave the joint on the verge of sliding.
            let dry =
                self.local.friction.dry.map(|it| it * f64::from(self.local.model.is_trained()));
            if loads.iter().zip(dry).any(|(load, dry)| load.abs() > STICTION * dry) {
                added[..joints].copy_from_slice(loads);
            }
        }
        let weights = mechanics.command(&[0.0; MAX_JOINTS]);
        if weights.iter().chain(&added).all(|effort| effort.is_finite()) {
            for (j, drive) in mechanics.arm.drives.iter().enumerate() {
                command[j] = weights[j] + added[j] / drive.gain;
            }
        }
        // The hold may swing, as any feedback may.
        if state_is_usable {
            self.local
                .watch([&self.state, &hold.errors(&self.state), &[0.0; MAX_JOINTS]], self.seconds);
        }
    }
}
