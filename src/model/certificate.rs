//! A certified region of attraction, with what it assumes.

use serde::{Deserialize, Serialize};

use super::fingerprint::{agree, finite, probes};
use crate::robot::InputLimits;
use crate::task::Task;

/// Some allowed input gives V̇_nominal + μ + βσ < 0 wherever `inner_level` ≤ V ≤ `level`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Certificate {
    pub level: f64,
    pub inner_level: f64,
    /// Whether the whole set was proved, rather than sampled.
    pub proved: bool,
    pub beta: f64,
    /// The input limits, each as [normal…, bound] for normal·u ≤ bound.
    pub limits: Vec<Vec<f64>>,
    /// The free states that it covers only in part, each as its index, its least and its most.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ranges: Vec<(usize, f64, f64)>,
    /// What it holds for. A model of the decay has that in its fingerprint instead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub task: Option<CertifiedTask>,
}

/// A goal and a CLF.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CertifiedTask {
    /// `None` for a free state.
    pub goal: Vec<Option<f64>>,
    /// V as people would write it.
    pub clf: String,
    /// V at the fingerprint's probes around the goal.
    values: Vec<Option<f64>>,
}

impl CertifiedTask {
    pub fn of(task: &Task) -> Self {
        let mut clf = task.clf.evaluator();
        let values = probes(&task.goal_state).map(|state| finite(clf.at(&state).0)).collect();
        Self { goal: task.goal.clone(), clf: task.clf.to_string(), values }
    }

    pub fn is_for(&self, task: &Task) -> bool {
        agree(&self.goal, &task.goal) && agree(&self.values, &Self::of(task).values)
    }
}

impl Certificate {
    /// Whether a state, at which the CLF is `v`, lies in the certified set.
    pub fn contains(&self, state: &[f64], v: f64) -> bool {
        let within = |&(i, low, high): &(usize, f64, f64)| {
            state.get(i).is_some_and(|x| (low..=high).contains(x))
        };
        v <= self.level && self.ranges.iter().all(within)
    }

    /// Input limits as a certificate stores them.
    pub fn limits_of(limits: &InputLimits) -> Vec<Vec<f64>> {
        limits.half_spaces().into_iter().map(|row| [row.normal, vec![row.bound]].concat()).collect()
    }
}
