//! The program of one control step, and the choice between its solvers.

use super::{Cone, conic, direct};
use crate::robot::HalfSpace;
use crate::system::SolverChoice;

/// How a program was solved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Solution {
    /// By the solver that was asked for.
    Solved,
    /// By Clarabel, since the direct solver could not prove its answer.
    Fallback,
    /// Not at all.
    Failed,
}

/// Minimise (u − centre)ᵀR(u − centre) + Σ pₖdₖ² subject to cₖ(u) ≤ dₖ for each cone,
/// min ≤ u ≤ max and `rows`.
///
/// The best slack is dₖ = max(0, cₖ(u)), so the cost is a function of u alone.
#[derive(Debug, Clone, Copy)]
pub struct Program<'a> {
    /// The cₖ, each with its pₖ.
    pub cones: &'a [Cone],
    /// The input that costs nothing.
    pub centre: &'a [f64],
    /// −∞ for an input with no lower limit.
    pub min: &'a [f64],
    /// ∞ for one with no upper limit.
    pub max: &'a [f64],
    /// Further limits, which have no slack either.
    pub rows: &'a [HalfSpace],
}

impl Program<'_> {
    /// With R = I.
    pub fn cost(&self, input: &[f64]) -> f64 {
        let effort: f64 =
            input.iter().zip(self.centre).map(|(u, centre)| (u - centre).powi(2)).sum();
        let penalty = |cone: &Cone| cone.slack_weight * cone.value(input).max(0.0).powi(2);
        effort + self.cones.iter().map(penalty).sum::<f64>()
    }

    /// With R = I. `input` must come in within the limits. It goes out as the best input found,
    /// within the box exactly and within `rows` up to the solver's tolerance.
    pub fn solve(&self, solver: SolverChoice, input: &mut [f64]) -> Solution {
        if !self.cones.iter().all(Cone::is_finite) || !self.centre.iter().all(|u| u.is_finite()) {
            return Solution::Failed;
        }
        if input == self.centre && self.cones.iter().all(|cone| cone.value(input) <= 0.0) {
            return Solution::Solved;
        }
        match (solver, self.cones) {
            (SolverChoice::Auto, [cone]) if direct::solve(self, cone, input) => Solution::Solved,
            _ if !conic::solve(self, input) => Solution::Failed,
            (SolverChoice::Auto, _) => Solution::Fallback,
            (SolverChoice::Clarabel, _) => Solution::Solved,
        }
    }
}

/// Solves programs with one diagonal R, in the variables √R·u. Those have no units, so neither the
/// answer nor the solvers' tolerances depend on the inputs' units.
#[derive(Debug)]
pub struct Solver {
    choice: SolverChoice,
    /// √R
    scales: Vec<f64>,
    is_identity: bool,
    // The program in those variables.
    cones: Vec<Cone>,
    rows: Vec<HalfSpace>,
    vectors: [Vec<f64>; 3],
}

impl Solver {
    /// For programs with these `rows`, and as many cones as `cones` has.
    pub fn new(choice: SolverChoice, weights: &[f64], cones: &[Cone], rows: &[HalfSpace]) -> Self {
        let scales: Vec<_> = weights.iter().map(|weight| weight.sqrt()).collect();
        Self {
            choice,
            is_identity: scales.iter().all(|&scale| scale == 1.0),
            cones: cones.into(),
            rows: rows.iter().map(|row| row.scaled(&scales)).collect(),
            vectors: std::array::from_fn(|_| scales.clone()),
            scales,
        }
    }

    /// As [`Program::solve`].
    #[inline]
    pub fn solve(&mut self, program: &Program, input: &mut [f64]) -> Solution {
        if self.is_identity {
            return program.solve(self.choice, input);
        }
        let Self { scales, cones, rows, vectors, .. } = self;
        for (scaled, cone) in cones.iter_mut().zip(program.cones) {
            scaled.set_scaled(cone, scales);
        }
        for (scaled, vector) in vectors.iter_mut().zip([program.centre, program.min, program.max]) {
            scaled.iter_mut().zip(vector.iter().zip(&*scales)).for_each(|(v, (u, s))| *v = u * s);
        }
        input.iter_mut().zip(&*scales).for_each(|(u, scale)| *u *= scale);
        let [centre, min, max] = &*vectors;
        let outcome = Program { cones, centre, min, max, rows }.solve(self.choice, input);
        for (i, u) in input.iter_mut().enumerate() {
            *u = (*u / scales[i]).max(program.min[i]).min(program.max[i]);
        }
        outcome
    }
}
