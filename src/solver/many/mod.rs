//! A solver for programs with many cones: sequential quadratic programming on a primal active-set
//! method. It allocates nothing, bounds its work and proves its own answer.

mod entry;
mod inverse;
mod penalty;
mod quadratic;
mod sequential;
mod shortlist;

use penalty::Penalty;
use shortlist::Shortlist;

use super::{Program, Solution, conic};
use crate::robot::MAX_INPUTS;
use crate::system::SolverChoice;

/// The work space. It carries nothing from one solve to the next: the warm start is the input alone,
/// so the cones may change in number and order.
#[derive(Debug)]
pub struct ManyCones {
    inputs: usize,
    max_cones: usize,
    shortlist: Shortlist,
    penalties: Penalties,
    /// How often one solve may change its active set. It does not grow with the cones, so the
    /// longest solve is linear in them.
    max_pivots: usize,
}

/// The inputs are padded to a size that is known when compiling.
#[derive(Debug)]
enum Penalties {
    Small(Vec<Penalty<4>>),
    Medium(Vec<Penalty<8>>),
    Large(Vec<Penalty<MAX_INPUTS>>),
}

impl ManyCones {
    /// For programs of `inputs` inputs, with at most this many cones and half-spaces.
    pub fn new(inputs: usize, max_cones: usize, max_rows: usize) -> Self {
        let penalties = match inputs {
            0..=4 => Penalties::Small(vec![Penalty::EMPTY; max_cones]),
            5..=8 => Penalties::Medium(vec![Penalty::EMPTY; max_cones]),
            _ => Penalties::Large(vec![Penalty::EMPTY; max_cones]),
        };
        let max_pivots = 200 + 40 * inputs + 10 * max_rows;
        Self { inputs, max_cones, shortlist: Shortlist::new(max_cones), penalties, max_pivots }
    }

    /// With R = I. The search starts from `input`, or the nearest point within the limits. It goes
    /// out as the best input found, within the box exactly and within the rows up to rounding,
    /// unless the limits exclude one another.
    ///
    /// Clarabel takes over, and allocates, if the answer is not proved or the program does not
    /// fit the work space.
    pub fn solve(
        &mut self,
        program: &Program,
        solver: SolverChoice,
        input: &mut [f64],
    ) -> Solution {
        if !entry::enter(program, input) || !program.centre.iter().all(|u| u.is_finite()) {
            return Solution::Failed;
        }
        let fits = input.len() == self.inputs && program.cones.len() <= self.max_cones;
        if solver == SolverChoice::Clarabel || !fits {
            return match program.solve(SolverChoice::Clarabel, input) {
                Solution::Solved if solver == SolverChoice::Auto => Solution::Fallback,
                outcome => outcome,
            };
        }
        let (list, pivots) = (&mut self.shortlist, self.max_pivots);
        if !list.start(program.cones, input) {
            return Solution::Failed;
        }
        let is_proved = match &mut self.penalties {
            Penalties::Small(space) => sequential::solve(program, list, space, pivots, input),
            Penalties::Medium(space) => sequential::solve(program, list, space, pivots, input),
            Penalties::Large(space) => sequential::solve(program, list, space, pivots, input),
        };
        if is_proved { Solution::Solved } else { self.fall_back(program, input) }
    }

    /// Clarabel too gets only the listed cones, since its time grows faster than their number.
    #[cold]
    fn fall_back(&mut self, program: &Program, input: &mut [f64]) -> Solution {
        let mut found = input.to_vec();
        loop {
            let cones: Vec<_> = self.shortlist.cones().map(|k| program.cones[k].clone()).collect();
            let is_solved = conic::solve(&Program { cones: &cones, ..*program }, &mut found);
            if program.cost(&found) <= program.cost(input) {
                input.copy_from_slice(&found);
            }
            if !is_solved {
                return Solution::Failed;
            }
            if !self.shortlist.widen(program.cones, &found) {
                return Solution::Fallback;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::Cone;

    #[test]
    fn with_no_pivots_left_clarabel_finds_the_cone_that_was_not_listed() {
        // The unit circle's tangents. The start is near those on the left, and the centre far right.
        let tangent = |degrees: u16| {
            let (sin, cos) = f64::from(degrees).to_radians().sin_cos();
            Cone { terms: vec![-1.0, cos, sin], slack_weight: 1e8, ..Cone::new(2) }
        };
        let cones: Vec<_> = (0..360).step_by(10).map(tangent).collect();
        let (min, max) = (&[-9.0; 2], &[9.0; 2]);
        let program = Program { cones: &cones, centre: &[3.0, 0.0], min, max, rows: &[] };
        for (max_pivots, expected) in [(0, Solution::Fallback), (100, Solution::Solved)] {
            let mut solver = ManyCones { max_pivots, ..ManyCones::new(2, cones.len(), 0) };
            let mut input = [-0.9, 0.0];
            assert_eq!(solver.solve(&program, SolverChoice::Auto, &mut input), expected);
            assert!((input[0] - 1.0).abs() < 1e-6 && input[1].abs() < 1e-4, "{input:?}");
        }
    }
}
