//! An arm's task: each joint's error decays as a critically damped system, ë + 2wė + w²e = 0.

use nalgebra::{DMatrix, DVector};

use super::{Clf, ClfChoice, Feedback, Goal, Linearisation, Task, TaskError};
use crate::robot::Symbols;

/// The matrix that has, for each joint, `block(w)` in the rows and columns of its two states.
fn by_joint(bandwidths: &[f64], block: fn(f64) -> [[f64; 2]; 2]) -> DMatrix<f64> {
    let n = bandwidths.len();
    let entry = |i: usize, j: usize| block(bandwidths[i % n])[i / n][j / n];
    DMatrix::from_fn(2 * n, 2 * n, |i, j| if i % n == j % n { entry(i, j) } else { 0.0 })
}

impl Task {
    /// `linear` is that of an arm. Each joint's P solves (A + w/2)ᵀP + P(A + w/2) = −w·diag(w², 1),
    /// so the feedback lowers V at the rate w, with some to spare.
    pub fn of_bandwidths(
        bandwidths: &[f64],
        mut given: Goal,
        linear: Linearisation,
        symbols: &mut Symbols,
    ) -> Result<Self, TaskError> {
        let matrix = by_joint(bandwidths, |w| [[7.0 * w * w, 4.0 * w], [4.0 * w, 3.0]]);
        let rows = matrix.row_iter().map(|row| row.iter().copied().collect()).collect();
        let clf = Clf::new(ClfChoice::Matrix(rows), symbols, &linear.goal, &linear)?;

        let n = bandwidths.len();
        let closed_loop = by_joint(bandwidths, |w| [[0.0, 1.0], [-w * w, -2.0 * w]]);
        let wanted = (&linear.a - &closed_loop).rows(n, n).into_owned();
        let gain = linear.b.rows(n, n).lu().solve(&wanted).ok_or(TaskError::NoFeedback)?;
        let equilibria = -closed_loop.clone().lu().solve(&linear.b).ok_or(TaskError::NoFeedback)?;
        // The cost is on the accelerations, and this is its diagonal in the inputs.
        given.input_weights = linear.b.column_iter().map(|gains| gains.norm_squared()).collect();
        let feedback = Feedback {
            weights: given.input_weights.clone(),
            gain,
            closed_loop,
            decay_rate: DVector::from_row_slice(bandwidths).min(),
            equilibria,
        };
        let goal = linear.goal.clone();
        let goal_state = goal.iter().map(|value| value.unwrap_or(0.0)).collect();
        Ok(Self { given, goal, goal_state, linear, clf, feedback: Some(feedback) })
    }
}
