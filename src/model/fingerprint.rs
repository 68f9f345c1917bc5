//! What a model's labels depend on.

use serde::{Deserialize, Serialize};

use super::ModelError;
use super::error::Difference;
use crate::error::{Result, ensure};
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
    goal: Vec<Option<f64>>,
    /// V at each probe; `None` where it is not finite.
    clf: Vec<Option<f64>>,
    /// For each state and then each probe, its row of [f, g] in a fixed combination.
    dynamics: Vec<Vec<Option<f64>>>,
}

/// An irregular sequence in (−1, 1).
fn scatter(index: usize) -> f64 {
    ((index + 1) * (index + 7) * 2731 % 9973) as f64 / 4986.5 - 0.9999
}

fn agree(a: &[Option<f64>], b: &[Option<f64>]) -> bool {
    a.len() == b.len()
        && a.iter().zip(b).all(|pair| match pair {
            (Some(a), Some(b)) => (a - b).abs() <= 1e-7 * a.abs().max(b.abs()) + 1e-13,
            (a, b) => a == b,
        })
}

impl Fingerprint {
    pub fn of(system: &System) -> Self {
        let (n, mut nominal) = (system.robot.states.len(), system.nominal());
        let finite = |value: f64| value.is_finite().then_some(value);
        let input: Vec<_> = (0..system.robot.inputs.len()).map(|i| 2.0 + scatter(i)).collect();
        let (mut clf, mut dynamics, mut rate) = (Vec::new(), vec![Vec::new(); n], vec![0.0; n]);
        for probe in 0..PROBES {
            let reach = [0.1, 1.0, 3.0, 30.0][probe % 4];
            let state: Vec<_> = (0..n)
                .map(|i| system.task.goal_state[i] + reach * scatter(probe * n + i))
                .collect();
            clf.push(finite(nominal.lie(&state).v));
            nominal.dynamics.rate(&state, &input, &mut rate);
            dynamics.iter_mut().zip(&rate).for_each(|(values, &rate)| values.push(finite(rate)));
        }
        Self {
            name: system.name.clone(),
            states: system.robot.states.iter().map(|state| state.name.clone()).collect(),
            inputs: system.robot.inputs.iter().map(|input| input.name.clone()).collect(),
            angles: system.robot.states.iter().map(|state| state.angle).collect(),
            goal: system.task.goal.clone(),
            clf,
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
