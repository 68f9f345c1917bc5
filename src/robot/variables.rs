//! States and inputs: their names, units and bounds.

use std::f64::consts::{PI, TAU};

use super::RobotError;

pub const MAX_STATES: usize = 64;
pub const MAX_INPUTS: usize = 16;

#[derive(Debug, Clone)]
pub struct State {
    pub name: String,
    pub unit: String,
    /// Wraps at ±π.
    pub angle: bool,
    /// The envelope; infinite where the file gives none.
    pub min: f64,
    pub max: f64,
}

#[derive(Debug, Clone)]
pub struct Input {
    pub name: String,
    pub unit: String,
    /// Each limit is infinite where the file gives none.
    pub min: f64,
    pub max: f64,
    /// Per second.
    pub max_rate: f64,
}

impl Input {
    /// Half its range, or the size of its one limit.
    pub fn scale(&self) -> Option<f64> {
        let sizes = [(self.max - self.min) / 2.0, self.max.abs(), self.min.abs()];
        sizes.into_iter().find(|size| size.is_finite() && *size > 0.0)
    }
}

/// The same angle in [−π, π].
#[inline]
pub fn wrap(angle: f64) -> f64 {
    if angle.abs() <= PI { angle } else { (angle + PI).rem_euclid(TAU) - PI }
}

impl State {
    /// `value`, moved by whole turns to lie within π of `reference` if this is an angle.
    #[inline]
    pub fn nearest(&self, value: f64, reference: f64) -> f64 {
        let offset = value - reference;
        if self.angle && offset.abs() > PI { reference + wrap(offset) } else { value }
    }

    /// Whether this is an angle that can't turn round.
    #[inline]
    pub fn has_stops(&self) -> bool {
        self.angle && (self.max - self.min).is_finite()
    }

    /// Whether its stops are more than a turn apart, so that it must not wrap. ±3.1416 is one turn.
    #[inline]
    pub fn counts_turns(&self) -> bool {
        const ROUNDING: f64 = 0.02;
        self.has_stops() && self.max - self.min > TAU + ROUNDING
    }

    /// `value`, moved by whole turns so that the way from `reference` to it is the way to go: the
    /// short one, or for an angle with stops the one between them.
    #[inline]
    pub fn beside(&self, value: f64, reference: f64) -> f64 {
        let span = self.max - self.min;
        match self.has_stops() {
            false => self.nearest(value, reference),
            true if self.counts_turns() => value,
            true => self.nearest(value, self.nearest(self.min + span / 2.0, reference)),
        }
    }

    /// The distance from `value`, which is inside the envelope, to the bound on the side of `sign`.
    pub fn room(&self, value: f64, sign: f64) -> f64 {
        let span = self.max - self.min;
        let value = if span.is_finite() && !self.counts_turns() {
            self.nearest(value, self.min + span / 2.0)
        } else {
            value
        };
        if sign > 0.0 { self.max - value } else { value - self.min }
    }

    /// Whether `value` is inside the envelope, or no further out than a joint that rests on its stop
    /// may read.
    pub fn is_near_envelope(&self, value: f64) -> bool {
        self.is_within(value, 0.005)
    }

    /// Whether `value` is outside the envelope by at most this share of its width.
    pub fn is_within(&self, value: f64, share: f64) -> bool {
        let play = share * (self.max - self.min);
        (self.min - play..=self.max + play).contains(&value)
    }

    /// `value`, or the nearest to it that is just inside an envelope with two bounds.
    pub fn inside(&self, value: f64) -> f64 {
        let margin = 1e-4 * (self.max - self.min);
        if margin.is_finite() { value.clamp(self.min + margin, self.max - margin) } else { value }
    }

    /// How far `value` is from the nearer bound, as a share of that bound's distance from `goal`
    /// (or from the middle, if the goal is outside). Negative outside the envelope.
    pub fn clearance(&self, value: f64, goal: f64) -> f64 {
        let span = self.max - self.min;
        let middle = if span.is_finite() { self.min + span / 2.0 } else { goal };
        let value = if self.counts_turns() { value } else { self.nearest(value, middle) };
        let home = if self.min < goal && goal < self.max { goal } else { middle };
        let share = |room: f64, reach: f64| match room.is_finite() {
            true if reach > 0.0 => room / reach,
            true => room,
            false => f64::INFINITY,
        };
        share(value - self.min, home - self.min).min(share(self.max - value, self.max - home))
    }
}

/// Puts each named value in its state's place in `by_state`. It allocates only to word an error.
pub fn place_by_name<'a>(
    states: &[State],
    named: impl IntoIterator<Item = (&'a str, f64)>,
    by_state: &mut [Option<f64>],
) -> Result<(), RobotError> {
    for (name, value) in named {
        if by_state[index_of(states, name)?].replace(value).is_some() {
            return Err(RobotError::NamedTwice(name.into()));
        }
    }
    Ok(())
}

pub fn index_of(states: &[State], name: &str) -> Result<usize, RobotError> {
    states.iter().position(|state| state.name == name).ok_or_else(|| RobotError::UnknownState {
        name: name.into(),
        known: states.iter().map(|state| state.name.clone()).collect(),
    })
}
