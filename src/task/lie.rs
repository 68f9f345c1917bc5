//! The CLF's derivative along some dynamics.

use super::{Clf, ClfEvaluator};
use crate::expr::Tape;
use crate::robot::{Dynamics, Evaluator, affine};

/// The CLF at one state.
#[derive(Debug, Clone, Copy)]
pub struct Lie<'a> {
    pub v: f64,
    /// ∇V, over all states.
    pub gradient: &'a [f64],
    /// [L_f V, L_g V], so that V̇ = derivative·[1, u].
    pub derivative: &'a [f64],
}

impl Lie<'_> {
    pub fn v_dot(&self, input: &[f64]) -> f64 {
        affine(self.derivative, input)
    }
}

impl Clf {
    /// x ↦ [V, ∇V, L_f V, L_g V] as one tape, for arithmetic on other numbers than `f64`.
    pub fn along(&self, dynamics: &Dynamics) -> Tape {
        let dynamics = dynamics.symbolic();
        let mut graph = (*dynamics.graph).clone();
        let mut outputs = self.symbolic(&mut graph);
        let gradient = outputs[1..].to_vec();
        outputs.extend(dynamics.columns.iter().map(|column| graph.dot(&gradient, column)));
        Tape::compile(&graph, dynamics.states, &outputs)
    }
}

/// Projects dynamics on ∇V without allocating.
///
/// It takes states as they are, so each angle must lie within π of its goal.
#[derive(Debug, Clone)]
pub struct LieEvaluator {
    pub clf: ClfEvaluator,
    pub dynamics: Evaluator,
    /// The states that V depends on. The rate of another one need not even be finite.
    pub rows: Vec<usize>,
    pub derivative: Vec<f64>,
}

impl LieEvaluator {
    pub fn new(clf: &Clf, dynamics: &Dynamics) -> Self {
        Self {
            clf: clf.evaluator(),
            dynamics: dynamics.evaluator(),
            rows: clf.states.clone(),
            derivative: vec![0.0; 1 + dynamics.inputs()],
        }
    }

    #[inline]
    pub fn lie(&mut self, state: &[f64]) -> Lie<'_> {
        let (v, gradient) = self.clf.at(state);
        let columns = self.dynamics.field(state).chunks_exact(state.len());
        for (derivative, column) in self.derivative.iter_mut().zip(columns) {
            *derivative = self.rows.iter().map(|&i| gradient[i] * column[i]).sum();
        }
        Lie { v, gradient, derivative: &self.derivative }
    }
}
