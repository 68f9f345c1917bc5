//! Plain linear regression, for the checks that come before a GP.

use nalgebra::{DMatrix, DVector};

use crate::system::System;

/// The most states among the regressors.
const MAX_FEATURES: usize = 12;

/// The states to regress on.
pub fn regressed_states(system: &System) -> &[usize] {
    &system.learning.features[..system.learning.features.len().min(MAX_FEATURES)]
}

/// Appends each term of a quadratic in the offsets of `features` from the goal.
pub fn push_quadratic(system: &System, features: &[usize], state: &[f64], values: &mut Vec<f64>) {
    let offsets = features.iter().map(|&i| state[i] - system.goal_state[i]);
    let linear: Vec<_> = [1.0].into_iter().chain(offsets).collect();
    for (i, a) in linear.iter().enumerate() {
        values.extend(linear[i..].iter().map(|b| a * b));
    }
}

/// Least squares of the last row on the others. Returns the coefficients and the residual's sum of
/// squares. A small ridge lets regressors repeat one another.
pub fn regress(rows: &DMatrix<f64>) -> Option<(DVector<f64>, f64)> {
    let (moments, k) = (rows * rows.transpose(), rows.nrows() - 1);
    let mut normal = moments.view((0, 0), (k, k)).into_owned();
    (0..k).for_each(|i| normal[(i, i)] = normal[(i, i)] * (1.0 + 1e-10) + 1e-200);
    let cross = moments.column(k).rows(0, k).into_owned();
    let coefficients = normal.cholesky()?.solve(&cross);
    let residual =
        (moments[(k, k)] - cross.dot(&coefficients)).max(1e-10 * moments[(k, k)]) + 1e-200;
    residual.is_finite().then_some((coefficients, residual))
}
