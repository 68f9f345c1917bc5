//! The program of one control step, and the choice between its solvers.

use super::{DecayConstraint, Outcome, conic, direct};
use crate::system::{HalfSpace, SolverChoice};

/// Minimise ‖u − centre‖² + p·d² subject to c(u) ≤ d, min ≤ u ≤ max and `rows`.
///
/// The best slack is d = max(0, c(u)), so the cost is a function of u alone.
#[derive(Debug, Clone, Copy)]
pub struct Program<'a> {
    pub constraint: &'a DecayConstraint,
    pub centre: &'a [f64],
    /// p
    pub slack_weight: f64,
    pub min: &'a [f64],
    pub max: &'a [f64],
    pub rows: &'a [HalfSpace],
}

impl Program<'_> {
    pub fn cost(&self, input: &[f64]) -> f64 {
        let effort: f64 =
            input.iter().zip(self.centre).map(|(u, centre)| (u - centre).powi(2)).sum();
        effort + self.slack_weight * self.constraint.value(input).max(0.0).powi(2)
    }

    /// `input` must come in within the limits. It goes out as the best input found, within the box
    /// exactly and within `rows` up to the solver's tolerance.
    pub fn solve(&self, solver: SolverChoice, input: &mut [f64]) -> Outcome {
        if !self.constraint.is_finite() {
            return Outcome::SolverFailed;
        }
        if input == self.centre && self.constraint.value(input) <= 0.0 {
            return Outcome::Solved;
        }
        match solver {
            SolverChoice::Auto if direct::solve(self, input) => Outcome::Solved,
            _ if !conic::solve(self, input) => Outcome::SolverFailed,
            SolverChoice::Auto => Outcome::Fallback,
            SolverChoice::Clarabel => Outcome::Solved,
        }
    }
}
