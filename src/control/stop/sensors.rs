//! Finds a reading that stays the same although the robot moves.
//!
//! Such a reading is no news, and feedback on it would throw the robot. So an arm's joint coasts
//! until there is news, which also serves states that come slowly. With none for longer than a
//! state may be old, the sensor is frozen.

use super::Trip;
use crate::robot::MAX_INPUTS;
use crate::robot::arm::{MAX_JOINTS, PerJoint};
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
    signals: [Signal; 2],
    /// Since the position last changed: the seconds, and the way that the velocity gives.
    seconds: f64,
    travel: f64,
    /// The velocity at that change.
    speed: f64,
    /// The share of the velocity's last changes that no motion explains: it turned, or the position stood.
    liveliness: f64,
    is_standing: bool,
    /// Whether its effort says that it moves.
    is_pushed: bool,
    /// The seconds of news for which it has moved unseen.
    unseen: Option<f64>,
}

impl Axis {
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
        let axis =
            |i| Some(Axis { states: [i, robot.dynamics.velocity_of(i)?], ..Axis::default() });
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
        self.axes.iter_mut().for_each(|axis| axis.is_pushed = false);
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
                *axis = Axis { states: axis.states, signals, ..Axis::default() };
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
            let ([q, v], before) = (axis.states, axis.signals[1].change);
            axis.signals.iter_mut().zip(axis.states).for_each(|(it, i)| it.take(reading[i]));
            let [has_moved, has_changed] = axis.signals.map(|it| !it.is_same);
            if has_changed {
                let is_lively = !has_moved || before * axis.signals[1].change < 0.0;
                axis.liveliness += (f64::from(is_lively) - axis.liveliness) / CHANGES;
            }
            if has_moved {
                (axis.seconds, axis.travel, axis.speed) = (0.0, 0.0, reading[v]);
            } else {
                axis.seconds += seconds;
                axis.travel += seconds * reading[v];
            }
            axis.is_standing =
                !has_moved && (!has_changed || axis.signals[1].change.abs() < ROUNDING);
            axis.is_pushed &= axis.is_standing;
            let is_unseen = !has_moved && (axis.is_pushed || axis.is_moving());
            axis.unseen = is_unseen.then(|| axis.unseen.unwrap_or(0.0) + news);
            if self.is_arm && is_unseen {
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

    #[inline]
    pub fn is_frozen(&self, axis: usize) -> bool {
        self.axes[axis].unseen.is_some_and(|seconds| seconds >= self.patience)
    }

    #[inline]
    pub fn trip(&self) -> Option<Trip> {
        let axis = (0..self.axes.len()).find(|&axis| self.is_frozen(axis));
        let state = axis.map(|axis| self.axes[axis].states[0]);
        (state.is_some() || self.pushed >= self.response).then_some(Trip::Frozen { state })
    }
}
