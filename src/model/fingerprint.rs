//! What a model's labels depend on.

use serde::{Deserialize, Serialize};

use super::ModelError;
use super::error::Difference;
use crate::error::{Result, ensure};
use crate::robot::Robot;
use crate::system::System;

const PROBES: usize = 24;

/// A system's names, and the values of its CLF and nominal dynamics at fixed states.
///
/// Values, unlike a hash of the text, survive a rewrite of the same equations and the last-digit
/// differences between two computers. The probes are part of the model format: they never change.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// For people only; a renamed system keeps its models.
    pub name: String,
    pub states: Vec<String>,
    pub inputs: Vec<String>,
    angles: Vec<bool>,
    /// Empty for a model of the dynamics, as is `clf`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    goal: Vec<Option<f64>>,
    /// V at each probe; `None` where it is not finite.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    clf: Vec<Option<f64>>,
    /// For each state and then each probe, its row of [f, g] in a fixed combination.
    dynamics: Vec<Vec<Option<f64>>>,
}

/// An irregular sequence in (−1, 1).
fn scatter(index: usize) -> f64 {
    ((index + 1) * (index + 7) * 2731 % 9973) as f64 / 4986.5 - 0.9999
}

pub(super) fn probes(centre: &[f64]) -> impl Iterator<Item = Vec<f64>> {
    (0..PROBES).map(|probe| {
        let (reach, n) = ([0.1, 1.0, 3.0, 30.0][probe % 4], centre.len());
        (0..n).map(|i| centre[i] + reach * scatter(probe * n + i)).collect()
    })
}

pub(super) fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

pub(super) fn agree(a: &[Option<f64>], b: &[Option<f64>]) -> bool {
    a.len() == b.len()
        && a.iter().zip(b).all(|pair| match pair {
            (Some(a), Some(b)) => (a - b).abs() <= 1e-7 * a.abs().max(b.abs()) + 1e-13,
            (a, b) => a == b,
        })
}

impl Fingerprint {
    /// Of the robot and its task.
    pub fn of(system: &System) -> Self {
        let (robot, task) = (&system.robot, &system.task);
        let mut clf = task.clf.evaluator();
        Self {
            goal: task.goal.clone(),
            clf: probes(&task.goal_state).map(|state| finite(clf.at(&state).0)).collect(),
            ..Self::around(&system.name, robot, &task.goal_state)
        }
    }

    /// Of the robot alone.
    pub fn of_robot(name: &str, robot: &Robot) -> Self {
        Self::around(name, robot, &vec![0.0; robot.states.len()])
    }

    fn around(name: &str, robot: &Robot, centre: &[f64]) -> Self {
        let input: Vec<_> = (0..robot.inputs.len()).map(|i| 2.0 + scatter(i)).collect();
        let mut nominal = robot.dynamics.evaluator();
        let (mut dynamics, mut rate) = (vec![Vec::new(); centre.len()], centre.to_vec());
        for state in probes(centre) {
            nominal.rate(&state, &input, &mut rate);
            dynamics.iter_mut().zip(&rate).for_each(|(values, &rate)| values.push(finite(rate)));
        }
        Self {
            name: name.into(),
            states: robot.states.iter().map(|state| state.name.clone()).collect(),
            inputs: robot.inputs.iter().map(|input| input.name.clone()).collect(),
            angles: robot.states.iter().map(|state| state.angle).collect(),
            goal: Vec::new(),
            clf: Vec::new(),
            dynamics,
        }
    }

    pub(super) fn require_match(&self, other: &Self) -> Result<()> {
        let Self { name, states, inputs, .. } = self.clone();
        ensure!(
            states == other.states && inputs == other.inputs,
            ModelError::OtherVariables { name, states, inputs }
        );
        let same_dynamics = self.dynamics.len() == other.dynamics.len()
            && self.dynamics.iter().zip(&other.dynamics).all(|(a, b)| agree(a, b));
        for (same, difference) in [
            (self.angles == other.angles, Difference::Angles),
            (agree(&self.goal, &other.goal), Difference::Goal),
            (same_dynamics, Difference::Dynamics),
            (agree(&self.clf, &other.clf), Difference::Clf),
        ] {
            ensure!(same, ModelError::OtherSystem { name, difference });
        }
        Ok(())
    }
}
