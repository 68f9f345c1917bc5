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

use super::{Outcome, Program, conic};
use crate::robot::MAX_INPUTS;
use crate::system::SolverChoice;

/// The work space for programs up to one size. It carries nothing from one solve to the next: the
/// warm start is the input alone, so the cones may change in number and order.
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

/// The inputs are padded to a size that is known when compiling. Each starts full, so that no step
/// is the first to touch its memory.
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
    /// Clarabel takes over, and allocates, if the answer is not proved or the program is larger
    /// than the work space.
    pub fn solve(&mut self, program: &Program, solver: SolverChoice, input: &mut [f64]) -> Outcome {
        if !entry::enter(program, input) || !program.centre.iter().all(|u| u.is_finite()) {
            return Outcome::SolverFailed;
        }
        let fits = input.len() <= self.inputs && program.cones.len() <= self.max_cones;
        if solver == SolverChoice::Clarabel || !fits {
            return match program.solve(SolverChoice::Clarabel, input) {
                Outcome::Solved if solver == SolverChoice::Auto => Outcome::Fallback,
                outcome => outcome,
            };
        }
        let (list, pivots) = (&mut self.shortlist, self.max_pivots);
        if !list.start(program.cones, input) {
            return Outcome::SolverFailed;
        }
        let is_proved = match &mut self.penalties {
            Penalties::Small(space) => sequential::solve(program, list, space, pivots, input),
            Penalties::Medium(space) => sequential::solve(program, list, space, pivots, input),
            Penalties::Large(space) => sequential::solve(program, list, space, pivots, input),
        };
        if is_proved { Outcome::Solved } else { self.fall_back(program, input) }
    }

    /// Clarabel too gets only the listed cones, since its time grows faster than their number.
    #[cold]
    fn fall_back(&mut self, program: &Program, input: &mut [f64]) -> Outcome {
        let mut found = input.to_vec();
        loop {
            let cones: Vec<_> = self.shortlist.cones().map(|k| program.cones[k].clone()).collect();
            let is_solved = conic::solve(&Program { cones: &cones, ..*program }, &mut found);
            if program.cost(&found) <= program.cost(input) {
                input.copy_from_slice(&found);
            }
            if !is_solved {
                return Outcome::SolverFailed;
            }
            if !self.shortlist.widen(program.cones, &found) {
                return Outcome::Fallback;
            }
        }
    }
}
