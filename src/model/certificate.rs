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
    /// The level of the band in which the controller's own command made that bound negative, or
    /// zero if there was none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub controller_level: Option<f64>,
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
    /// The share of a level that counts as the goal: a tenth of the set's radius.
    pub const NEAR_GOAL: f64 = 0.01;

    /// The V below which the robot has arrived. Every controller lets V stall somewhere.
    pub fn arrival(&self) -> f64 {
        self.inner_level + Self::NEAR_GOAL * self.level
    }

    /// Whether it vouches for a step at `state`, where the CLF is `v` and the command leaves V̇ at
    /// most `bound`.
    pub fn covers(&self, state: &[f64], v: f64, bound: f64) -> bool {
        let within = |&(i, low, high): &(usize, f64, f64)| {
            state.get(i).is_some_and(|x| (low..=high).contains(x))
        };
        v <= self.level
            && self.controller_level.is_none_or(|level| v < level)
            && (bound < 0.0 || v <= self.arrival())
            && self.ranges.iter().all(within)
    }

    /// Input limits as a certificate stores them.
    pub fn limits_of(limits: &InputLimits) -> Vec<Vec<f64>> {
        limits.half_spaces().into_iter().map(|row| [row.normal, vec![row.bound]].concat()).collect()
    }
}
