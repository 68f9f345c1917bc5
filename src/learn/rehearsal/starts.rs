//! Where rehearsals start: around the goal, from within the data to well beyond them.

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_distr::StandardNormal;

use crate::system::System;

/// Starts lie up to this many times as far from the goal as the data do, or as the feedback can go
/// before it saturates.
const BEYOND: f64 = 2.0;
/// The same for the data, if no input has a limit.
const BEYOND_UNLIMITED: f64 = 10.0;
/// The nearest start, as a share of the furthest.
const NEAREST: f64 = 0.1;
/// No angle starts further from its goal, in radians. Beyond, a robot is not held but swung up.
const TURN: f64 = 1.2;
/// The share of the way to a bound of the envelope that a start may go.
const ROOM: f64 = 0.7;

/// Distances are √(eᵀPe), with P the CLF's matrix and e the error in the states that have a goal.
pub struct Starts<'a> {
    system: &'a System,
    goal: &'a [f64],
    support: &'a [Vec<f64>],
    /// P = LLᵀ
    lower: DMatrix<f64>,
    reach: f64,
}

#[derive(Debug, Clone)]
pub struct Start {
    /// The goal, with the free states as in the data.
    pub origin: Vec<f64>,
    offset: Vec<f64>,
}

impl Start {
    /// With the distance from the goal multiplied by `stretch`.
    pub fn state(&self, stretch: f64) -> Vec<f64> {
        self.origin.iter().zip(&self.offset).map(|(x, offset)| x + stretch * offset).collect()
    }
}

impl<'a> Starts<'a> {
    /// `support` are states of the data.
    pub fn new(system: &'a System, goal: &'a [f64], support: &'a [Vec<f64>]) -> Self {
        let (robot, task) = (&system.robot, &system.task);
        let (tracked, size) = (&task.linear.states, task.linear.states.len());
        // A CLF that is flat to second order has no metric of its own.
        let cholesky = task.clf.matrix.clone().cholesky();
        let lower = cholesky.map_or(DMatrix::identity(size, size), |cholesky| cholesky.unpack());
        let distance = |state: &Vec<f64>| {
            let error = |&i: &usize| robot.states[i].beside(state[i], goal[i]) - goal[i];
            lower.tr_mul(&DVector::from_iterator(size, tracked.iter().map(error))).norm()
        };
        let data = support.iter().map(distance).fold(0.0, f64::max);
        let saturates = task.feedback.iter().flat_map(|feedback| {
            feedback.gain.row_iter().zip(&robot.inputs).filter_map(|(gain, input)| {
                Some(input.scale()? / lower.solve_lower_triangular(&gain.transpose())?.norm())
            })
        });
        let linear = saturates.filter(|distance| distance.is_finite()).reduce(f64::min);
        let reach = linear.map_or(BEYOND_UNLIMITED * data, |linear| BEYOND * linear.max(data));
        Self { system, goal, support, lower, reach }
    }

    /// Each input's limit. For one that has none, the limit at which the starts would reach as far
    /// as they do. Infinite if there is no smooth feedback to go by.
    pub fn ranges(&self) -> Vec<f64> {
        let asked = |j: usize| {
            let gain = self.system.task.feedback.as_ref()?.gain.row(j).transpose();
            let most = self.reach * self.lower.solve_lower_triangular(&gain)?.norm();
            (most > 0.0).then_some(most / BEYOND)
        };
        let inputs = self.system.robot.inputs.iter().enumerate();
        inputs
            .map(|(j, input)| input.scale().or_else(|| asked(j)).unwrap_or(f64::INFINITY))
            .collect()
    }

    /// `rung` goes from 0 for the nearest to 1 for the furthest. With `at_rest` the robot is let go
    /// beside its goal, as users do, and otherwise it may be moving in any direction.
    pub fn draw(&self, rung: f64, at_rest: bool, rng: &mut impl Rng) -> Start {
        let (robot, tracked) = (&self.system.robot, &self.system.task.linear.states);
        let white = DVector::from_fn(tracked.len(), |_, _| rng.sample(StandardNormal));
        let mut error = self.lower.tr_solve_lower_triangular(&white).unwrap_or(white);
        for (k, i) in tracked.iter().enumerate().filter(|_| at_rest) {
            if tracked.iter().any(|&position| robot.dynamics.velocity_of(position) == Some(*i)) {
                error[k] = 0.0;
            }
        }
        let mut scale = self.reach / self.lower.tr_mul(&error).norm();
        for (&i, error) in tracked.iter().zip(&error) {
            let state = &robot.states[i];
            let turn = if state.angle { TURN } else { f64::INFINITY };
            scale = scale.min(turn.min(ROOM * state.room(self.goal[i], *error)) / error.abs());
        }
        let mut origin = self.support.choose(rng).map_or(self.goal, Vec::as_slice).to_vec();
        let mut offset = vec![0.0; origin.len()];
        for (&i, error) in tracked.iter().zip(&error) {
            (origin[i], offset[i]) = (self.goal[i], NEAREST.powf(1.0 - rung) * scale * error);
        }
        Start { origin, offset }
    }
}
