//! The baseline that an arm's users would write: the URDF's weight, and a PID on each joint whose
//! gains are scaled by its inertia at the goal.

use super::Situation;
use crate::control::{Outcome, Step};
use crate::robot::arm::{Arm, MAX_JOINTS, Mechanics};
use crate::system::System;

/// The integrator's rate over the bandwidth w. The error then has its poles at w/3, w/3 and 4w/3,
/// which is the fastest that does not oscillate.
const INTEGRAL: f64 = 4.0 / 27.0;

#[derive(Debug)]
pub struct JointPid {
    mechanics: Mechanics,
    /// For each joint: its inertia, and the integrator's gain over that.
    gains: Vec<[f64; 2]>,
    /// Added to each command.
    pub integral: Vec<f64>,
}

impl JointPid {
    pub fn new(system: &System, arm: &Arm, bandwidths: &[f64], rate: Option<f64>) -> Self {
        let mut mechanics = Mechanics::new(arm);
        mechanics.set(&system.task.goal_state, &system.task.goal_state);
        let gain =
            |(j, &w): (usize, &f64)| [mechanics.mass[j][j], rate.unwrap_or(INTEGRAL * w) * w * w];
        let gains = bandwidths.iter().enumerate().map(gain).collect();
        Self { gains, mechanics, integral: vec![0.0; bandwidths.len()] }
    }

    pub fn decide(
        &mut self,
        Situation { state, tracking, bounds, seconds, .. }: Situation,
        step: &mut Step,
    ) {
        let joints = self.gains.len();
        let pose = &mut [0.0; 2 * MAX_JOINTS][..2 * joints];
        pose[..joints].copy_from_slice(&state[..joints]);
        self.mechanics.set(pose, pose);
        let mut efforts = self.mechanics.command(&[0.0; MAX_JOINTS]);
        for (j, [inertia, _]) in self.gains.iter().enumerate() {
            efforts[j] = efforts[j] + inertia * tracking.wanted[joints + j] + self.integral[j];
        }
        if !efforts.iter().all(|effort| effort.is_finite()) {
            return step.outcome = Outcome::SolverFailed;
        }
        (step.outcome, step.slack) = (Outcome::Solved, 0.0);
        bounds.clamp(&efforts, &mut step.command);
        for (j, ([inertia, gain], command)) in self.gains.iter().zip(&step.command).enumerate() {
            // No further than the command could follow, which is the anti-windup.
            let growth = -seconds * inertia * gain * tracking.error[j];
            self.integral[j] += growth.max(bounds.min[j] - command).min(bounds.max[j] - command);
        }
    }
}
