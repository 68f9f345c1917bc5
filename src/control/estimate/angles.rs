//! Follows each angle that has stops from one reading to the next.

use std::f64::consts::TAU;

use crate::robot::{State, wrap};

/// A reading that jumps by a turn, to within this many radians, has wrapped.
const WRAPPED: f64 = 1.0;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Seen {
    Never,
    BeforeGap,
    LastStep,
}

#[derive(Debug)]
pub struct Angles {
    seen: Seen,
    /// For each state, the whole turns that its sensor has lost by wrapping.
    turns: Vec<f64>,
}

impl Angles {
    pub fn new(states: usize) -> Self {
        Self { seen: Seen::Never, turns: vec![0.0; states] }
    }

    pub fn forget(&mut self) {
        self.seen = Seen::Never;
        self.turns.fill(0.0);
    }

    /// A step had no reading.
    pub fn miss(&mut self) {
        if self.seen == Seen::LastStep {
            self.seen = Seen::BeforeGap;
        }
    }

    /// Moves `state` on to `reading`, with each angle beside its `home`, and returns one that has
    /// passed a stop on the way. Stops a whole turn apart leave no outside to be in, so it is the
    /// crossing that shows.
    #[inline]
    pub fn follow(
        &mut self,
        variables: &[State],
        home: &[f64],
        reading: &[f64],
        state: &mut [f64],
    ) -> Option<usize> {
        let seen = std::mem::replace(&mut self.seen, Seen::LastStep);
        let mut crossed = None;
        for (i, variable) in variables.iter().enumerate() {
            let mut value = variable.beside(reading[i], home[i]);
            if variable.has_stops() && seen != Seen::Never {
                let jump = value + self.turns[i] - state[i];
                let has_wrapped = (jump.abs() - TAU).abs() < WRAPPED;
                if variable.counts_turns() && seen == Seen::LastStep && has_wrapped {
                    self.turns[i] -= TAU.copysign(jump);
                }
                value += self.turns[i];
                let way = value - state[i];
                crossed = crossed.or((wrap(way) != way).then_some(i));
            }
            state[i] = value;
        }
        crossed
    }
}
