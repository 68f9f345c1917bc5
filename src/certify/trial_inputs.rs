//! The inputs that are worth trying inside a level.

use nalgebra::DMatrix;
use rand::Rng;

use super::space::Space;
use crate::robot::InputLimits;

/// In one period, an input may move the state by this share of the level set's radius. A longer
/// step would leave the set, and its label would no longer be a derivative.
const STRIDE: f64 = 0.2;

/// A box around the trim, within the limits. It is finite even if they are not.
pub struct TrialInputs<'a> {
    limits: &'a InputLimits,
    ranges: Vec<[f64; 2]>,
}

impl<'a> TrialInputs<'a> {
    pub fn new(space: &Space<'a>, level: f64) -> Self {
        let (system, limits) = (space.system, &space.system.robot.limits);
        let gains = &system.task.linear.b;
        let speeds: DMatrix<f64> = gains.transpose() * &system.task.clf.matrix * gains;
        let range = |(i, trim): (usize, &f64)| {
            let reach = STRIDE * (level / speeds[(i, i)]).sqrt() / system.period();
            // An input without effect at the goal has no such scale.
            let reach = match (reach.is_finite(), limits.max[i] - limits.min[i]) {
                (true, _) => reach,
                (false, span) => Some(span).filter(|span| span.is_finite()).unwrap_or(1.0),
            };
            [limits.min[i].max(trim - reach), limits.max[i].min(trim + reach)]
        };
        Self { limits, ranges: system.task.linear.trim.iter().enumerate().map(range).collect() }
    }

    /// A random allowed input. The variance is convex in the input, so half of the values are ends.
    pub fn draw(&self, rng: &mut impl Rng) -> Vec<f64> {
        let value = |[low, high]: &[f64; 2]| {
            low + (high - low) * rng.random_range(-0.5..1.5f64).clamp(0.0, 1.0)
        };
        let mut input: Vec<_> = self.ranges.iter().map(value).collect();
        self.limits.confine(&mut input);
        input
    }
}
