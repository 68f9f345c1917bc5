//! Each joint's friction over its speed, for people.

use nalgebra::{DMatrix, DVector};

use crate::gp::WeightPosterior;
use crate::robot::arm::{Arm, MAX_JOINTS, Mechanics, Sliding, Weight};

/// Of a joint that moves steadily and alone, under its load in the data's usual pose.
pub struct FrictionCurves<'a> {
    mechanics: Mechanics,
    support: &'a [Vec<f64>],
    root: DMatrix<f64>,
}

impl<'a> FrictionCurves<'a> {
    pub fn new(nominal: &Arm, posterior: &WeightPosterior, support: &'a [Vec<f64>]) -> Self {
        let mut mechanics = Mechanics::new(&nominal.with_weights(&posterior.mean));
        support.first().inspect(|usual| mechanics.set(usual, usual));
        Self { mechanics, support, root: posterior.root() }
    }

    /// The highest speed of `joint` in the data.
    pub fn fastest(&self, joint: usize) -> f64 {
        self.support.iter().map(|x| x[x.len() / 2 + joint].abs()).fold(0.0, f64::max)
    }

    /// The straight line through the middle of the curve: its dry and its viscous friction, each with
    /// its standard deviation.
    pub fn line(&self, joint: usize) -> [(f64, f64); 2] {
        let fastest = self.fastest(joint).max(16.0 * self.mechanics.arm.drives[joint].width);
        let ([slow, fast], gap) = ([0.25, 0.75].map(|share| share * fastest), fastest / 2.0);
        [[fast, -slow], [-1.0, 1.0]]
            .map(|[a, b]| self.sum(joint, &[(slow, a / gap), (fast, b / gap)]))
    }

    /// The mean and the standard deviation of Σ factor·friction(speed), for each (speed, factor).
    pub fn sum(&self, joint: usize, parts: &[(f64, f64)]) -> (f64, f64) {
        let Mechanics { arm, loads, .. } = &self.mechanics;
        let (mut sliding, mut features) = (Sliding::new(arm), DVector::zeros(self.root.ncols()));
        let mut mean = 0.0;
        for &(speed, factor) in parts {
            let velocities: [_; MAX_JOINTS] =
                std::array::from_fn(|j| speed * f64::from(j == joint));
            sliding.advance(&velocities, None);
            features[Weight::Dry.of(joint)] += factor * sliding.slips[joint].textbook();
            features[Weight::Viscous.of(joint)] += factor * speed;
            mean += factor
                * arm.friction(&sliding, loads, |it| {
                    features[it.weight] += factor * it.value * f64::from(it.joint == joint);
                })[joint];
        }
        (mean, (&self.root * features).norm())
    }
}
