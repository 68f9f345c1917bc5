//! The comparison with Clarabel.

use gp_clf::solver::Solution;
use gp_clf::solver::{Cone, SolverChoice};

use super::{Case, STIFF, distance};

/// What the solver did on a range of seeds, against Clarabel.
#[derive(Debug, Default)]
pub struct Tally {
    pub programs: u64,
    /// Those whose answer passes a barrier by more than 10⁻⁴ of its distance from the centre.
    pub infeasible: u64,
    pub fallbacks: u64,
    pub failures: u64,
    /// Clarabel alone gave no answer, or one that costs over 10⁻⁶ more.
    pub clarabel_failures: u64,
    pub clarabel_worse: u64,
    /// The most by which the cost is above Clarabel's, relative to that, and the seed.
    pub excess: (f64, u64),
    pub trespass: f64,
}

impl Tally {
    /// An odd seed starts from the answer to a program nearby, which lies on its limits.
    pub fn of(seeds: std::ops::Range<u64>) -> Self {
        let mut tally = Self::default();
        for seed in seeds {
            let case = Case::random(seed);
            tally.add(seed, &if seed % 2 == 1 { case.next(seed) } else { case });
        }
        tally
    }

    fn add(&mut self, seed: u64, case: &Case) {
        let program = case.program();
        let (outcome, input) = case.solve(SolverChoice::Auto);
        let (reference_outcome, reference) = case.solve(SolverChoice::Clarabel);
        let cost = program.cost(&input);
        let best = program.cost(&reference);
        let moved = distance(&input, &case.centre);
        let is_broken =
            |cone: &Cone| cone.slack_weight == STIFF && cone.value(&input) > 1e-4 * moved;
        self.programs += 1;
        self.infeasible += u64::from(case.cones.iter().any(is_broken));
        self.fallbacks += u64::from(outcome == Solution::Fallback);
        self.failures += u64::from(outcome == Solution::Failed || !cost.is_finite());
        self.clarabel_failures += u64::from(reference_outcome == Solution::Failed);
        self.clarabel_worse += u64::from(best > cost * (1.0 + 1e-6));
        self.trespass = self.trespass.max(case.trespass(&input));
        if cost > best * (1.0 + self.excess.0) {
            self.excess = (cost / best - 1.0, seed);
        }
    }
}
