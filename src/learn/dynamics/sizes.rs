//! The first priors of the terms of a robot's equations.

use std::mem::discriminant;

use super::design::Design;
use super::priors::{Prior, Scaling};
use crate::robot::{Physics, Term};
use crate::system::System;

/// A term without a natural size may at first change a rate by this share of that rate's scale.
const EFFECT: f64 = 0.1;
/// A rate's scale is its own size in the data, or this share of what the inputs could give it.
const AUTHORITY: f64 = 0.3;
/// A state's usual size is the error for which the feedback asks for this share of an input.
pub const USUAL: f64 = 0.3;

pub fn usual_sizes(system: &System) -> Vec<f64> {
    let mut sizes = vec![1.0; system.robot.states.len()];
    let Some(feedback) = &system.task.feedback else { return sizes };
    for (gains, &i) in feedback.gain.column_iter().zip(&system.task.linear.states) {
        let errors = gains.iter().zip(&system.robot.inputs);
        let errors = errors.filter_map(|(gain, input)| Some(USUAL * input.scale()? / gain.abs()));
        let state = &system.robot.states[i];
        let widest = if state.angle { 1.0 } else { (state.max - state.min) / 4.0 };
        sizes[i] = Some(errors.fold(widest, f64::min)).filter(|it| it.is_finite()).unwrap_or(1.0);
    }
    sizes
}

/// `design` is at the nominal model, and `sizes` are the states' in the data.
pub fn priors(system: &System, physics: &Physics, design: &Design, sizes: &[f64]) -> Vec<Prior> {
    let (robot, usual) = (&system.robot, usual_sizes(system));
    let (n, count) = (robot.states.len(), design.states.len() as f64);
    let (mut nominal, mut authority) = (robot.dynamics.evaluator(), vec![0.0; n]);
    for state in &design.states {
        for (input, gains) in robot.inputs.iter().zip(nominal.field(state)[n..].chunks_exact(n)) {
            for (sum, gain) in authority.iter_mut().zip(gains) {
                let square = (gain * input.scale().unwrap_or(0.0)).powi(2);
                *sum += if square.is_finite() { square / count } else { 0.0 };
            }
        }
    }
    let mut sized = vec![f64::INFINITY; physics.terms.len()];
    for (row, authority) in design.rows.iter().zip(authority) {
        let error = row.values.row(row.weights.len()).norm_squared() / count;
        let scale = row.power.max(error).sqrt().max(AUTHORITY * authority.sqrt());
        for (&weight, features) in row.weights.iter().zip(row.values.row_iter()) {
            let size = EFFECT * scale / (features.norm_squared() / count).sqrt();
            sized[weight] = if size > 0.0 { sized[weight].min(size) } else { sized[weight] };
        }
    }
    let prior = |(k, term): (usize, &Term)| {
        let is_alike = |other: &Term| discriminant(other) == discriminant(term);
        let kind = physics.terms.iter().position(is_alike).unwrap_or(k);
        let (scaling, share) = match *term {
            Term::Parameter { nominal, .. } if nominal != 0.0 => (Scaling::Fixed, 1.0),
            // A slow log must not allow a slope that would overwhelm the inputs at usual speeds.
            Term::ViscousFriction { velocity, .. } => {
                (Scaling::Fixed, (sizes[velocity] / usual[velocity]).min(1.0))
            }
            Term::SpeedFriction { .. } => (Scaling::Scaled(kind), 1.0),
            _ => (Scaling::Widened(Some(kind)), 1.0),
        };
        // A term that is zero all over the data has no size to go by.
        let size = Some(share * sized[k]).filter(|size| (1e-100..1e100).contains(size));
        Prior::new(physics.priors[k].or(size).unwrap_or(EFFECT), scaling)
    };
    physics.terms.iter().enumerate().map(prior).collect()
}
