//! Velocities that no sensor gives, from their positions.
//!
//! The estimate is the exact answer of ωs/(s + ω) to the readings joined by straight lines. So it
//! does not depend on when they fall, and two that fall close together do no harm. It trails the
//! velocity by a first-order lag of 1/ω, which a model of the dynamics learns as the actuator's.

use super::{Robot, wrap};

/// An estimate is given once the readings since a reset hold this share of the filter's weight.
/// Before that, one count of an encoder would pass for a great speed.
const SETTLED: f64 = 0.5;

/// It does not allocate. The default estimates nothing.
#[derive(Debug, Clone, Default)]
pub struct VelocityEstimator {
    /// ω, in rad/s.
    bandwidth: f64,
    /// The most seconds between two readings that are joined.
    longest_step: f64,
    filters: Vec<Filter>,
}

#[derive(Debug, Clone)]
struct Filter {
    position: usize,
    velocity: usize,
    is_angle: bool,
    /// The last reading, and its time in nanoseconds.
    last: Option<(i64, f64)>,
    /// The filter's output from rest, and what that would be for a speed of one. Their ratio has no
    /// transient at the start.
    output: f64,
    weight: f64,
}

impl Robot {
    /// A state that `is_given`, and whose rate is `velocity`.
    pub fn position_of(&self, velocity: usize, is_given: impl Fn(usize) -> bool) -> Option<usize> {
        (0..self.states.len())
            .find(|&state| is_given(state) && self.dynamics.velocity_of(state) == Some(velocity))
    }
}

impl VelocityEstimator {
    /// Estimates each state that is not given, and is the rate of one that is.
    pub fn new(
        robot: &Robot,
        is_given: impl Fn(usize) -> bool,
        bandwidth: f64,
        longest_step: f64,
    ) -> Self {
        let filter = |velocity| {
            let position = robot.position_of(velocity, &is_given)?;
            let is_angle = robot.states[position].angle;
            Some(Filter { position, velocity, is_angle, last: None, output: 0.0, weight: 0.0 })
        };
        let missing = (0..robot.states.len()).filter(|&state| !is_given(state));
        Self { bandwidth, longest_step, filters: missing.filter_map(filter).collect() }
    }

    /// The position from which `state` is estimated, if it is.
    pub fn source(&self, state: usize) -> Option<usize> {
        self.filters.iter().find(|filter| filter.velocity == state).map(|filter| filter.position)
    }

    pub fn reset(&mut self) {
        self.filters.iter_mut().for_each(|filter| filter.last = None);
    }

    /// Takes a reading of any state at `time`, in nanoseconds. Returns the velocity that it renews,
    /// and its value. A gap, a time that goes back and a value that is not finite start it anew.
    pub fn push(&mut self, state: usize, time: i64, value: f64) -> Option<(usize, f64)> {
        let filter = self.filters.iter_mut().find(|filter| filter.position == state)?;
        let since =
            |(before, from): (i64, f64)| (time.saturating_sub(before) as f64 / 1e9, value - from);
        match filter.last.map(since) {
            // The next reading with a time of its own brings this one's change along.
            Some((0.0, _)) => {}
            Some((step, change))
                if step > 0.0 && step <= self.longest_step && (change / step).is_finite() =>
            {
                let slope = if filter.is_angle { wrap(change) } else { change } / step;
                let share = -(-self.bandwidth * step).exp_m1();
                filter.output = (1.0 - share) * filter.output + share * slope;
                filter.weight = (1.0 - share) * filter.weight + share;
                filter.last = Some((time, value));
            }
            _ => (filter.last, filter.output, filter.weight) = (Some((time, value)), 0.0, 0.0),
        }
        (filter.weight >= SETTLED).then(|| (filter.velocity, filter.output / filter.weight))
    }
}

#[cfg(test)]
mod tests;
