//! Finds a reading that stays the same although the robot moves.
//!
//! Such a reading is no news, and feedback on it would throw the robot. So an arm's joint coasts
//! until there is news, which also serves states that come slowly. With none for longer than a
//! state may be old, the sensor is frozen.

use super::Trip;
use crate::robot::arm::{MAX_JOINTS, PerJoint};
use crate::robot::{MAX_INPUTS, wrap};
use crate::system::System;

/// Over `state_timeout`, so that a relay at that very rate passes.
const PATIENCE: f64 = 1.2;
/// A sensor at rest may report a velocity of up to this, as its bias or its last count.
const BIAS: f64 = 0.05;
/// So many counts of a sensor are a motion.
const COUNTS: f64 = 3.0;
/// A smaller velocity, or change of one, is what a filter leaves as it comes to rest.
const ROUNDING: f64 = 1e-6;
/// A velocity has noise of its own, if this share of so many changes says so.
const LIVELY: f64 = 0.3;
const CHANGES: f64 = 20.0;
/// In seconds: the filters on the differences of a position, to act on and to judge by.
const LAGS: [f64; 2] = [0.01, 0.05];
/// No friction holds a robot against a change of this share of an input's limit.
const PUSH: f64 = 0.5;

/// One reading.
#[derive(Debug, Clone, Copy, Default)]
struct Signal {
    value: f64,
    is_same: bool,
    /// Its last change, and its least so far, which is the sensor's count or more. Zero before the first.
    change: f64,
    count: f64,
}

impl Signal {
    #[inline]
    fn take(&mut self, value: f64) {
        let change = value - std::mem::replace(&mut self.value, value);
        self.is_same = change == 0.0;
        if !self.is_same {
            self.count = if self.count > 0.0 { self.count.min(change.abs()) } else { change.abs() };
            self.change = change;
        }
    }
}

/// A position and its velocity.
#[derive(Debug, Default)]
struct Axis {
    states: [usize; 2],
    is_angle: bool,
    signals: [Signal; 2],
    /// Since the position last changed: the seconds, and the way that the velocity gives.
    seconds: f64,
    travel: f64,
    /// The velocity at that change.
    speed: f64,
    /// The share of the velocity's last changes that no motion explains: it turned, or the position stood.
    liveliness: f64,
    /// The positions' differences, and by how much they pass the velocity, each through its filter.
    differenced: f64,
    discrepancy: f64,
    /// The seconds of news for which the velocity has stayed the same against them.
    astray: Option<f64>,
    is_standing: bool,
    /// Whether its effort says that it moves.
    is_pushed: bool,
    /// The seconds of news for which it has moved unseen.
    unseen: Option<f64>,
}

impl Axis {
    /// Takes a `reading`, `seconds` after the last step and with so many seconds of `news`.
    #[inline]
    fn take(&mut self, reading: [f64; 2], [seconds, news, patience]: [f64; 3]) {
        let before = self.signals[1].change;
        self.signals.iter_mut().zip(reading).for_each(|(signal, value)| signal.take(value));
        let ([position, velocity], speed) = (self.signals, reading[1]);
        if !velocity.is_same {
            let is_lively = position.is_same || before * velocity.change < 0.0;
            self.liveliness += (f64::from(is_lively) - self.liveliness) / CHANGES;
        }
        let way = match position.is_same {
            true => 0.0,
            false if self.is_angle => wrap(position.change),
            false => position.change,
        };
        self.differenced += (way - seconds * self.differenced) / LAGS[0].max(seconds);
        self.seconds += seconds;
        self.travel += seconds * speed;
        // Positions may come slowly, so each is set against the whole way since the last.
        let slow = LAGS[1].max(self.seconds);
        if !position.is_same || self.seconds * PATIENCE > patience + seconds {
            self.discrepancy += (way - self.travel - self.seconds * self.discrepancy) / slow;
        }
        if !position.is_same {
            (self.seconds, self.travel, self.speed) = (0.0, 0.0, speed);
        }

        self.is_standing =
            position.is_same && (velocity.is_same || velocity.change.abs() < ROUNDING);
        self.is_pushed &= self.is_standing;
        // What has been found frozen stays so until it changes.
        let go_on = |since: Option<f64>, is_same: bool, is_wrong: bool| {
            let is_frozen = since.is_some_and(|since| since >= patience);
            (is_same && (is_wrong || is_frozen)).then(|| since.unwrap_or(0.0) + news)
        };
        let is_astray = (self.astray.is_some() || !position.is_same)
            && self.discrepancy.abs() > BIAS + velocity.count + COUNTS * position.count / slow;
        // A position that moves after all has not been the one to blame.
        let since = self.astray.or(self.unseen.filter(|&it| it >= patience && !position.is_same));
        self.astray = go_on(since, velocity.is_same, is_astray);
        let is_unseen = self.astray.is_none() && (self.is_pushed || self.is_moving());
        self.unseen = go_on(self.unseen, position.is_same, is_unseen);
    }

    /// Whether its velocity contradicts its position. A sensor that resolves its noise never repeats.
    #[inline]
    fn is_moving(&self) -> bool {
        let [position, velocity] = &self.signals;
        let is_cut_off = velocity.is_same
            && velocity.change.abs() > ROUNDING
            && self.liveliness > LIVELY
            && velocity.value.abs() > (COUNTS * velocity.count).max(ROUNDING);
        self.travel.abs() > COUNTS * position.count
            && (is_cut_off || self.travel.abs() > BIAS * self.seconds)
    }
}

#[derive(Debug)]
pub struct Sensors {
    /// The state to act on.
    pub state: Vec<f64>,
    /// For an arm, the accelerations that the last command should give.
    pub accelerations: PerJoint,
    /// The seconds between the arrivals of this step's reading and of the last step's.
    pub gap: f64,
    mended: Vec<f64>,
    is_arm: bool,
    axes: Vec<Axis>,
    /// When the last reading arrived, or NaN.
    arrived: f64,
    patience: f64,
    /// For equations: the command with which the whole state came to stand, the change of each input
    /// that must move it, the seconds since such a change, and how many the robot may take.
    command: [f64; MAX_INPUTS],
    pushes: Vec<f64>,
    pushed: f64,
    response: f64,
}

impl Sensors {
    pub fn new(system: &System) -> Self {
        let (robot, settings) = (&system.robot, &system.controller);
        let axis = |i: usize| {
            let states = [i, robot.dynamics.velocity_of(i)?];
            Some(Axis { states, is_angle: robot.states[i].angle, ..Axis::default() })
        };
        let patience = PATIENCE * settings.state_timeout;
        let push =
            |input: &crate::robot::Input| input.scale().map_or(f64::INFINITY, |it| PUSH * it);
        Self {
            state: system.task.goal_state.clone(),
            accelerations: [0.0; MAX_JOINTS],
            gap: 0.0,
            mended: system.task.goal_state.clone(),
            is_arm: system.arm.is_some(),
            axes: (0..robot.states.len()).filter_map(axis).collect(),
            arrived: f64::NAN,
            patience,
            command: [0.0; MAX_INPUTS],
            pushes: robot.inputs.iter().map(push).collect(),
            pushed: 0.0,
            response: patience + settings.decay_rate.recip(),
        }
    }

    /// Makes the next reading a first one.
    pub fn reset(&mut self) {
        self.arrived = f64::NAN;
    }

    /// Forgets what the commands said. What the readings say stays.
    pub fn restore(&mut self, command: &[f64]) {
        for axis in self.axes.iter_mut().filter(|axis| axis.is_pushed) {
            (axis.is_pushed, axis.unseen) = (false, None);
        }
        self.command[..command.len()].copy_from_slice(command);
        self.pushed = 0.0;
    }

    /// Takes a `reading` that `arrived` at that time, `seconds` after the step that gave `command`.
    #[inline]
    pub fn take(&mut self, reading: &[f64], [arrived, seconds]: [f64; 2], command: &[f64]) {
        let news = arrived - std::mem::replace(&mut self.arrived, arrived);
        self.gap = news.max(0.0);
        if news.is_nan() {
            for axis in &mut self.axes {
                let signals =
                    axis.states.map(|i| Signal { value: reading[i], ..Signal::default() });
                *axis = Axis {
                    states: axis.states,
                    is_angle: axis.is_angle,
                    signals,
                    ..Axis::default()
                };
            }
            self.restore(command);
            return self.state.copy_from_slice(reading);
        }
        // One leap of the clock is no evidence.
        let news = news.clamp(0.0, self.patience / 3.0);
        if !self.is_arm {
            self.stand(reading, news, command);
        }
        for (j, axis) in self.axes.iter_mut().enumerate() {
            let [q, v] = axis.states;
            axis.take([reading[q], reading[v]], [seconds, news, self.patience]);
            if self.is_arm && axis.astray.is_some() {
                (self.state[q], self.state[v]) = (reading[q], axis.differenced);
            } else if self.is_arm && axis.unseen.is_some() {
                self.state[v] += seconds * self.accelerations[j];
                self.state[v] = if axis.is_standing { self.state[v] } else { reading[v] };
                self.state[q] += seconds * self.state[v];
            } else {
                (self.state[q], self.state[v]) = (reading[q], reading[v]);
            }
        }
    }

    /// Equations have no model of their friction, and so only a change of the command counts.
    fn stand(&mut self, reading: &[f64], news: f64, command: &[f64]) {
        if reading != self.state {
            self.state.copy_from_slice(reading);
            return self.restore(command);
        }
        let mut inputs = command.iter().zip(&self.command).zip(&self.pushes);
        let is_pushed = inputs.any(|((now, before), push)| (now - before).abs() > *push);
        self.pushed = if is_pushed { self.pushed + news } else { 0.0 };
    }

    /// Takes the `rate` that an arm's state should now have.
    #[inline]
    pub fn expect(&mut self, rate: &[f64]) {
        let each = self.accelerations.iter_mut().zip(&rate[rate.len() / 2..]);
        each.for_each(|(acceleration, rate)| *acceleration = *rate);
    }

    pub fn has_moved(&self, joint: usize) -> bool {
        !self.axes[joint].signals[0].is_same
    }

    /// Whether a joint's reading is that of the last step.
    #[inline]
    pub fn is_standing(&self, joint: usize) -> bool {
        self.axes[joint].is_standing
    }

    /// Whether a joint's position has stopped from one count to the next, as no arm can.
    pub fn has_stopped_dead(&self, joint: usize) -> bool {
        let Axis { speed, seconds, signals, .. } = &self.axes[joint];
        speed.abs() * seconds > COUNTS * signals[0].count
    }

    /// The least change that a joint's velocity has shown.
    #[inline]
    pub fn count(&self, joint: usize) -> f64 {
        self.axes[joint].signals[1].count
    }

    /// A joint's effort says that it moves. Returns whether its reading stands.
    pub fn push(&mut self, joint: usize) -> bool {
        let axis = &mut self.axes[joint];
        axis.is_pushed = axis.is_standing;
        axis.is_standing
    }

    /// The state, but the `reference` for a joint whose effort says that it moves. More effort would only
    /// throw it.
    #[inline]
    pub fn against(&mut self, reference: &[f64]) -> &[f64] {
        if !self.axes.iter().any(|axis| axis.is_pushed) {
            return &self.state;
        }
        self.mended.copy_from_slice(&self.state);
        let pushed = self.axes.iter().filter(|axis| axis.is_pushed);
        pushed.flat_map(|axis| axis.states).for_each(|i| self.mended[i] = reference[i]);
        &self.mended
    }

    /// Takes those joints to have followed the reference, so that they are braked from there.
    pub fn give_up(&mut self) {
        let pushed = self.axes.iter().filter(|axis| axis.is_pushed && axis.unseen.is_some());
        pushed.flat_map(|axis| axis.states).for_each(|i| self.state[i] = self.mended[i]);
    }

    /// Whether nothing is known of how a joint moves.
    #[inline]
    pub fn is_blind(&self, joint: usize) -> bool {
        let Axis { unseen, is_standing, .. } = self.axes[joint];
        is_standing && unseen.is_some_and(|seconds| seconds >= self.patience)
    }

    #[inline]
    pub fn trip(&self) -> Option<Trip> {
        let mut all =
            self.axes.iter().flat_map(|it| it.states.into_iter().zip([it.unseen, it.astray]));
        let state = all.find(|it| it.1.is_some_and(|it| it >= self.patience)).map(|it| it.0);
        (state.is_some() || self.pushed >= self.response).then_some(Trip::Frozen { state })
    }
}
