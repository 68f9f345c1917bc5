//! Hands over to the nominal controller where a model is too unsure of the input's effect.
//!
//! Once βσ of the gain L_gV passes the gain, every input raises the cone's bound on V̇. The program
//! then lets go of the robot, and is still solved.

use crate::solver::Cone;
use crate::system::System;

/// The nominal command starts to come in when the doubt is this share of the gain, and the slack
/// this share of λV. From there on the cone more than doubles its input to make up for the doubt.
const ONSET: f64 = 0.5;

#[derive(Debug)]
pub struct Guard {
    /// R⁻¹, which makes the inputs' gains comparable.
    compliance: Vec<f64>,
    /// Times V, the square of a gain so small that the smooth feedback hardly uses the input. L_gV
    /// passes through zero for any model, and there V falls by itself.
    idle: f64,
}

impl Guard {
    pub fn new(system: &System) -> Self {
        let feedback = system.task.feedback.as_ref();
        let weights = feedback.map_or(&system.task.given.input_weights, |it| &it.weights);
        Self {
            compliance: weights.iter().map(|weight| weight.recip()).collect(),
            idle: feedback.map_or(0.0, |feedback| feedback.decay_rate.max(0.0) / 2.0),
        }
    }

    /// βσ of the gain over the gain, along the input R⁻¹·L_gV that the cost prefers. Where the gain
    /// is idle that has no direction, and the inputs' mean doubt is set against the idle gain.
    #[inline]
    fn doubt(&self, cone: &Cone, v: f64) -> f64 {
        let gains = &cone.terms[1..];
        let square: f64 = gains.iter().zip(&self.compliance).map(|(b, c)| b * b * c).sum();
        let (mut along, mut trace) = (0.0, 0.0);
        for row in cone.factor.chunks_exact(cone.terms.len()) {
            let mut part = 0.0;
            for ((f, b), c) in row.iter().zip(gains).zip(&self.compliance) {
                part += f * b * c;
                trace += f * f * c;
            }
            along += part * part;
        }
        let idle = self.idle * v;
        cone.beta * (along + idle * trace / gains.len() as f64).sqrt() / (square + idle)
    }

    /// The nominal controller's share of the command, from 0 to 1. It is continuous in the state.
    /// `slack` is that of the model's own command, and `decay` is the λV that was asked for.
    #[inline]
    pub fn share(&self, cone: &Cone, v: f64, slack: f64, decay: f64) -> f64 {
        // While the slack is below λV, V falls whatever the doubt.
        let unmet = ramp(slack / decay.max(ONSET * self.idle * v));
        if unmet > 0.0 { unmet * ramp(self.doubt(cone, v)) } else { 0.0 }
    }
}

/// From 0 at the onset to 1 at 1. At the goal itself a ratio is 0/0, and there is nothing to guard.
#[inline]
fn ramp(ratio: f64) -> f64 {
    if ratio > ONSET { ((ratio - ONSET) / (1.0 - ONSET)).min(1.0) } else { 0.0 }
}
