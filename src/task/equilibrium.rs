//! The input that holds a goal, and the values of the goal's `auto` states.

use super::Inverse;
use super::small::product;
use crate::robot::{Cholesky, Field, MAX_STATES};

const MAX_STEPS: usize = 12;
/// An angle moves at most this far in one step, so that the nearest solution is the one found.
const LONGEST_TURN: f64 = 0.4;

/// Gauss–Newton on the `auto` states, with the input projected out. It does not allocate.
#[derive(Debug, Clone)]
pub struct Equilibrium {
    pub inverse: Inverse,
    /// Each `auto` state, and whether it is an angle.
    auto: Vec<(usize, bool)>,
    /// The rates that are left, over the states with a goal.
    pub residual: Vec<f64>,
    jacobian: Vec<f64>,
    factor: Cholesky,
}

impl Equilibrium {
    pub fn new(inverse: Inverse, auto: Vec<(usize, bool)>) -> Self {
        let n = inverse.states.len();
        Self {
            inverse,
            residual: vec![0.0; n],
            jacobian: vec![0.0; n * auto.len()],
            factor: Cholesky::new(auto.len()),
            auto,
        }
    }

    /// Writes the input, with no regard to its limits, that best holds `state` as it is.
    pub fn hold(
        &mut self,
        field: &mut dyn Field,
        state: &[f64],
        anchor: &[f64],
        input: &mut [f64],
    ) {
        let (field, rest) = (field.at(state), &[0.0; MAX_STATES][..self.residual.len()]);
        input.copy_from_slice(anchor);
        self.inverse.solve(field, rest, input);
        self.residual.copy_from_slice(self.inverse.miss(field, rest, input));
    }

    /// The same, after moving the `auto` entries of `state` to where the least rate is left.
    pub fn solve(
        &mut self,
        field: &mut dyn Field,
        state: &mut [f64],
        anchor: &[f64],
        input: &mut [f64],
    ) {
        let n = self.residual.len();
        for _ in 0..if self.auto.is_empty() { 0 } else { MAX_STEPS } {
            for (k, index) in (0..self.auto.len()).map(|k| (k, k * n)) {
                let (i, value) = (self.auto[k].0, state[self.auto[k].0]);
                let step = 1e-6 * value.abs().max(1.0);
                self.jacobian[index..index + n].fill(0.0);
                for side in [step, -step] {
                    state[i] = value + side;
                    self.hold(field, state, anchor, input);
                    let column = self.jacobian[index..].iter_mut();
                    column
                        .zip(&self.residual)
                        .for_each(|(slope, rate)| *slope += rate / (2.0 * side));
                }
                state[i] = value;
            }
            self.hold(field, state, anchor, input);
            let (column, metric) = (|k: usize| &self.jacobian[k * n..][..n], &self.inverse.metric);
            // A state that changes no rate stays where it is.
            self.factor.set(|a, b| {
                let entry = product(column(a), metric, column(b));
                if a == b { entry * (1.0 + 1e-9) + 1e-18 * metric.amax() } else { entry }
            });
            let steps = &mut [0.0; MAX_STATES][..self.auto.len()];
            steps
                .iter_mut()
                .enumerate()
                .for_each(|(k, step)| *step = -product(column(k), metric, &self.residual));
            self.factor.solve(steps);
            if !steps.iter().all(|step| step.is_finite()) {
                break;
            }
            let mut is_settled = true;
            for (&(i, is_angle), step) in self.auto.iter().zip(steps) {
                state[i] += if is_angle { step.clamp(-LONGEST_TURN, LONGEST_TURN) } else { *step };
                is_settled &= step.abs() <= 1e-11 * state[i].abs().max(1.0);
            }
            if is_settled {
                break;
            }
        }
        self.hold(field, state, anchor, input);
    }
}
