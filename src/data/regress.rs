//! Plain linear regression, for the checks that come before a GP.

use nalgebra::{DMatrix, DVector};

use crate::system::System;

/// The most states among the regressors.
const MAX_FEATURES: usize = 12;

/// The states to regress on.
pub fn regressed_states(system: &System) -> &[usize] {
    &system.learning.features[..system.learning.features.len().min(MAX_FEATURES)]
}

/// The share of an input's spread that the state and some other regressors leave unexplained. Each
/// sample is a state, those others, and the input. The regression is linear in every state, and
/// quadratic in as many as leave `redundancy` samples for each coefficient. `None` if none would.
pub fn free_share<'a, Others: IntoIterator<Item = f64>>(
    system: &System,
    redundancy: usize,
    samples: impl Iterator<Item = (&'a [f64], Others, f64)>,
) -> Option<f64> {
    let tail = |others: Others, input| others.into_iter().chain([input]).collect::<Vec<_>>();
    let samples: Vec<_> =
        samples.map(|(state, others, input)| (state, tail(others, input))).collect();
    let (count, first) = (samples.len(), samples.first()?);
    let spare = (count / redundancy).saturating_sub(1 + first.0.len() + first.1.len());
    let features = regressed_states(system);
    let squared = (1..=features.len()).take_while(|k| k * (k + 1) / 2 <= spare).count();
    let mut values = Vec::new();
    for (state, tail) in samples {
        push_quadratic(system, &features[..squared], state, &mut values);
        values.extend(tail);
    }
    let mut rows = DMatrix::from_vec(values.len() / count, count, values);
    let mut inputs = rows.row_mut(rows.nrows() - 1);
    let mean = inputs.mean();
    inputs.add_scalar_mut(-mean);
    let total = inputs.norm_squared();
    if total <= 1e-20 * mean * mean * count as f64 {
        return Some(0.0);
    }
    let (_, residual) = regress(&rows).filter(|_| count >= redundancy * rows.nrows())?;
    Some((residual / total).sqrt())
}

/// Appends 1, each state's offset from the goal, and each product of two offsets of `features`.
fn push_quadratic(system: &System, features: &[usize], state: &[f64], values: &mut Vec<f64>) {
    let offset = |i: usize| state[i] - system.task.goal_state[i];
    values.push(1.0);
    values.extend((0..state.len()).map(offset));
    for (k, &a) in features.iter().enumerate() {
        values.extend(features[k..].iter().map(|&b| offset(a) * offset(b)));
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
