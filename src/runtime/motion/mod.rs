//! An arm's motions: a joint trajectory, or the excitation. One runs at a time.
//!
//! The [`Follower`] feeds it to the controller as a stream of references. It never allocates.

// Some of this serves only the action, and the build that has that checks for dead code.
#![cfg_attr(not(has_control_msgs), allow(dead_code, unused_imports))]

mod error;
mod progress;
mod spline;
#[cfg(test)]
mod tests;
mod tolerances;
mod trajectory;

pub use error::{Ending, Hindrance};
pub use progress::{Progress, Target};
pub use tolerances::{Given, Tolerances};
pub use trajectory::{Point, Trajectory, joints};

use std::sync::Arc;

use crate::control::{Controller, Outcome};
use crate::error::ensure;
use crate::robot::arm::MAX_JOINTS;
use crate::system::System;
use crate::task::Excitation;
use tolerances::violation;

/// The seconds in which a canceled motion comes to rest.
const STOPPING: f64 = 0.4;
/// A reference that is slower than this is at rest, in rad/s or m/s.
const AT_REST: f64 = 0.05;
/// A jump of the reference may be this share of the velocity limit over the bandwidth. The joint then
/// peaks at a fifth of that limit.
const JUMP: f64 = 0.5;

pub struct Follower {
    system: Arc<System>,
    /// The last one stays until the next takes its place, so that it is freed on another thread.
    trajectory: Option<Box<Trajectory>>,
    /// Runs in its place.
    excitation: Option<Excitation>,
    /// On the controller's clock: the motion's start, and the last step.
    start: f64,
    now: f64,
    outcome: Outcome,
    /// The motion's time at which it was canceled.
    canceled: Option<f64>,
    /// Whether the controller has had the last reference.
    has_arrived: bool,
    progress: Progress,
}

impl Follower {
    pub fn new(system: Arc<System>) -> Self {
        Self {
            system,
            trajectory: None,
            excitation: None,
            start: 0.0,
            now: 0.0,
            outcome: Outcome::NoState,
            canceled: None,
            has_arrived: false,
            progress: Progress::default(),
        }
    }

    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// The amplitude that each input needs at least. It is empty unless the excitation runs.
    pub fn dither(&self) -> &[f64] {
        self.excitation.as_ref().filter(|_| self.is_running()).map_or(&[], Excitation::dither)
    }

    /// Starts `trajectory` in the place of whatever runs, and exchanges it for the one before. Without
    /// one, it starts the excitation from where the arm rests. Returns the motion's number. If it is
    /// refused, nothing changes.
    pub fn start(
        &mut self,
        controller: &Controller,
        trajectory: &mut Option<Box<Trajectory>>,
    ) -> Result<u64, Hindrance> {
        let present = self.present(controller)?;
        let (robot, joints) = (&self.system.robot, self.system.robot.inputs.len());
        if let Some(new) = trajectory {
            let start = new.start.unwrap_or(self.now);
            let bandwidth =
                |j: usize| self.system.arm.as_ref().map_or(1.0, |arm| arm.bandwidths[j]);
            let most_gap = |j: usize| JUMP * robot.states[joints + j].max / bandwidth(j);
            new.join(robot, self.now - start, &present, most_gap)?;
            std::mem::swap(&mut self.trajectory, trajectory);
            (self.start, self.excitation) = (start, None);
        } else {
            let state = &present.state[..2 * joints];
            let rests = state[joints..].iter().all(|velocity| velocity.abs() < AT_REST);
            // A trajectory that has arrived may wait for its tolerances for ever.
            ensure!(rests && (self.has_arrived || !self.is_running()), Hindrance::Moving);
            let outside = |_| Hindrance::Fault(Outcome::OutsideEnvelope);
            self.excitation = Some(self.system.excitation(state).map_err(outside)?);
            self.start = self.now;
        }
        (self.canceled, self.has_arrived) = (None, false);
        self.progress = self.progress.next();
        Ok(self.progress.motion)
    }

    /// Slows that motion to rest. It stays on its path, which a planner has found to be free.
    pub fn cancel(&mut self, motion: u64) {
        if motion == self.progress.motion {
            self.canceled.get_or_insert(self.now - self.start);
        }
    }

    /// Call it when the controller has taken a goal or a reference from elsewhere.
    pub fn give_way(&mut self) {
        self.progress.ending.get_or_insert(Ending::Preempted);
    }

    /// Call it before each step.
    pub fn steer(&mut self, controller: &mut Controller, now: f64) {
        self.now = now;
        if !self.is_running() {
            return;
        }
        let (robot, time) = (&self.system.robot, now - self.start);
        let [along, pace, slowing] = self.canceled.map_or([time, 1.0, 0.0], |at| slowed(at, time));
        self.progress.time = along;
        if !self.has_arrived {
            let (mut target, duration) = self.at(along);
            let (joints, rate) = (robot.inputs.len(), &mut [0.0; 2 * MAX_JOINTS]);
            for j in 0..joints {
                let velocity = target.state[joints + j];
                rate[j] = robot.states[joints + j].inside(pace * velocity);
                rate[joints + j] = pace * pace * target.accelerations[j] + slowing * velocity;
                target.state[j] = robot.states[j].inside(target.state[j]);
                [target.state[joints + j], target.accelerations[j]] = [rate[j], rate[joints + j]];
            }
            self.progress.desired = target;
            let state = &target.state[..2 * joints];
            if let Err(why) = controller.try_reference(now, state, Some(&rate[..2 * joints])) {
                return self.abort(controller, Ending::Refused(why));
            }
            self.has_arrived = along >= duration || pace == 0.0;
            if self.has_arrived && self.canceled.is_some() {
                controller.end_stream();
            } else if self.has_arrived {
                controller.arrive(state);
            }
        }
        if self.has_arrived && self.canceled.is_some() {
            self.progress.ending = Some(Ending::Canceled);
        }
    }

    /// Call it after each step, with the state that the step had.
    pub fn judge(&mut self, controller: &mut Controller, outcome: Outcome, state: &[f64]) {
        self.outcome = outcome;
        if !self.is_running() {
            return;
        }
        if outcome.is_fault() {
            return self.abort(controller, Ending::Fault(outcome));
        }
        let Progress { desired, actual, error, time, .. } = &mut self.progress;
        for (i, (variable, &value)) in self.system.robot.states.iter().zip(state).enumerate() {
            actual[i] = value;
            error[i] = variable.nearest(desired.state[i], value) - value;
        }
        let Some(trajectory) = self.trajectory.as_ref().filter(|_| self.excitation.is_none())
        else {
            self.progress.ending = self.has_arrived.then_some(Ending::Reached);
            return;
        };
        let Tolerances { path, goal, goal_time } = &trajectory.tolerances;
        let is_late = *time > trajectory.duration() + goal_time;
        match violation(if self.has_arrived { goal } else { path }, error) {
            None if self.has_arrived => self.progress.ending = Some(Ending::Reached),
            Some(off) if !self.has_arrived => self.abort(controller, Ending::OffPath(off)),
            Some(off) if is_late => self.abort(controller, Ending::OffGoal(off)),
            _ => {}
        }
    }

    fn is_running(&self) -> bool {
        self.progress.ending.is_none()
    }

    fn present(&self, controller: &Controller) -> Result<Target, Hindrance> {
        ensure!(!self.outcome.is_fault(), Hindrance::Fault(self.outcome));
        let mut present = Target::default();
        controller.reference(&mut present.state);
        let accelerations = &controller.reference_rate()[self.system.robot.inputs.len()..];
        present.accelerations.iter_mut().zip(accelerations).for_each(|(to, from)| *to = *from);
        Ok(present)
    }

    /// The running motion at `time`, and its duration.
    fn at(&self, time: f64) -> (Target, f64) {
        match (&self.excitation, &self.trajectory) {
            (Some(excitation), _) => {
                let (mut target, mut rate) = (Target::default(), [0.0; 2 * MAX_JOINTS]);
                excitation.at(time, &mut target.state, &mut rate);
                let joints = self.system.robot.inputs.len();
                target.accelerations[..joints].copy_from_slice(&rate[joints..2 * joints]);
                (target, excitation.duration())
            }
            (None, Some(trajectory)) => (trajectory.at(time), trajectory.duration()),
            (None, None) => (self.progress.desired, 0.0),
        }
    }

    /// The arm holds where it is, and not where it should be: something may be in its way.
    fn abort(&mut self, controller: &mut Controller, ending: Ending) {
        self.progress.ending = Some(ending);
        controller.hold_here();
    }
}

/// The time of a motion whose clock runs down smoothly from `canceled` on, and its two derivatives.
fn slowed(canceled: f64, time: f64) -> [f64; 3] {
    let x = ((time - canceled) / STOPPING).clamp(0.0, 1.0);
    [
        canceled + STOPPING * (x - x.powi(3) + x.powi(4) / 2.0),
        1.0 - x * x * (3.0 - 2.0 * x),
        -6.0 * x * (1.0 - x) / STOPPING,
    ]
}
