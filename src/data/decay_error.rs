//! The label z, which measures Δ = V̇ − V̇_nominal. Its two forms agree on one step of a quadratic V.

use crate::system::System;
use crate::task::{Clf, LieEvaluator};

/// The paper's label for one step of `dt` seconds. Writes the midpoint to `x`, and may move the
/// angles of the two ends by whole turns.
pub(super) fn of_step(
    system: &System,
    nominal: &mut LieEvaluator,
    [start, end]: [&mut [f64]; 2],
    dt: f64,
    input: &[f64],
    x: &mut [f64],
) -> f64 {
    // V jumps where an angle wraps, so both ends are taken on the midpoint's side of the jump.
    system.robot.align(end, start);
    midpoint(start, end, x);
    system.canonicalise(x);
    system.robot.align(start, x);
    system.robot.align(end, x);
    (nominal.lie(end).v - nominal.lie(start).v) / dt - nominal.lie(x).v_dot(input)
}

/// ∇V·(ẋ − ẋ_nominal), from their values over a window of steps.
pub(super) fn of_window(clf: &Clf, gradient: &[f64], error: &[f64]) -> f64 {
    clf.states.iter().map(|&i| gradient[i] * error[i]).sum()
}

/// Where a step is labelled. The angles of its ends must be on the same turn.
pub(super) fn midpoint(start: &[f64], end: &[f64], x: &mut [f64]) {
    x.iter_mut().zip(start.iter().zip(end)).for_each(|(x, (a, b))| *x = (a + b) / 2.0);
}
