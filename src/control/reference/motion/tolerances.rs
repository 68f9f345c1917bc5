//! How far an arm may be from its trajectory.

use super::error::{Malformed, Violation};
use super::trajectory::{joint_index, joints};
use crate::error::ensure;
use crate::robot::Robot;
use crate::robot::arm::Joint;

/// By default a joint has stopped at its goal below this velocity. Some sensors never read zero.
pub const STOPPED: f64 = 0.05;

/// And it has so many seconds after the end to get there.
pub const GOAL_TIME: f64 = 3.0;

/// By default a joint is at its goal within this. MoveIt sends no tolerance, and takes success for arrival.
pub fn arrived(joint: &Joint) -> f64 {
    if joint.slides { 0.005 } else { 0.02 }
}

/// Infinity means none.
#[derive(Debug, Clone, PartialEq)]
pub struct Tolerances {
    /// For each state: on the way, and at the end.
    pub path: Vec<f64>,
    pub goal: Vec<f64>,
    /// Seconds after the end by which `goal` must hold.
    pub goal_time: f64,
}

/// A joint's name, with the tolerances of its position and its velocity.
pub type Given<'a> = (&'a str, [f64; 2]);

impl Tolerances {
    pub fn none(robot: &Robot) -> Self {
        let none = vec![f64::INFINITY; robot.states.len()];
        Self { path: none.clone(), goal: none, goal_time: f64::INFINITY }
    }

    /// The arm must come to rest at the end.
    pub fn usual(robot: &Robot) -> Self {
        let positions = joints(robot).iter().map(arrived);
        let goal = positions.chain(robot.inputs.iter().map(|_| STOPPED)).collect();
        Self { goal, goal_time: GOAL_TIME, ..Self::none(robot) }
    }

    /// These, changed by those that are given. There 0 keeps a tolerance, and −1 erases it.
    pub fn with(
        mut self,
        robot: &Robot,
        path: &[Given],
        goal: &[Given],
        goal_time: f64,
    ) -> Result<Self, Malformed> {
        for (own, given) in [(&mut self.path, path), (&mut self.goal, goal)] {
            for &(name, [position, velocity]) in given {
                let joint = joint_index(robot, name)?;
                change(&mut own[joint], position)?;
                change(&mut own[robot.inputs.len() + joint], velocity)?;
            }
        }
        change(&mut self.goal_time, goal_time)?;
        Ok(self)
    }
}

fn change(tolerance: &mut f64, given: f64) -> Result<(), Malformed> {
    ensure!(given >= 0.0 || given == -1.0, Malformed::Tolerance(given));
    if given != 0.0 {
        *tolerance = if given > 0.0 { given } else { f64::INFINITY };
    }
    Ok(())
}

/// The first state whose error is beyond its tolerance.
pub fn violation(tolerances: &[f64], errors: &[f64]) -> Option<Violation> {
    let state = tolerances.iter().zip(errors).position(|(most, error)| error.abs() > *most)?;
    Some(Violation { state, error: errors[state], tolerance: tolerances[state] })
}
