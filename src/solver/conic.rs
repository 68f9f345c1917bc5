//! The program as the paper states it, solved by Clarabel: the reference, and the fallback.

use nalgebra::DMatrix;

use super::{Cone, Program};
use crate::convex::ConeProgram;
use crate::robot::{affine, retract};

/// Bounds the time of a step that falls back.
const MAX_ITERATIONS: u32 = 60;

/// Improves on the allowed `input`, and returns whether Clarabel found the optimum.
///
/// Clarabel's tolerances are partly absolute, and costs span many decades between the goal and a
/// fall. So the variables are scaled by a guess of the optimal cost, and if that guess turns out
/// far off, the program is solved again with a better one.
pub fn solve(program: &Program, input: &mut [f64]) -> bool {
    let mut guess = program.cost(input);
    if input == program.centre && guess > 0.0 {
        // What each cone would cost alone, with no limit and no uncertainty.
        let alone = |cone: &Cone| {
            let reach: f64 = cone.terms[1..].iter().map(|slope| slope * slope).sum();
            cone.value(program.centre).max(0.0).powi(2) / (reach + cone.slack_weight.recip())
        };
        guess = program.cones.iter().map(alone).sum();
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
    retract(&mut found, input, program.rows, 1e-9 * size, 0.0);
    for (i, u) in found.iter_mut().enumerate() {
        *u = u.clamp(program.min[i], program.max[i]);
    }
    found
}

/// The variables are (u − centre)/scale and each √p·d/scale, so the cost is scale² times their square.
fn solve_scaled(program: &Program, scale: f64) -> Option<Vec<f64>> {
    let centre = program.centre;
    let m = centre.len();
    let width = m + program.cones.len();
    let padded = |slopes: &[f64], factor: f64| -> Vec<f64> {
        (0..width).map(|i| slopes.get(i).map_or(0.0, |slope| factor * slope)).collect()
    };
    let mut conic = ConeProgram::default();
    let mut limit = |normal: &[f64], room: f64| {
        let size = scale.max(room.abs());
        if room.is_finite() {
            conic.inequality(padded(normal, scale / size), room / size);
        }
    };
    for (i, centre) in centre.iter().enumerate() {
        let axis = |sign| -> Vec<_> { (0..m).map(|j| if i == j { sign } else { 0.0 }).collect() };
        limit(&axis(1.0), program.max[i] - centre);
        limit(&axis(-1.0), centre - program.min[i]);
    }
    program.rows.iter().for_each(|row| limit(&row.normal, row.room(centre)));

    for (k, cone) in program.cones.iter().enumerate() {
        let mut rows = vec![(padded(&cone.terms[1..], scale), -affine(&cone.terms, centre))];
        rows[0].0[m + k] = -scale / cone.slack_weight.sqrt();
        for (row, at_centre) in cone.rows_at(centre) {
            if cone.beta > 0.0 && row.iter().any(|&f| f != 0.0) {
                rows.push((padded(&row[..m], -cone.beta * scale), cone.beta * at_centre));
            }
        }
        let size = rows.iter().flat_map(|row| &row.0).fold(0.0, |size: f64, a| size.max(a.abs()));
        conic.second_order(
            rows.iter().map(|(row, bound)| (padded(row, size.recip()), bound / size)).collect(),
        );
    }

    let cost = DMatrix::identity(width, width);
    let found = conic.minimise(&cost, &vec![0.0; width], 1e-10, 1e-10, MAX_ITERATIONS)?;
    let input: Vec<_> = (0..m)
        .map(|i| (centre[i] + scale * found[i]).clamp(program.min[i], program.max[i]))
        .collect();
    input.iter().all(|u| u.is_finite()).then_some(input)
}
