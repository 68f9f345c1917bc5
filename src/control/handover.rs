//! Taking a robot over from another controller, and leaving it to one.

use super::law::ControlLaw;
use super::{Controller, Step};
use crate::robot::arm::MAX_JOINTS;

impl Controller {
    /// Gives the command to leave behind, as [`stop`](Self::stop) does, but does not switch off.
    pub(crate) fn let_go(&mut self) -> &Step {
        let enabled = self.enabled;
        self.stop();
        self.enabled = enabled;
        &self.step
    }

    /// Others have had the robot, so nothing is known of where it is. An arm keeps its load.
    pub(crate) fn lose_track(&mut self) {
        self.pose = None;
        self.angles.forget();
        self.sensors.reset();
        if self.system.arm.is_some() {
            let _ = self.set_holding(true);
        }
    }

    /// Call it before the step at `time`, which then goes on from the command `acting`. An arm takes
    /// for its load whatever that has beyond its weight. This also ends a trip, as enabling does.
    pub(crate) fn take_over(&mut self, time: f64, state: &[f64], acting: Option<&[f64]>) {
        let enabled = std::mem::replace(&mut self.enabled, false);
        self.step(time - self.system.period(), state);
        self.stop();
        if let Some(acting) = acting.filter(|_| !self.step.is_silent) {
            let joints = acting.len();
            if let Some(mechanics) = self.local.model.mechanics() {
                let weights = mechanics.command(&[0.0; MAX_JOINTS]);
                let loads = match &mut self.law {
                    ControlLaw::JointPid(pid) => &mut pid.integral[..],
                    _ => &mut self.observer.load[joints..],
                };
                for (j, drive) in mechanics.arm.drives.iter().enumerate() {
                    loads[j] = drive.gain * (acting[j] - weights[j]);
                }
                self.observer.pause();
            }
            self.step.command.copy_from_slice(acting);
        }
        self.set_enabled(enabled);
    }
}
