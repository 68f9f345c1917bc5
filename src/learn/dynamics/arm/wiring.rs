//! Finds commands that were logged in each other's place, or with the wrong sign.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::fit::ArmFit;
use crate::learn::checks::Implausible;
use crate::learn::dynamics::design::Row;
use crate::model::dynamics::FrictionCurves;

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

/// A wrist carries next to no weight, so with the wrong sign it fits well, with friction that drives it.
pub fn reversed(fit: &ArmFit, start: &ArmFit) -> Option<Implausible> {
    // The nearest arm that could exist would hide that.
    let (posterior, kind) = (fit.whole(fit.posterior.clone()), &fit.kind);
    let curves = FrictionCurves::new(&kind.nominal, &posterior, &kind.support);
    let is_driven = |&joint: &usize| {
        let (mean, deviation) = curves.sum(joint, &[(curves.fastest(joint) / 2.0, 1.0)]);
        mean + 3.0 * deviation < 0.0
    };
    let mut suspects = (0..fit.noise.len()).filter(is_driven);
    let joint = suspects.find(|&joint| fit.loses_to_edit(start, &|u| u[joint] = -u[joint]))?;
    let input = fit.system.robot.inputs[joint].name.clone();
    Some(Implausible::Gain { input, factor: -1.0, is_stuck: false, is_late: false })
}
