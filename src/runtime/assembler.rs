//! Puts the state together from messages that each hold a part of it, at rates of their own.

use crate::data::nanoseconds;
use crate::error::Result;
use crate::robot::{MAX_INPUTS, MAX_STATES, VelocityEstimator};
use crate::system::System;

/// The latest of everything, for the control thread.
#[derive(Clone, Copy)]
pub struct Snapshot {
    pub state: [f64; MAX_STATES],
    /// When the oldest part arrived; `None` until every part has.
    pub oldest: Option<i64>,
    pub measurement: Option<Measurement>,
    /// In a replay, the last of the recorded commands.
    pub acted: Option<Sent>,
}

impl Snapshot {
    const EMPTY: Self =
        Self { state: [0.0; MAX_STATES], oldest: None, measurement: None, acted: None };
}

/// A command, which holds from `time` until the next.
#[derive(Clone, Copy)]
pub struct Sent {
    /// On the controller's clock.
    pub time: i64,
    pub command: [f64; MAX_INPUTS],
}

/// The state at the last moment when all of it had been renewed. Samples span two of these: a slow
/// topic's value, held over several steps, would look like a state at rest that then jumps.
#[derive(Clone, Copy)]
pub struct Measurement {
    pub state: [f64; MAX_STATES],
    /// The newest header stamp, or the arrival when no message has one.
    pub time: i64,
    /// On the controller's clock.
    pub arrived: i64,
    /// Changes at each gap, reset, clock jump and value that is not finite.
    pub stretch: u64,
}

#[derive(Clone, Copy, Default)]
struct Part {
    arrived: Option<i64>,
    stamp: Option<i64>,
    renewed: bool,
}

pub struct StateAssembler {
    pub snapshot: Snapshot,
    parts: Vec<Part>,
    timeout: i64,
    stretch: u64,
    estimator: VelocityEstimator,
}

impl StateAssembler {
    pub fn new(states: usize, timeout: i64) -> Self {
        let (snapshot, estimator) = (Snapshot::EMPTY, VelocityEstimator::default());
        Self { snapshot, parts: vec![Part::default(); states], timeout, stretch: 0, estimator }
    }

    /// For the states that the `ros` section names. It estimates the others.
    pub fn of(system: &System) -> Result<Self> {
        let (given, timeout) = (system.topics()?, nanoseconds(system.controller.state_timeout));
        let estimator = system.estimator(|state| given.gives(state));
        Ok(Self::new(system.robot.states.len(), timeout).estimating(estimator))
    }

    /// Each reading of a position then renews its velocity too.
    pub fn estimating(self, estimator: VelocityEstimator) -> Self {
        Self { estimator, ..self }
    }

    /// The state whose readings renew this one: itself, or its position.
    pub fn source(&self, state: usize) -> usize {
        self.estimator.source(state).unwrap_or(state)
    }

    /// Forgets everything, after the controller's clock has jumped back.
    pub fn clear(&mut self) {
        self.estimator.reset();
        self.parts.fill(Part::default());
        (self.snapshot, self.stretch) = (Snapshot::EMPTY, self.stretch + 1);
    }

    /// When a part of the state last arrived.
    pub fn arrived(&self, state: usize) -> Option<i64> {
        self.parts[state].arrived
    }

    /// Takes the entries `updated` of `values`. Returns false, and takes nothing, when the stamp is
    /// the one that they had before: a driver that has lost its sensor may go on repeating itself.
    pub fn take(
        &mut self,
        now: i64,
        stamp: Option<i64>,
        updated: &[usize],
        values: &[f64],
    ) -> bool {
        if stamp.is_some() && updated.iter().all(|&index| self.parts[index].stamp == stamp) {
            return false;
        }
        for &index in updated {
            self.renew(index, now, stamp, values[index]);
            if let Some((velocity, value)) =
                self.estimator.push(index, stamp.unwrap_or(now), values[index])
            {
                self.renew(velocity, now, stamp, value);
            }
        }
        self.snapshot.oldest = self.parts.iter().map(|part| part.arrived).min().flatten();

        // One of several messages with the same stamp completes the measurement that the first made.
        let same = self.snapshot.measurement.is_some_and(|last| Some(last.time) == stamp);
        if same || self.parts.iter().all(|part| part.renewed) {
            self.parts.iter_mut().for_each(|part| part.renewed = false);
            let state = self.snapshot.state;
            let time = self.parts.iter().filter_map(|part| part.stamp).max().unwrap_or(now);
            let measurement = Measurement { state, time, arrived: now, stretch: self.stretch };
            let finite = state.iter().all(|value| value.is_finite());
            self.snapshot.measurement = finite.then_some(measurement);
        }
        true
    }

    fn renew(&mut self, index: usize, now: i64, stamp: Option<i64>, value: f64) {
        let part = &mut self.parts[index];
        let gap = part.arrived.is_some_and(|before| now - before > self.timeout);
        let reset = stamp < part.stamp || stamp.is_some() != part.stamp.is_some();
        self.stretch += u64::from(gap || reset || !value.is_finite());
        *part = Part { arrived: Some(now), stamp, renewed: true };
        self.snapshot.state[index] = value;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measured(assembler: &StateAssembler) -> Option<(i64, f64, f64)> {
        assembler.snapshot.measurement.map(|m| (m.time, m.state[0], m.state[1]))
    }

    #[test]
    fn a_measurement_waits_for_the_slowest_topic() {
        let mut assembler = StateAssembler::new(2, 100);
        assembler.take(10, Some(1), &[0], &[1.0, 0.0]);
        assert_eq!((assembler.snapshot.oldest, measured(&assembler)), (None, None));
        assembler.take(11, Some(2), &[1], &[0.0, 5.0]);
        assembler.take(12, Some(3), &[0], &[2.0, 0.0]);
        assembler.take(13, Some(4), &[0], &[3.0, 0.0]);
        assert_eq!(assembler.snapshot.state[..2], [3.0, 5.0]);
        assert_eq!(assembler.snapshot.oldest, Some(11));
        assert_eq!(measured(&assembler), Some((2, 1.0, 5.0)));
        assembler.take(14, Some(5), &[1], &[0.0, 6.0]);
        assert_eq!(measured(&assembler), Some((5, 3.0, 6.0)));
    }

    #[test]
    fn topics_with_the_same_stamps_fall_into_step_after_a_loss() {
        let mut assembler = StateAssembler::new(2, 100);
        assembler.take(10, Some(1), &[1], &[0.0, 1.0]);
        for stamp in 2..4 {
            assembler.take(10 * stamp, Some(stamp), &[0], &[stamp as f64; 2]);
            assembler.take(10 * stamp, Some(stamp), &[1], &[stamp as f64; 2]);
            assert_eq!(measured(&assembler), Some((stamp, stamp as f64, stamp as f64)));
        }
    }

    #[test]
    fn a_frozen_stamp_renews_nothing_but_a_missing_one_does() {
        let mut assembler = StateAssembler::new(1, 100);
        assert!(assembler.take(10, Some(7), &[0], &[1.0]));
        assert!(!assembler.take(20, Some(7), &[0], &[2.0]));
        assert_eq!((assembler.snapshot.oldest, assembler.snapshot.state[0]), (Some(10), 1.0));
        assert!(assembler.take(30, None, &[0], &[3.0]) && assembler.take(40, None, &[0], &[3.0]));
        assert_eq!(assembler.snapshot.measurement.map(|m| m.time), Some(40));
    }

    #[test]
    fn a_gap_a_reset_or_a_nan_ends_the_stretch() {
        for (now, stamp, value, ends) in
            [(20, 8, 1.0, false), (200, 8, 1.0, true), (20, 3, 1.0, true), (20, 8, f64::NAN, true)]
        {
            let mut assembler = StateAssembler::new(1, 100);
            assembler.take(10, Some(7), &[0], &[1.0]);
            let before = assembler.snapshot.measurement.unwrap().stretch;
            assembler.take(now, Some(stamp), &[0], &[value]);
            assembler.take(now + 1, Some(stamp + 1), &[0], &[1.0]);
            assert_eq!(assembler.snapshot.measurement.unwrap().stretch != before, ends);
        }
    }
}
