//! The priors of the weights, and their fit by marginal likelihood.
//!
//! A physics term's prior starts at a size that the nominal model sets. The evidence may widen it,
//! with those of its kind and on its own, which gives it the heavy tails of a Student's t. It never
//! narrows: the data can't vouch for states that they did not visit.

use std::mem::discriminant;

use super::design::Design;
use crate::robot::{Physics, Robot, Term};

/// A term without a natural size may at first change a rate by this share of that rate's scale.
const EFFECT: f64 = 0.1;
/// A rate's scale is its own size in the data, or this share of what the inputs could give it.
const AUTHORITY: f64 = 0.3;
/// How many weights the first size counts for against the evidence: of a kind, and of one term.
const CONFIDENCE: [f64; 2] = [2.0, 3.0];

/// The factor on one weight's prior variance, given its mean square under the posterior in units of
/// that variance.
pub fn widening(square: f64) -> f64 {
    ((CONFIDENCE[1] + square) / (CONFIDENCE[1] + 1.0)).max(1.0)
}

#[derive(Debug, Clone, Default)]
pub struct Priors {
    first: Vec<f64>,
    /// For each term, the first of its kind, unless it is a parameter with a size of its own.
    kinds: Vec<Option<usize>>,
    /// The factors on the variance, by the first term of each kind and by term.
    shared: Vec<f64>,
    own: Vec<f64>,
}

impl Priors {
    /// `design` is at the nominal model.
    pub fn new(robot: &Robot, physics: &Physics, design: &Design) -> Self {
        let (n, count) = (robot.states.len(), design.states.len() as f64);
        let (mut nominal, mut authority) = (robot.dynamics.evaluator(), vec![0.0; n]);
        for state in &design.states {
            for (input, gains) in robot.inputs.iter().zip(nominal.field(state)[n..].chunks_exact(n))
            {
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
        // A term that is zero all over the data has no size to go by.
        let usable = |size: f64| if (1e-100..1e100).contains(&size) { size } else { EFFECT };
        let first =
            physics.priors.iter().zip(sized).map(|(prior, size)| prior.unwrap_or(usable(size)));
        let kind = |term: &Term| match term {
            Term::Parameter { nominal, .. } if *nominal != 0.0 => None,
            _ => physics.terms.iter().position(|other| discriminant(other) == discriminant(term)),
        };
        let ones = vec![1.0; physics.terms.len()];
        Self {
            first: first.collect(),
            kinds: physics.terms.iter().map(kind).collect(),
            shared: ones.clone(),
            own: ones,
        }
    }

    pub fn deviations(&self) -> Vec<f64> {
        let factor = |k: usize| self.kinds[k].map_or(1.0, |kind| self.shared[kind] * self.own[k]);
        (0..self.first.len()).map(|k| self.first[k] * factor(k).sqrt()).collect()
    }

    /// One step of expectation–maximisation, from each weight's mean square under the posterior.
    pub fn update(&mut self, squares: &[f64]) {
        let [of_kind, _] = CONFIDENCE;
        let mut sums = vec![(of_kind, of_kind); self.first.len()];
        for (k, square) in squares.iter().enumerate() {
            let Some(kind) = self.kinds[k] else { continue };
            let square = square / self.first[k].powi(2);
            self.own[k] = widening(square / self.shared[kind]);
            sums[kind] = (sums[kind].0 + square / self.own[k], sums[kind].1 + 1.0);
        }
        self.shared = sums.iter().map(|(sum, count)| (sum / count).max(1.0)).collect();
    }
}
