//! The solver for many cones, against Clarabel, KKT conditions and closed forms.

mod counting;
mod programs;

use counting::CALLS;
use gp_clf::solver::Solution;
use gp_clf::solver::{Cone, HalfSpace, ManyCones, SolverChoice};
use programs::tally::Tally;
use programs::{Case, distance};

#[test]
fn random_programs_cost_no_more_than_with_clarabel() {
    let tally = Tally::of(0..500);
    assert!(tally.excess.0 <= 1e-6 && tally.trespass <= 1e-9, "{tally:?}");
    assert!(tally.failures == 0 && tally.fallbacks <= 2, "{tally:?}");
    // The comparison means something only where Clarabel does well.
    assert!(tally.infeasible >= 50 && tally.clarabel_worse <= 25, "{tally:?}");
}

#[test]
fn thousands_of_cones_cost_no_more_than_clarabel_needs_for_the_nearest() {
    for seed in 0..48 {
        let case = Case::crowded(seed, 1 + seed as usize % 16, 260, 6);
        let case = if seed % 3 == 0 { case.next(seed) } else { case };
        let (outcome, input) = case.solve(SolverChoice::Auto);
        // Leaving cones out can only lower the least cost.
        let mut few = case.clone();
        few.cones.retain(|cone| cone.value(&input) > -1e-3);
        let least = few.program().cost(&few.solve(SolverChoice::Clarabel).1);
        let cost = case.program().cost(&input);
        assert_eq!(outcome, Solution::Solved, "seed {seed}");
        assert!(cost <= least * (1.0 + 1e-6), "seed {seed}: {cost} against {least}");
        assert!(case.trespass(&input) < 1e-12, "seed {seed}");
    }
}

#[test]
fn a_work_space_keeps_nothing_of_earlier_programs() {
    let mut solver = ManyCones::new(7, 300, 14);
    for seed in 0..100 {
        let case = Case::crowded(seed, 7, 1 + seed as usize * 7 % 30, 4);
        let mut input = case.start.clone();
        let outcome = solver.solve(&case.program(), SolverChoice::Auto, &mut input);
        assert_eq!((outcome, input), case.solve(SolverChoice::Auto), "seed {seed}");
    }
}

#[test]
fn it_finds_the_point_that_meets_the_kkt_conditions() {
    for (m, count) in [(1, 3), (3, 8), (7, 7), (7, 28), (16, 64), (7, 256), (16, 1024)] {
        for seed in 0..(4096 / count as u64) {
            let (case, answer) = Case::planted(seed, m, count, seed % 2 == 1);
            let (outcome, input) = case.solve(SolverChoice::Auto);
            let error = distance(&input, &answer) / distance(&case.centre, &answer).max(1.0);
            assert!(
                outcome == Solution::Solved && error < 1e-5 && case.trespass(&input) < 1e-12,
                "{m} inputs, {count} cones, seed {seed}: {outcome:?}, off by {error}"
            );
        }
    }
}

/// Two inputs with no limits, and certain cones of these terms and weights.
fn plain(cones: &[([f64; 3], f64)]) -> Case {
    let cone = |&(terms, slack_weight): &([f64; 3], f64)| Cone {
        terms: terms.into(),
        slack_weight,
        ..Cone::new(2)
    };
    Case {
        cones: cones.iter().map(cone).collect(),
        centre: vec![0.3, 0.7],
        min: vec![f64::NEG_INFINITY; 2],
        max: vec![f64::INFINITY; 2],
        rows: Vec::new(),
        start: vec![5.0, -5.0],
    }
}

#[test]
fn cones_that_hold_at_the_centre_leave_it_exactly() {
    let case = plain(&[([-1.0, 1.0, 0.0], 1e8), ([-1.0, 0.6, -0.8], 1e8)]);
    assert_eq!(case.solve(SolverChoice::Auto), (Solution::Solved, case.centre.clone()));
}

#[test]
fn opposed_cones_share_the_violation_and_a_soft_one_keeps_its_say() {
    // u₀ ≥ 1 against u₀ ≤ −1, which weighs three times as much, and softly u₁ ≤ 0.
    let case = plain(&[([1.0, -1.0, 0.0], 1e8), ([1.0, 1.0, 0.0], 3e8), ([0.0, 0.0, 1.0], 99.0)]);
    let (outcome, input) = case.solve(SolverChoice::Auto);
    let expected = [(0.3 - 2e8) / (1.0 + 4e8), 0.007];
    assert!(outcome == Solution::Solved && distance(&input, &expected) < 1e-10, "{input:?}");
}

#[test]
fn any_start_gives_the_same_answer() {
    for seed in 0..200 {
        let mut case = Case::typical(seed, 1 + seed as usize % 16, 10, 0.0);
        let (_, answer) = case.solve(SolverChoice::Auto);
        for factor in [0.0, -100.0, f64::NAN] {
            case.start = answer.iter().map(|u| factor * u).collect();
            let (outcome, input) = case.solve(SolverChoice::Auto);
            assert_eq!(outcome, Solution::Solved, "seed {seed}, {factor}");
            assert!(distance(&input, &answer) < 1e-5, "seed {seed}, {factor}");
        }
    }
}

#[test]
fn a_centre_that_only_grazes_the_cones_has_the_same_answer() {
    // Along the line from the answer to the centre, only the multipliers' scale changes.
    let mut tried = 0;
    for seed in 0..600 {
        let mut case = Case::typical(seed, 1 + seed as usize % 16, 12, 0.0);
        let (_, answer) = case.solve(SolverChoice::Auto);
        if case.cones.iter().any(|cone| cone.value(&answer) > 1e-7) {
            continue;
        }
        tried += 1;
        let share = 0.1f64.powi(1 + seed as i32 % 15);
        case.centre.iter_mut().zip(&answer).for_each(|(c, u)| *c = u + share * (*c - u));
        let (outcome, input) = case.solve(SolverChoice::Auto);
        assert_eq!(outcome, Solution::Solved, "seed {seed}");
        assert!(distance(&input, &answer) < 1e-5, "seed {seed}");
    }
    assert!(tried > 300, "{tried}");
}

#[test]
fn a_program_with_no_answer_fails_and_leaves_a_finite_input() {
    let mut cases = [(); 5].map(|()| plain(&[([1.0, 1.0, 0.0], 1e8)]));
    cases[0].cones[0].terms[0] = f64::INFINITY;
    (cases[1].cones[0].beta, cases[1].cones[0].factor[0]) = (2.0, f64::NAN);
    cases[2].centre[1] = f64::NAN;
    cases[3].max[0] = 0.0;
    cases[3].rows.push(HalfSpace { normal: vec![-1.0, 0.0], bound: -1.0 });
    cases[4].rows.push(HalfSpace { normal: vec![f64::NAN, 0.0], bound: 1.0 });
    for case in cases {
        for choice in [SolverChoice::Auto, SolverChoice::Clarabel] {
            let (outcome, input) = case.solve(choice);
            assert_eq!(outcome, Solution::Failed);
            assert!(input.iter().zip(&case.max).all(|(u, max)| u.is_finite() && u <= max));
        }
    }
}

#[test]
fn it_allocates_only_when_it_falls_back() {
    let count = |solver: &mut ManyCones, case: &Case| {
        let mut input = case.start.clone();
        let before = CALLS.get();
        let outcome = solver.solve(&case.program(), SolverChoice::Auto, &mut input);
        (outcome, CALLS.get() - before)
    };
    for m in 1..=16 {
        let mut solver = ManyCones::new(m, 2600, 2 * m + 1);
        assert_eq!(count(&mut solver, &Case::crowded(0, m, 260, 20)), (Solution::Solved, 0), "{m}");
        for (seed, cones) in (0..).zip([256, 1, 30, 7]) {
            let (case, _) = Case::planted(seed, m, cones, seed % 2 == 0);
            assert_eq!(count(&mut solver, &case), (Solution::Solved, 0), "{m}, {cones}");
        }
    }
    let (outcome, calls) = count(&mut ManyCones::new(3, 4, 6), &Case::typical(0, 3, 5, 0.0));
    assert!(outcome == Solution::Fallback && calls > 0);
}
