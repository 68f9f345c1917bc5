//! Where the price of the slack lets V stall, by the nominal model near the goal.
//!
//! With b = L_gV, a program that is centred on the trim leaves the slack c/(1 + p·bᵀR⁻¹b) of an
//! excess c. So V falls where V̇ at the trim is below λV·p·bᵀR⁻¹b: as under the feedback −k·R⁻¹b,
//! with a gain k = λVp that fades towards the goal.

use nalgebra::{DMatrix, DVector};

use super::{Space, wall_level};
use crate::model::Certificate;
use crate::system::{Centre, System};

/// Says so, if V would stall far from the goal.
pub fn slack_warning(system: &System) -> Option<String> {
    let settings = &system.controller;
    if settings.centre == Centre::Feedback || settings.decay_rate <= 0.0 {
        return None;
    }
    let gain = least_gain(system)?;
    let stall = gain / (settings.decay_rate * settings.slack_weight);
    let share = stall / reach(system, gain)?;
    (share > Certificate::NEAR_GOAL).then(|| {
        format!(
            "controller.slack_weight: at {}, the slack is too cheap beside the inputs in their units: \
             the command need not lower V below V = {stall:.2e}. Raise it to about {:.0e}, \
             or use `version: 2` without it",
            settings.slack_weight,
            settings.slack_weight * share / Certificate::NEAR_GOAL.powi(2)
        )
    })
}

/// The least k at which V falls in every direction. `None` if V needs no input, or none will do.
fn least_gain(system: &System) -> Option<f64> {
    let (task, matrix) = (&system.task, &system.task.clf.matrix);
    task.best_decay_rate().filter(|&best| best > 0.0)?;
    let drift = matrix * &task.linear.a + task.linear.a.transpose() * matrix;
    let slopes = matrix * &task.linear.b * 2.0;
    let prices = DVector::from_row_slice(&task.given.input_weights).map(f64::recip);
    let pull = &slopes * DMatrix::from_diagonal(&prices) * slopes.transpose();
    let falls = |gain: &f64| (&pull * *gain - &drift).cholesky().is_some();
    let first = 1e-6 * drift.norm() / pull.norm();
    (0..300).map(|step| first * 1.1f64.powi(step)).find(falls).filter(|&gain| gain > first)
}

/// The V at which that feedback saturates or the set meets a wall, or else that of the start.
fn reach(system: &System, gain: f64) -> Option<f64> {
    let task = &system.task;
    let speeds = task.linear.b.transpose() * &task.clf.matrix * &task.linear.b;
    let saturations = system.robot.inputs.iter().enumerate().map(|(j, input)| {
        let half_range = (input.max - input.min) / 2.0;
        (half_range * task.given.input_weights[j] / (2.0 * gain)).powi(2) / speeds[(j, j)]
    });
    let mut space = Space::new(system, &[], &[]);
    let level = saturations.fold(wall_level(&mut space), f64::min);
    let mut start = system.simulation.initial_state.clone();
    system.canonicalise(&mut start);
    [level, space.v(&start)].into_iter().find(|&v| v.is_finite() && v > 0.0)
}
