//! Whether the inputs varied apart from the state.
//!
//! Under pure feedback u is a function of x, and then any error in the input's gain can be traded
//! for one in the drift.

use nalgebra::DMatrix;

use crate::data::Label;
use crate::data::regress::{push_quadratic, regress};
use crate::system::System;

/// The least share of an input's spread that neither the state nor the other inputs explain.
const ENOUGH: f64 = 0.1;
/// The most states in the polynomial.
const MAX_FEATURES: usize = 8;

/// A warning for each input that was not excited.
pub fn warnings(system: &System, labels: &[Label]) -> Vec<String> {
    let weak = (0..system.inputs.len())
        .filter_map(|input| Some((input, free_share(system, labels, input)?)));
    let warning = |(input, share): (usize, f64)| {
        format!(
            "the input `{}` was not excited enough to tell the drift's error from its gain's: only {:.1} % of its \
             variation is independent of the state. Record again with dither (the controller's parameter `dither`, \
             or `simulate --dither`) of about a sixth of its limit",
            system.inputs[input].name,
            100.0 * share
        )
    };
    weak.filter(|&(_, share)| share < ENOUGH).map(warning).collect()
}

/// Regresses one input on a quadratic in the state and on the other inputs.
fn free_share(system: &System, labels: &[Label], input: usize) -> Option<f64> {
    let features = &system.learning.features[..system.learning.features.len().min(MAX_FEATURES)];
    let mean = labels.iter().map(|label| label.u[input]).sum::<f64>() / labels.len() as f64;
    let mut values = Vec::new();
    for label in labels {
        push_quadratic(system, features, &label.x, &mut values);
        values.extend(
            label.u.iter().enumerate().filter(|other| other.0 != input).map(|other| other.1),
        );
        values.push(label.u[input] - mean);
    }
    let rows = DMatrix::from_vec(values.len().checked_div(labels.len())?, labels.len(), values);
    let total = rows.row(rows.nrows() - 1).norm_squared();
    if total <= 1e-20 * mean * mean * labels.len() as f64 {
        return Some(0.0);
    }
    (rows.ncols() >= 3 * rows.nrows())
        .then(|| regress(&rows))?
        .map(|(_, residual)| (residual / total).sqrt())
}
