//! The direct solver against Clarabel and against a closed form.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use crate::gp::Prediction;
use crate::robot::{HalfSpace, InputLimits};
use crate::solver::{Cone, Program, Solution, Solver, conic};
use crate::system::SolverChoice;

struct Case {
    constraint: Cone,
    centre: Vec<f64>,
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
        let mut constraint = Cone::new(m);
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
        constraint.slack_weight = stiffness * (unit / size).powi(2);
        Self { constraint, centre, limits: InputLimits { min, max, rows, interior } }
    }

    fn program(&self) -> Program<'_> {
        let InputLimits { min, max, rows, .. } = &self.limits;
        Program {
            cones: std::slice::from_ref(&self.constraint),
            centre: &self.centre,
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
        fallbacks += u64::from(outcome != Solution::Solved);
        failures += u64::from(outcome == Solution::Failed);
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
    let mut constraint = Cone::new(2);
    constraint.set(&[3.0, 1.0, -2.0], 0.0);
    constraint.slack_weight = 10.0;
    let (min, max) = (&[f64::NEG_INFINITY; 2], &[f64::INFINITY; 2]);
    let program = Program { cones: &[constraint], centre: &[0.0; 2], min, max, rows: &[] };
    for solver in [SolverChoice::Auto, SolverChoice::Clarabel] {
        let mut input = [0.0; 2];
        assert_eq!(program.solve(solver, &mut input), Solution::Solved);
        assert!(
            (input[0] + 3.0 / 5.1).abs() < 1e-8 && (input[1] - 6.0 / 5.1).abs() < 1e-8,
            "{input:?}"
        );
    }
}

#[test]
fn weights_and_a_second_cone_match_the_normal_equations() {
    // While each certain cone is active, the cost is uᵀRu + Σ p(a + b·u)².
    let (weights, terms) = ([4.0, 1e-4], [[3.0, 1.0, -0.02], [5.0, -2.5, -0.005]]);
    let cones = terms.map(|terms| Cone { terms: terms.into(), slack_weight: 10.0, ..Cone::new(2) });
    for count in [1, 2] {
        let mut hessian = nalgebra::Matrix2::from_diagonal(&weights.into());
        let mut linear = nalgebra::Vector2::zeros();
        for [a, b1, b2] in &terms[..count] {
            let b = nalgebra::Vector2::new(*b1, *b2);
            hessian += 10.0 * b * b.transpose();
            linear += 10.0 * a * b;
        }
        let expected = -hessian.try_inverse().unwrap() * linear;
        let (cones, min, max) = (&cones[..count], &[-1e3; 2], &[1e3; 2]);
        assert!(cones.iter().all(|cone| cone.value(expected.as_slice()) > 0.0));
        let (program, mut input) =
            (Program { cones, centre: &[0.0; 2], min, max, rows: &[] }, [0.0; 2]);
        let outcome =
            Solver::new(SolverChoice::Auto, &weights, cones, &[]).solve(&program, &mut input);
        let close = input.iter().zip(&expected).all(|(u, best)| (u / best - 1.0).abs() < 1e-6);
        assert!(close && outcome != Solution::Failed, "{input:?} is not {expected}");
    }
}

#[test]
fn a_change_of_units_changes_no_answer() {
    for seed in 0..2000 {
        let (case, mut rng) = (Case::random(seed), Pcg64::seed_from_u64(seed));
        let (program, mut expected) = (case.program(), case.limits.interior.clone());
        program.solve(SolverChoice::Auto, &mut expected);
        let units: Vec<_> = expected.iter().map(|_| 10f64.powi(rng.random_range(-4..4))).collect();
        let convert = |u: &[f64]| -> Vec<_> { u.iter().zip(&units).map(|(u, k)| u * k).collect() };
        let mut cones = [case.constraint.clone()];
        cones[0].set_scaled(&case.constraint, &units);
        let rows: Vec<_> = program.rows.iter().map(|row| row.scaled(&units)).collect();
        let [centre, min, max] = &[program.centre, program.min, program.max].map(convert);
        let weights: Vec<_> = units.iter().map(|k| k.powi(-2)).collect();
        let mut input = convert(&case.limits.interior);
        Solver::new(SolverChoice::Auto, &weights, &cones, &rows)
            .solve(&Program { cones: &cones, centre, min, max, rows: &rows }, &mut input);
        input.iter_mut().zip(&units).for_each(|(u, k)| *u /= k);
        let (cost, best) = (program.cost(&input), program.cost(&expected));
        assert!(
            cost <= best * (1.0 + 1e-5) + 1e-24 * expected.iter().map(|u| u * u).sum::<f64>(),
            "seed {seed}: {cost} against {best}"
        );
    }
}
