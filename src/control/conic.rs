//! The program as the paper states it, solved by Clarabel: the reference, and the fallback.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use super::Program;
use crate::system::{HalfSpace, affine};

/// Bounds the time of a step that falls back.
const MAX_ITERATIONS: u32 = 60;

/// Improves on the allowed `input`, and returns whether Clarabel found the optimum.
///
/// Clarabel's tolerances are partly absolute, and costs span many decades between the goal and a
/// fall. So the variables are scaled by a guess of the optimal cost, and if that guess turns out
/// far off, the program is solved again with a better one.
pub fn solve(program: &Program, input: &mut [f64]) -> bool {
    let mut guess = program.cost(input);
    let excess = program.constraint.value(program.centre);
    if input == program.centre && excess > 0.0 {
        let reach: f64 = program.constraint.terms[1..].iter().map(|slope| slope * slope).sum();
        guess = excess * excess / (reach + program.slack_weight.recip());
    }
    let mut solved = false;
    for _ in 0..3 {
        if guess == 0.0 || !guess.is_finite() {
            return solved || program.cost(input) == 0.0;
        }
        let found =
            solve_scaled(program, guess.sqrt()).map(|found| within_rows(program, input, found));
        solved |= found.is_some();
        if let Some(better) =
            found.as_ref().filter(|found| program.cost(found) <= program.cost(input))
        {
            input.copy_from_slice(better);
        }
        let cost = program.cost(input);
        if cost == guess || (found.is_some() && (0.1..1e3).contains(&(cost / guess))) {
            break;
        }
        guess = cost;
    }
    solved
}

/// Clarabel's answer may pass a limit by its tolerance, which is a share of the scale and not of
/// the inputs. This takes it back towards the allowed `input`.
fn within_rows(program: &Program, input: &[f64], mut found: Vec<f64>) -> Vec<f64> {
    let size = found.iter().chain(input).fold(0.0, |size: f64, u| size.max(u.abs()));
    let passed = program.rows.iter().filter(|row| row.room(&found) < -1e-9 * size);
    let share = |row: &HalfSpace| row.room(input).max(0.0) / (row.room(input) - row.room(&found));
    if let Some(share) = passed.map(share).reduce(f64::min) {
        for (i, u) in found.iter_mut().enumerate() {
            *u = (input[i] + share * (*u - input[i])).clamp(program.min[i], program.max[i]);
        }
    }
    found
}

/// The variables are [(u − centre)/scale, √p·d/scale], so the cost is scale² times their square.
fn solve_scaled(program: &Program, scale: f64) -> Option<Vec<f64>> {
    let (constraint, centre, m) = (program.constraint, program.centre, program.centre.len());
    // Each row reads: bound − coefficients·[u − centre, √p·d] lies in a cone.
    let mut rows: Vec<(Vec<f64>, f64)> = Vec::new();
    let mut limit = |normal: Vec<f64>, room: f64| {
        let size = scale.max(room.abs());
        if room.is_finite() {
            rows.push((
                normal.iter().map(|a| a * scale / size).chain([0.0]).collect(),
                room / size,
            ));
        }
    };
    for (i, centre) in centre.iter().enumerate() {
        let axis = |sign| (0..m).map(|j| if i == j { sign } else { 0.0 }).collect();
        limit(axis(1.0), program.max[i] - centre);
        limit(axis(-1.0), centre - program.min[i]);
    }
    program.rows.iter().for_each(|row| limit(row.normal.clone(), row.room(centre)));
    let limits = rows.len();

    let slack = -scale / program.slack_weight.sqrt();
    let mut cone = vec![(
        constraint.terms[1..].iter().map(|a| a * scale).chain([slack]).collect::<Vec<_>>(),
        -affine(&constraint.terms, centre),
    )];
    for (row, at_centre) in constraint
        .rows_at(centre)
        .filter(|(row, _)| constraint.beta > 0.0 && row.iter().any(|&f| f != 0.0))
    {
        cone.push((
            row[..m].iter().map(|f| -constraint.beta * f * scale).chain([0.0]).collect(),
            constraint.beta * at_centre,
        ));
    }
    let size = cone.iter().flat_map(|row| &row.0).fold(0.0, |size: f64, a| size.max(a.abs()));
    rows.extend(
        cone.iter().map(|(row, bound)| (row.iter().map(|a| a / size).collect(), bound / size)),
    );
    let cones = match cone.len() {
        1 => vec![SupportedConeT::NonnegativeConeT(limits + 1)],
        size => {
            vec![SupportedConeT::NonnegativeConeT(limits), SupportedConeT::SecondOrderConeT(size)]
        }
    };

    let bounds: Vec<_> = rows.iter().map(|row| row.1).collect();
    let settings = DefaultSettings {
        verbose: false,
        max_iter: MAX_ITERATIONS,
        tol_gap_abs: 1e-10,
        tol_gap_rel: 1e-10,
        tol_feas: 1e-10,
        ..Default::default()
    };
    let (cost, matrix) =
        (CscMatrix::identity(m + 1), CscMatrix::from(rows.iter().map(|row| &row.0)));
    let mut solver =
        DefaultSolver::new(&cost, &vec![0.0; m + 1], &matrix, &bounds, &cones, settings).ok()?;
    solver.solve();
    let input: Vec<_> = (0..m)
        .map(|i| (centre[i] + scale * solver.solution.x[i]).clamp(program.min[i], program.max[i]))
        .collect();
    let solved =
        matches!(solver.solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved);
    (solved && input.iter().all(|u| u.is_finite())).then_some(input)
}
