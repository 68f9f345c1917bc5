//! Who sets the reference, and each change of that.
//!
//! ```text
//!              attach              set_reference
//!   Released ──────────►  Goal  ─────────────────►  Stream
//!      ▲                  ▲  │  ◄─────────────────
//!      │ release, abort   │  │ start    set_goal, stop
//!      └── any mode  stop │  ▼
//!                        Motion  ── set_goal or set_reference take over
//! ```
//!
//! Pose is entered and left as Stream is, by set_pose. It holds its last target, and has no timeout.

use nalgebra::{Matrix3, Vector3};

use super::motion::{Ending, Hindrance, Target, Trajectory};
use super::{Generator, Governor, Refusal};
use crate::error::ensure;
use crate::robot::{Field, MAX_INPUTS, MAX_STATES};
use crate::task::MOST_PERIODS;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    /// The robot is not under control, and may be anywhere. A goal, a stream or a motion that is
    /// given now waits for the next good step.
    Released(Entry),
    /// At the goal, or on the way there. To hold is to have the goal where the robot came to rest.
    Goal,
    /// Samples come from outside, and the last is extrapolated.
    Stream,
    /// A trajectory or the excitation gives the samples.
    Motion,
    /// The tool's targets give them.
    Pose,
}

/// How control begins.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Entry {
    /// A reference that rests stays there, so the whole error acts at once.
    Jump,
    /// The reference starts at the robot and goes on to the goal. A jump would take an arm past its
    /// velocity limits.
    Approach,
    /// The reference starts at the robot and brakes.
    Hold,
    /// The same, but for the joints that were given a goal meanwhile.
    Stay,
}

impl Generator {
    pub fn set_entry(&mut self, entry: Entry) {
        self.entry = entry;
        if let Mode::Released(_) = self.mode {
            self.mode = Mode::Released(entry);
        }
    }

    /// Forgets the past. With `jumps`, even an arm's reference starts at the goal, unless it holds.
    pub fn reset(&mut self, jumps: bool) {
        self.jumps = jumps;
        let jumps = jumps && matches!(self.entry, Entry::Jump | Entry::Approach);
        self.mode = Mode::Released(if jumps { Entry::Jump } else { self.entry });
        self.governor.iter_mut().for_each(Governor::forget);
        self.follower.forget();
        self.poses.iter_mut().for_each(|it| it.pending = None);
        self.clear_offsets();
        self.reference.rest();
    }

    /// Control has ended, and with it any motion.
    pub fn release(&mut self, why: Ending) {
        if self.follower.is_running() {
            self.abort(why);
        } else if self.mode == Mode::Pose {
            self.reference.expire();
            self.mode = Mode::Released(self.entry);
        } else if !matches!(self.mode, Mode::Released(_)) {
            self.mode = Mode::Released(self.entry);
        }
    }

    /// After a protective stop, an arm does not go on to the goal that it had.
    pub fn stay(&mut self) {
        if self.governor.is_some() && self.mode == Mode::Released(Entry::Approach) {
            self.mode = Mode::Released(Entry::Stay);
        }
    }

    /// The arm holds where it is, and not where it should be: something may be in its way.
    fn abort(&mut self, why: Ending) {
        self.follower.end(why);
        self.reference.expire();
        self.mode = Mode::Released(Entry::Hold);
    }

    /// A goal or a sample from outside takes over.
    pub(super) fn take_over(&mut self, mode: Mode) {
        self.follower.end(Ending::Preempted);
        self.poses.iter_mut().for_each(|it| it.pending = None);
        if !matches!(self.mode, Mode::Released(_)) {
            self.mode = mode;
        }
    }

    /// Starts `trajectory`, and exchanges it for the one before. Without one, it starts the
    /// excitation. Returns the motion's number. If it is refused, nothing changes.
    pub fn start(&mut self, trajectory: &mut Option<Box<Trajectory>>) -> Result<u64, Hindrance> {
        if let Mode::Released(_) = self.mode {
            self.reference.expire();
            self.take_over(Mode::Motion);
            self.mode = Mode::Released(Entry::Hold);
            return Ok(self.follower.queue(trajectory));
        }
        let mut started = self.follower.start(self.now, &self.present(), trajectory);
        // A plan starts at the measured pose, which a load or a barrier may keep from the reference.
        if let Err(why @ (Hindrance::Gap { .. } | Hindrance::Approach(_))) = started {
            started = self.follower.start(self.now, &self.measured, trajectory).or(Err(why));
            started.iter().for_each(|_| self.clear_offsets());
        }
        let motion = started?;
        self.poses.iter_mut().for_each(|it| it.pending = None);
        self.mode = Mode::Motion;
        Ok(motion)
    }

    fn present(&self) -> Target {
        Target::new(&self.reference.state, &self.reference.rate)
    }

    /// Moves the reference on to `now`, when the robot is at `measured`.
    #[inline]
    pub fn advance(&mut self, field: &mut dyn Field, now: f64, elapsed: f64, measured: &[f64]) {
        self.now = now;
        let mut passed = elapsed;
        if let Mode::Released(entry) = self.mode {
            self.attach(entry, field, measured);
            passed = 0.0;
        }
        self.follow_poses(passed);
        if self.mode == Mode::Motion
            && let Err(why) = self.play(field)
        {
            self.abort(Ending::Refused(why));
            return self.advance(field, now, elapsed, measured);
        }
        if self.mode != Mode::Pose && !self.reference.advance(now, passed, self.timeout) {
            self.brake();
            self.stop(field);
            self.reference.advance(now, elapsed, self.timeout);
        }
        if self.governor.is_some() {
            self.measured.state[..measured.len()].copy_from_slice(measured);
        }
        let is_window = self.mode == Mode::Motion && self.follower.is_window();
        match &mut self.governor {
            Some(governor) if self.mode == Mode::Stream || is_window => {
                let seconds = if passed >= 0.0 { passed } else { self.period };
                governor.govern(&mut self.reference, seconds.min(self.timeout));
            }
            Some(governor) => governor.start(&self.reference.state, &self.reference.rate),
            None => {}
        }
    }

    /// Gives the tool a target at `time`, for the next good step.
    pub fn set_pose(&mut self, time: f64, position: Vector3<f64>, rotation: Option<Matrix3<f64>>) {
        self.follower.end(Ending::Preempted);
        self.poses.iter_mut().for_each(|it| it.pending = Some((time, position, rotation)));
    }

    #[inline]
    fn follow_poses(&mut self, passed: f64) {
        let (Some(poses), Some(governor)) = (&mut self.poses, &self.governor) else { return };
        if self.mode != Mode::Pose {
            // One that has waited through a long fault moves nothing.
            poses.pending.take_if(|it| self.now - it.0 > self.timeout);
            if poses.pending.is_none() {
                return;
            }
            poses.start(&self.reference);
            self.mode = Mode::Pose;
        }
        let seconds =
            if passed > 0.0 { passed.min(MOST_PERIODS * self.period) } else { self.period };
        poses.advance(governor, &mut self.reference, [self.now, seconds]);
    }

    /// A hand has taken an arm to `measured`, which is its goal from now on.
    pub fn rest_at(&mut self, measured: &[f64]) {
        self.take_over(Mode::Goal);
        self.clear_offsets();
        let chain = self.poses.iter().flat_map(|it| it.tool.chain);
        for (j, is_guided) in chain.enumerate().take(measured.len() / 2) {
            let position = if is_guided { measured[j] } else { self.reference.state[j] };
            self.goal[j] = self.robot.states[j].inside(position);
        }
        self.reference.goal.copy_from_slice(&self.goal);
        self.reference.rest();
    }

    /// Starts the reference anew from where the robot is, unless a stream is still running.
    fn attach(&mut self, entry: Entry, field: &mut dyn Field, measured: &[f64]) {
        let (is_streaming, jumps) =
            (self.reference.is_streaming(), std::mem::take(&mut self.jumps));
        let given = std::mem::replace(&mut self.given, [false; MAX_STATES]);
        self.clear_offsets();
        self.mode = Mode::Goal;
        if entry == Entry::Jump && self.reference.is_at_rest() {
            return;
        }
        if is_streaming && self.reference.advance(self.now, 0.0, self.timeout) {
            if let Some(governor) = self.governor.as_mut().filter(|_| !jumps) {
                governor.start(measured, &[0.0; MAX_STATES]);
            }
            self.mode = Mode::Stream;
            return;
        }
        let is_arm = self.robot.dynamics.arm().is_some();
        for (state, &i) in self.reference.state.iter_mut().zip(&self.equilibrium.inverse.states) {
            // A joint that rests on its stop is taken to be inside it. One further out moves back.
            let variable = &self.robot.states[i];
            let is_on_stop = is_arm && variable.is_near_envelope(measured[i]);
            *state = if is_on_stop { variable.inside(measured[i]) } else { measured[i] };
        }
        self.brake();
        // A stream that ended meanwhile has no goal to go on to.
        if is_streaming || entry == Entry::Hold {
            self.stop(field);
        } else if entry == Entry::Stay {
            self.stop_others(field, given);
        } else {
            self.plan(field);
        }
        if self.follower.is_running() && self.follower.begin(self.now, &self.present()) {
            self.mode = Mode::Motion;
        }
    }

    /// Takes the motion's next sample, and stops after its last.
    fn play(&mut self, field: &mut dyn Field) -> Result<(), Refusal> {
        let (n, target) = (self.home.len(), self.follower.sample(self.now));
        let (state, rate) = (&target.state[..n], target.rate(n / 2));
        self.take_sample(self.now, state, Some(&rate[..n]))?;
        if !self.follower.has_arrived {
            return Ok(());
        }
        if self.follower.is_window() {
            self.governor.iter().for_each(|governor| governor.rewind(&mut self.reference));
        }
        // An arm that barriers have held back goes on to the end, if that is inside them.
        if self.follower.is_canceled()
            || self.follower.is_window()
            || self.excluding(state).is_some()
        {
            self.brake();
        } else {
            self.reference.brake();
        }
        self.stop(field);
        Ok(())
    }

    /// Sets the robot against the motion, after a good step at `state`.
    #[inline]
    pub fn judge(&mut self, state: &[f64]) {
        if let Err(why) = self.follower.judge(self.now, state) {
            self.abort(why);
        }
    }

    /// Makes the goal the point to which the reference brakes.
    fn stop(&mut self, field: &mut dyn Field) {
        self.stop_others(field, [false; MAX_STATES]);
    }

    /// The same, but the states that are `kept` go on to their goal.
    fn stop_others(&mut self, field: &mut dyn Field, kept: [bool; MAX_STATES]) {
        let (goal, input) =
            (&mut [0.0; MAX_STATES][..self.goal.len()], &mut [0.0; MAX_INPUTS][..self.bias.len()]);
        self.states().iter().zip(&self.reference.set_point).for_each(|(&i, x)| goal[i] = *x);
        (0..goal.len()).filter(|&i| kept[i]).for_each(|i| goal[i] = self.goal[i]);
        if self.reference.may_leave {
            goal.iter_mut().zip(&self.robot.states).for_each(|(x, state)| *x = state.inside(*x));
        }
        self.robot.place(goal, &self.home);
        self.equilibrium.solve(field, goal, &self.anchor, input);
        self.take_goal(goal, input);
        self.plan(field);
        self.mode = Mode::Goal;
    }

    /// Follows a sample of a stream. Without `rate`, a position moves at the reference's velocity,
    /// and any other state is still.
    pub fn set_reference(
        &mut self,
        time: f64,
        state: &[f64],
        rate: Option<&[f64]>,
    ) -> Result<(), Refusal> {
        self.take_sample(time, state, rate)?;
        self.take_over(Mode::Stream);
        self.governor.iter().for_each(|governor| governor.rewind(&mut self.reference));
        Ok(())
    }

    fn take_sample(
        &mut self,
        time: f64,
        state: &[f64],
        rate: Option<&[f64]>,
    ) -> Result<(), Refusal> {
        ensure!(time.is_finite(), Refusal::TimeNotFinite);
        for (what, values) in [("reference", state), ("reference's rate", rate.unwrap_or(state))] {
            ensure!(
                values.len() == self.home.len(),
                Refusal::WrongSize { what, found: values.len() }
            );
            // Beyond this size, V would overflow.
            if let Some(state) =
                values.iter().position(|value| value.is_nan() || value.abs() > 1e100)
            {
                return Err(Refusal::NotFinite { what, state, value: values[state] });
            }
        }
        for &i in self.states() {
            let value = state[i] + self.shift[i];
            let is_allowed = match self.reference.may_leave {
                // A value that is a whole range too far is a mistake, such as one in degrees.
                true => self.robot.states[i].is_within(value, 1.0),
                false => self.robot.states[i].clearance(value, self.goal[i]) >= 0.0,
            };
            ensure!(is_allowed, Refusal::OutsideEnvelope { state: i, value });
        }
        let states = &self.equilibrium.inverse.states;
        let rate =
            |i: usize| rate.map_or(self.velocities[i].map_or(0.0, |j| state[j]), |rate| rate[i]);
        self.reference
            .follow(time, |k| (state[states[k]] + self.shift[states[k]], rate(states[k])));
        Ok(())
    }
}
