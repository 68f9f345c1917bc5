//! The direct solver against Clarabel and against a closed form.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use crate::control::{DecayConstraint, Outcome, Program, conic};
use crate::gp::Prediction;
use crate::system::{HalfSpace, InputLimits, SolverChoice};

struct Case {
    constraint: DecayConstraint,
    centre: Vec<f64>,
    slack_weight: f64,
    limits: InputLimits,
}

impl Case {
    /// One to eight inputs, C* of any rank, limits that often bind, and scales over twelve decades.
    fn random(seed: u64) -> Self {
        let mut rng = Pcg64::seed_from_u64(seed);
        let m = rng.random_range(1..=8);
        let mut decades = |range: f64| 10f64.powf(rng.random_range(-range..range));
        let (unit, size, spread, stiffness) =
            (decades(6.0), decades(6.0), decades(2.0) / 10.0, 1e3 * decades(4.0));
        let (offset, width) = (decades(2.0), decades(1.5));
        let rank = rng.random_range(0..=m + 1);
        let scale = |i: usize| if i == 0 { size } else { size / unit };
        let mut normal = || rng.sample::<f64, _>(StandardNormal);
        let mut terms: Vec<_> = (0..=m).map(|i| scale(i) * normal()).collect();
        terms[0] = (terms[0] + size) * offset;
        let root: Vec<Vec<_>> =
            (0..rank).map(|_| (0..=m).map(|i| spread * scale(i) * normal()).collect()).collect();
        let entry = |i: usize, j: usize| root.iter().map(|row| row[i] * row[j]).sum::<f64>();
        let covariance = (0..(m + 1).pow(2)).map(|k| entry(k / (m + 1), k % (m + 1))).collect();
        let prior = (0..=m).map(|i| entry(i, i)).collect();
        let mut constraint = DecayConstraint::new(m);
        constraint.set(&terms, 0.0);
        constraint.add(&Prediction { mean: vec![0.0; m + 1], covariance, prior }, 2.0);

        let interior: Vec<_> = (0..m).map(|_| 0.3 * unit * normal()).collect();
        // However singular C* is, its factor gives σ to the root of the rounding.
        let terms = |row: &Vec<f64>| {
            row.iter().zip([1.0].iter().chain(&interior)).map(|(r, y)| r * y).collect::<Vec<_>>()
        };
        let sigma =
            root.iter().map(|row| terms(row).iter().sum::<f64>().powi(2)).sum::<f64>().sqrt();
        let reach: f64 = root.iter().flat_map(terms).map(f64::abs).sum();
        assert!((constraint.deviation(&interior) - sigma).abs() <= 1e-4 * reach, "seed {seed}");

        let mut side = |sign: f64| -> Vec<f64> {
            let mut room = || {
                if normal() > 1.0 { f64::INFINITY } else { unit * width * (0.01 + normal().abs()) }
            };
            interior.iter().map(|middle| middle + sign * room()).collect()
        };
        let (min, max) = (side(-1.0), side(1.0));
        let row = |_| {
            let direction = nalgebra::DVector::from_fn(m, |_, _| normal()).normalize();
            let mut row = HalfSpace { normal: direction.data.into(), bound: 0.0 };
            row.bound = row.along(&interior) + unit * width * (0.01 + normal().abs());
            row
        };
        let rows = (0..[0, 0, 1, 4][seed as usize % 4]).map(row).collect();
        let centre = if seed.is_multiple_of(3) { vec![0.0; m] } else { interior.clone() };
        let slack_weight = stiffness * (unit / size).powi(2);
        Self { constraint, centre, slack_weight, limits: InputLimits { min, max, rows, interior } }
    }

    fn program(&self) -> Program<'_> {
        let InputLimits { min, max, rows, .. } = &self.limits;
        Program {
            constraint: &self.constraint,
            centre: &self.centre,
            slack_weight: self.slack_weight,
            min,
            max,
            rows,
        }
    }
}

#[test]
fn the_direct_solver_is_feasible_and_no_worse_than_clarabel() {
    const PROGRAMS: u64 = 100_000;
    let (mut fallbacks, mut failures, mut unsolved, mut worst) = (0, 0, 0, 0f64);
    for seed in 0..PROGRAMS {
        let case = Case::random(seed);
        let (program, limits) = (case.program(), &case.limits);
        let (mut input, mut reference) = (limits.interior.clone(), limits.interior.clone());
        let outcome = program.solve(SolverChoice::Auto, &mut input);
        fallbacks += u64::from(outcome != Outcome::Solved);
        failures += u64::from(outcome == Outcome::SolverFailed);
        unsolved += u64::from(!conic::solve(&program, &mut reference));
        // Costs are compared as a controller would send the inputs: within the limits, exactly.
        let before = input.clone();
        limits.confine(&mut input);
        limits.confine(&mut reference);
        let size = before.iter().chain(&limits.interior).fold(0f64, |size, u| size.max(u.abs()));
        let moved = input.iter().zip(&before).any(|(a, b)| (a - b).abs() > 1e-7 * size);
        assert!(limits.contains(&input) && !moved, "seed {seed}: {before:?} is infeasible");
        let (cost, best) = (program.cost(&input), program.cost(&reference));
        assert!(cost <= best * (1.0 + 1e-6), "seed {seed}, {outcome:?}: {cost} against {best}");
        worst = worst.max(if best > 0.0 { cost / best - 1.0 } else { 0.0 });
    }
    println!(
        "{fallbacks} fell back, {failures} failed, Clarabel alone failed {unsolved}; worst excess {worst:.1e}"
    );
    assert!(fallbacks < PROGRAMS / 1000 && failures == 0 && unsolved < PROGRAMS / 100);
}

#[test]
fn both_solvers_match_the_closed_form_without_limits_or_uncertainty() {
    // Minimising uᵀu + p(a + b·u)² gives u = −ab/(bᵀb + 1/p).
    let mut constraint = DecayConstraint::new(2);
    constraint.set(&[3.0, 1.0, -2.0], 0.0);
    let (min, max) = (&[f64::NEG_INFINITY; 2], &[f64::INFINITY; 2]);
    let program = Program {
        constraint: &constraint,
        centre: &[0.0; 2],
        slack_weight: 10.0,
        min,
        max,
        rows: &[],
    };
    for solver in [SolverChoice::Auto, SolverChoice::Clarabel] {
        let mut input = [0.0; 2];
        assert_eq!(program.solve(solver, &mut input), Outcome::Solved);
        assert!(
            (input[0] + 3.0 / 5.1).abs() < 1e-8 && (input[1] - 6.0 / 5.1).abs() < 1e-8,
            "{input:?}"
        );
    }
}
