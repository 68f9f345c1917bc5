//! A primal active-set Newton method for a program with one cone. It allocates nothing, and proves
//! its own answer.
//!
//! With a multiplier λ for the CLF constraint, the optimum minimises ‖u − centre‖² + λc(u) within
//! the limits, and has λ = 2p·max(0, c(u)). Newton's method on both conditions at once usually
//! ends in a few steps. If it does not, the solver turns careful: it minimises over u with exact
//! line searches, and moves λ only from such a minimum, within a shrinking bracket.
//!
//! Either way it stops only when the duality gap, a rigorous bound on the distance of its cost from
//! the optimum, is small.

pub(super) mod active_set;
mod smooth_cone;

use active_set::{ActiveSet, Vector, dot, padded, plus};
use smooth_cone::{Local, SmoothCone};

use super::{Cone, Program};

/// The duality gap that counts as solved, relative to the cost.
const TOLERANCE: f64 = 1e-9;
/// The same after `PATIENCE` iterations, when it is rounding that keeps the gap open.
const LATE_TOLERANCE: f64 = 5e-7;
const EAGER_ITERATIONS: usize = 10;
const PATIENCE: usize = 80;
const MAX_ITERATIONS: usize = 150;

/// Improves on the allowed `input`, and returns whether the result is proved optimal.
pub fn solve(program: &Program, cone: &Cone, input: &mut [f64]) -> bool {
    match input.len() {
        1 => solve_padded::<1>(program, cone, input),
        2 => solve_padded::<2>(program, cone, input),
        3..=4 => solve_padded::<4>(program, cone, input),
        5..=8 => solve_padded::<8>(program, cone, input),
        _ => solve_padded::<{ crate::robot::MAX_INPUTS }>(program, cone, input),
    }
}

fn solve_padded<const N: usize>(program: &Program, cone: &Cone, input: &mut [f64]) -> bool {
    let mut solver = Solver::<N> {
        program,
        cone: SmoothCone::new(cone),
        slack_weight: cone.slack_weight,
        active: ActiveSet::whole_space(input.len()),
        centre: padded(program.centre),
        input: padded(input),
        multiplier: 0.0,
        bracket: (0.0, f64::INFINITY),
    };
    let proved = solver.run();
    let found = &solver.input[..input.len()];
    let rounding = 1e-10 * found.iter().chain(&*input).fold(0.0, |size: f64, u| size.max(u.abs()));
    let allowed = program.rows.iter().all(|row| row.room(found) >= -rounding);
    // The proof allows for rounding, which is large at an iterate that has run away.
    let better = allowed && program.cost(found) <= program.cost(input) * (1.0 + TOLERANCE);
    if better {
        input.copy_from_slice(found);
    }
    proved && better
}

struct Solver<'a, const N: usize> {
    program: &'a Program<'a>,
    cone: SmoothCone<N>,
    active: ActiveSet<N>,
    slack_weight: f64,
    centre: Vector<N>,
    input: Vector<N>,
    /// λ
    multiplier: f64,
    bracket: (f64, f64),
}

impl<const N: usize> Solver<'_, N> {
    fn run(&mut self) -> bool {
        let (weight, mut epsilon, mut blocked) = (self.slack_weight, 0.0, false);
        for iteration in 0..MAX_ITERATIONS {
            let local = self.cone.at(&self.input, epsilon);
            let effort = plus(&self.input, -1.0, &self.centre);
            let gradient = plus(&effort.map(|e| 2.0 * e), self.multiplier, &local.gradient);
            let (lambda, excess) = (self.multiplier, local.value.max(0.0));

            // The gap has a part from u not minimising for this λ, and a part from λ itself.
            let inner_gap = self.inner_gap(&gradient);
            let outer_gap = weight * (excess - lambda / (2.0 * weight)).powi(2)
                + lambda * (excess - local.value + local.lift);
            let least_cost =
                dot(&effort, &effort) + weight * (excess - local.lift).max(0.0).powi(2);
            let rounding = 4.0 * local.error * (lambda + weight * local.error);
            let tolerance = if iteration < PATIENCE { TOLERANCE } else { LATE_TOLERANCE };
            if inner_gap + outer_gap <= tolerance * least_cost + rounding {
                return least_cost.is_finite();
            }
            let scale = dot(&effort, &effort) + lambda * lambda / (4.0 * weight);
            if lambda > 0.0 {
                epsilon = 0.2 * TOLERANCE * scale / lambda;
            }

            let careful = iteration >= EAGER_ITERATIONS;
            // λ may move once u is as good as its minimum, or too close to it for c to cross λ/2p.
            let miss = local.value - lambda / (2.0 * weight);
            let settled = inner_gap <= 0.2 * (TOLERANCE * scale + rounding)
                || inner_gap * self.cone.steepness <= 0.01 * miss * miss;
            // Rounding can keep u from ever settling, so late on λ takes a free step now and then.
            let waits = careful && (iteration < PATIENCE || iteration % 20 != 0);
            let direction = self.direction(&local, &gradient, waits, settled, blocked);
            if !direction.iter().all(|d| d.is_finite()) {
                return false;
            }
            let obstacle = self.active.reach(self.program, &self.input, &direction);
            let reach = obstacle.map_or(f64::INFINITY, |obstacle| obstacle.0);
            let step = if careful {
                self.cone.search(&local, &effort, self.multiplier, &direction, reach)
            } else {
                reach.min(1.0)
            };
            self.input = plus(&self.input, step, &direction);
            blocked = obstacle.is_some_and(|(reach, limit)| {
                step >= reach && self.active.hold(limit, limit.half_space(self.program).0)
            });
            self.snap();
        }
        false
    }

    /// How far ‖u − centre‖² + λc(u) can be above its minimum within the limits.
    #[inline(always)]
    fn inner_gap(&self, gradient: &Vector<N>) -> f64 {
        let (mut residual, mut slackness) = (self.active.project(gradient), 0.0);
        for (limit, multiplier) in
            self.active.limits[..self.active.count].iter().zip(self.active.multipliers(gradient))
        {
            let (normal, bound) = limit.half_space(self.program);
            residual = plus(&residual, (-multiplier).max(0.0), &normal);
            let rounding =
                8.0 * f64::EPSILON * dot(&normal.map(f64::abs), &self.input.map(f64::abs));
            slackness +=
                multiplier.max(0.0) * (bound - dot(&normal, &self.input) - rounding).max(0.0);
        }
        dot(&residual, &residual) / 4.0 + slackness
    }

    /// The Newton step, after releasing a limit that pulls the wrong way and updating λ.
    #[inline(always)]
    fn direction(
        &mut self,
        local: &Local<N>,
        gradient: &Vector<N>,
        careful: bool,
        settled: bool,
        blocked: bool,
    ) -> Vector<N> {
        let bends = self.cone.bends(local, self.multiplier);
        let bends = bends.as_ref().map_or(&[][..], |bends| &bends[..]);
        let [mut step, mut per_lambda] = self.active.newton(bends, [gradient, &local.gradient]);
        if self.active.count > 0 && !blocked {
            let after = bends
                .iter()
                .fold(plus(gradient, 2.0, &step), |sum, bend| plus(&sum, dot(bend, &step), bend));
            let multipliers = self.active.multipliers(&after);
            let pulling = (0..self.active.count).filter(|&k| multipliers[k] < 0.0);
            if let Some(index) = pulling.min_by(|&a, &b| multipliers[a].total_cmp(&multipliers[b]))
            {
                self.active.release(index);
                [step, per_lambda] = self.active.newton(bends, [gradient, &local.gradient]);
            }
        }
        if careful && !settled {
            return step;
        }
        // φ(λ) = c(u(λ)) − λ/2p falls as λ grows, and is zero at the optimum unless λ is.
        let (lambda, double) = (self.multiplier, 2.0 * self.slack_weight);
        let value = local.value + dot(&local.gradient, &step);
        let change =
            (value - lambda / double) / (double.recip() - dot(&local.gradient, &per_lambda));
        self.multiplier = (lambda + change).max(0.0);
        if careful {
            let (low, high) = &mut self.bracket;
            if change > 0.0 {
                *low = lambda.max(f64::MIN_POSITIVE);
            } else {
                *high = lambda;
            }
            let inside = *low < self.multiplier && self.multiplier < *high;
            if !inside && high.is_finite() && self.multiplier != lambda {
                self.multiplier = match *low {
                    // Zero is tried once, as it may be the answer.
                    0.0 => 0.0,
                    low => (low * *high).sqrt().max(*high / 32.0),
                };
            }
        }
        // The two parts can all but cancel, and what rounding leaves must not lead off the face.
        self.active.project(&plus(&step, self.multiplier - lambda, &per_lambda))
    }

    /// Removes the rounding of a step from the sides of the box.
    #[inline(always)]
    fn snap(&mut self) {
        for ((u, &min), &max) in self.input.iter_mut().zip(self.program.min).zip(self.program.max) {
            *u = u.max(min).min(max);
        }
        for limit in &self.active.limits[..self.active.count] {
            match *limit {
                active_set::Limit::Min(i) => self.input[i] = self.program.min[i],
                active_set::Limit::Max(i) => self.input[i] = self.program.max[i],
                active_set::Limit::Row(_) => {}
            }
        }
    }
}
