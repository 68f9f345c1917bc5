//! Finds two joints whose commands may have been logged in each other's place.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::fit::ArmFit;
use crate::learn::dynamics::design::Row;

/// The pair of which each explains the other's command best, if that is better than their own.
/// `fit` has converged from `start`.
pub fn suspects(fit: &ArmFit, start: &ArmFit) -> Option<[usize; 2]> {
    let (joints, deviations) = (fit.noise.len(), start.deviations());
    // At [turn][joint], for the command that lies `turn` places on.
    let misfits = |turn: usize| -> Option<Vec<f64>> {
        let digest = &fit.digest.with_commands(|commands| commands.rotate_left(turn));
        let design = ArmFit { digest, ..start.clone() }.design();
        let of_joint = |(j, row): (usize, &Row)| {
            misfit(row, &deviations, fit.noise[j].variance(fit.timing.window) / fit.worth(j))
        };
        design.rows.iter().enumerate().map(of_joint).collect()
    };
    let all = (0..joints).into_par_iter().map(misfits).collect::<Option<Vec<_>>>()?;
    let ratio = |a: usize, b: usize| all[(b + joints - a) % joints][a] / all[0][a];
    let pairs = (0..joints).flat_map(|b| (0..b).map(move |a| [a, b]));
    let rated = pairs.map(|[a, b]| (ratio(a, b) * ratio(b, a), [a, b])).filter(|it| it.0 < 1.0);
    Some(rated.min_by(|a, b| a.0.total_cmp(&b.0))?.1)
}

/// The least sum of squares, of the labels over their `noise` and of the weights over their priors.
fn misfit(row: &Row, deviations: &[f64], noise: f64) -> Option<f64> {
    let size = row.weights.len();
    let scales = row.weights.iter().map(|&k| deviations[k]).chain([1.0]);
    let scales = DVector::from_iterator(size + 1, scales);
    let sums =
        (&row.values * row.values.transpose()).component_mul(&(&scales * scales.transpose()));
    let factor = (sums / noise + DMatrix::identity(size + 1, size + 1)).cholesky()?;
    Some(factor.l_dirty()[(size, size)].powi(2))
}
