//! An arm's motions: a joint trajectory, or the excitation. One runs at a time.
//!
//! The [`Follower`] gives the reference its samples, and judges the arm. It never allocates.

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
pub use progress::{Motion, Progress, Target};
pub use tolerances::{GOAL_TIME, Given, STOPPED, Tolerances, arrived};
pub use trajectory::{CRUISE, Point, Trajectory, joints};

use crate::error::ensure;
use crate::robot::Robot;
use crate::system::{ArmSettings, System};
use crate::task::Excitation;
use tolerances::violation;
use trajectory::JITTER;

/// The seconds in which a canceled motion comes to rest.
const STOPPING: f64 = 0.4;
/// A reference that is slower than this is at rest, in rad/s or m/s.
const AT_REST: f64 = 0.05;
/// A jump of the reference may be this share of the velocity limit over the bandwidth. The joint then
/// peaks at a fifth of that limit.
const JUMP: f64 = 0.5;

#[derive(Debug)]
pub struct Follower {
    robot: Robot,
    settings: Option<ArmSettings>,
    /// The last one stays until the next takes its place, so that it is freed on another thread.
    trajectory: Option<Box<Trajectory>>,
    /// Runs in its place.
    excitation: Option<Excitation>,
    /// While that waits for its plan, whether the plan has yet to begin.
    planning: Option<bool>,
    /// The motion's start, on the controller's clock, and its time at the last sample.
    start: f64,
    elapsed: f64,
    /// The motion's time at which it was canceled.
    canceled: Option<f64>,
    /// Whether the last sample has been given.
    pub has_arrived: bool,
    pub progress: Progress,
}

impl Follower {
    pub fn new(system: &System) -> Self {
        Self {
            robot: system.robot.clone(),
            settings: system.arm.clone(),
            trajectory: None,
            excitation: None,
            planning: None,
            start: 0.0,
            elapsed: 0.0,
            canceled: None,
            has_arrived: false,
            progress: Progress::default(),
        }
    }

    #[inline]
    pub fn is_running(&self) -> bool {
        self.progress.ending.is_none()
    }

    pub fn is_canceled(&self) -> bool {
        self.canceled.is_some()
    }

    /// Whether it ends in motion.
    pub fn is_window(&self) -> bool {
        self.trajectory.as_ref().is_some_and(|it| it.is_window())
    }

    /// Whether the excitation runs, or waits for the first state.
    #[inline]
    pub fn is_exciting(&self) -> bool {
        self.is_running() && self.trajectory.is_none()
    }

    /// The amplitude that each input needs at least. It is empty unless the excitation runs.
    #[inline]
    pub fn dither(&self) -> &[f64] {
        self.excitation.as_ref().filter(|_| self.is_running()).map_or(&[], Excitation::dither)
    }

    /// As [`Generator::start`](super::Generator::start), from a reference that is at `present`.
    pub fn start(
        &mut self,
        now: f64,
        present: &Target,
        trajectory: &mut Option<Box<Trajectory>>,
    ) -> Result<u64, Hindrance> {
        // A trajectory that has arrived may still wait for its tolerances.
        let is_free = self.has_arrived || !self.is_running();
        ensure!(trajectory.is_some() || is_free, Hindrance::Moving);
        let (start, excitation) = self.join(now, present, trajectory.as_deref_mut())?;
        let motion = self.queue(trajectory);
        (self.start, self.excitation) = (start, excitation);
        Ok(motion)
    }

    /// Takes a motion whose start is not known yet. [`begin`](Self::begin) must follow.
    pub fn queue(&mut self, trajectory: &mut Option<Box<Trajectory>>) -> u64 {
        std::mem::swap(&mut self.trajectory, trajectory);
        self.excitation = None;
        (self.elapsed, self.canceled, self.has_arrived) = (0.0, None, false);
        let has_body = self.settings.as_ref().is_some_and(|it| it.cell.is_some());
        self.planning = (has_body && self.trajectory.is_none()).then_some(true);
        self.progress = self.progress.next();
        self.progress.motion
    }

    /// Starts the queued motion, or aborts it and returns false.
    pub fn begin(&mut self, now: f64, present: &Target) -> bool {
        let mut trajectory = self.trajectory.take();
        match self.join(now, present, trajectory.as_deref_mut()) {
            Ok(joined) => (self.start, self.excitation) = joined,
            Err(why) => self.end(Ending::Hindered(why)),
        }
        self.trajectory = trajectory;
        self.is_running()
    }

    /// Returns the motion's start, and without a trajectory the excitation from where the arm rests.
    fn join(
        &self,
        now: f64,
        present: &Target,
        trajectory: Option<&mut Trajectory>,
    ) -> Result<(f64, Option<Excitation>), Hindrance> {
        let (robot, joints) = (&self.robot, self.robot.inputs.len());
        let settings = self.settings.as_ref().ok_or(Hindrance::NoArm)?;
        if let Some(trajectory) = trajectory {
            let start = trajectory.start.unwrap_or(now);
            let most_gap = |j: usize| JUMP * robot.states[joints + j].max / settings.bandwidths[j];
            return trajectory.join(robot, now - start, present, most_gap).map(|()| (start, None));
        }
        let (positions, velocities) = present.state[..2 * joints].split_at(joints);
        ensure!(velocities.iter().all(|velocity| velocity.abs() < AT_REST), Hindrance::Moving);
        let is_inside = robot.states.iter().zip(positions).all(|(it, &q)| it.is_near_envelope(q));
        ensure!(is_inside, Hindrance::Outside);
        let ArmSettings { distances, dither, .. } = settings;
        Ok((now, Some(Excitation::new(&robot.states, positions, distances, dither))))
    }

    /// Gives `advance` the excitation that waits for its plan, and whether that is new. It returns
    /// whether the plan is done.
    #[inline]
    pub fn plan(&mut self, advance: impl FnOnce(&mut Excitation, bool) -> bool) {
        let is_running = self.is_running();
        if let (Some(is_new), Some(excitation)) = (self.planning, &mut self.excitation) {
            self.planning = (is_running && !advance(excitation, is_new)).then_some(false);
        }
    }

    /// Slows that motion to rest, or with a later number whichever runs. It stays on its path, which a planner has found to be free.
    pub fn cancel(&mut self, motion: u64) {
        if motion >= self.progress.motion {
            self.canceled.get_or_insert(self.elapsed);
        }
    }

    /// Does nothing if the motion has ended already.
    pub fn end(&mut self, ending: Ending) {
        self.progress.ending.get_or_insert(ending);
    }

    pub fn forget(&mut self) {
        if self.progress.motion > 0 {
            self.progress = Progress::default();
        }
    }

    /// Where the arm should be at `now`, within its limits.
    pub fn sample(&mut self, now: f64) -> Target {
        let (states, joints) = (&self.robot.states, self.robot.inputs.len());
        self.start = if self.planning.is_some() { now } else { self.start };
        let time = now - self.start;
        let [along, speed, slowing] = self.canceled.map_or([time, 1.0, 0.0], |at| slowed(at, time));
        let (mut target, duration) = self.at(along);
        let duration = duration + JITTER * f64::from(self.is_window());
        for j in 0..joints {
            let velocity = target.state[joints + j];
            target.state[j] = states[j].inside(target.state[j]);
            target.state[joints + j] = states[joints + j].inside(speed * velocity);
            target.accelerations[j] = speed * speed * target.accelerations[j] + slowing * velocity;
        }
        (self.elapsed, self.has_arrived) = (time, along >= duration || speed == 0.0);
        (self.progress.time, self.progress.desired) = (along, target);
        target
    }

    /// Call it after each good step, with its time and its state. An error must abort the motion.
    #[inline]
    pub fn judge(&mut self, now: f64, state: &[f64]) -> Result<(), Ending> {
        if !self.is_running() {
            return Ok(());
        }
        if self.has_arrived && (self.is_canceled() || self.is_window()) {
            self.end(if self.is_canceled() { Ending::Canceled } else { Ending::Reached });
            return Ok(());
        }
        let Progress { desired, actual, error, time, ending, .. } = &mut self.progress;
        *time = if self.has_arrived { now - self.start } else { *time };
        for (i, (variable, &value)) in self.robot.states.iter().zip(state).enumerate() {
            actual[i] = value;
            error[i] = variable.nearest(desired.state[i], value) - value;
        }
        let Some(trajectory) = &self.trajectory else {
            *ending = self.has_arrived.then_some(Ending::Reached);
            return Ok(());
        };
        let Tolerances { path, goal, goal_time } = &trajectory.tolerances;
        let is_late = *time > trajectory.duration() + goal_time;
        match violation(if self.has_arrived { goal } else { path }, error) {
            None if self.has_arrived => *ending = Some(Ending::Reached),
            Some(off) if !self.has_arrived => return Err(Ending::OffPath(off)),
            Some(off) if is_late => return Err(Ending::OffGoal(off)),
            _ => {}
        }
        Ok(())
    }

    /// The running motion at `time`, and its duration.
    fn at(&self, time: f64) -> (Target, f64) {
        match (&self.trajectory, &self.excitation) {
            (Some(trajectory), _) => (trajectory.at(time), trajectory.duration()),
            (None, Some(excitation)) => {
                let [mut state, mut rate] = [Target::default().state; 2];
                excitation.at(time, &mut state, &mut rate);
                let states = ..self.robot.states.len();
                (Target::new(&state[states], &rate[states]), excitation.duration())
            }
            (None, None) => (self.progress.desired, 0.0),
        }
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
