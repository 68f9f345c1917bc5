//! Control-affine dynamics, compiled from equations.

use std::sync::Arc;

use crate::expr::{Graph, Id, Node, Registers, Tape};

/// ẋ = f(x) + g(x)u. It takes angles as they are, and wraps none.
#[derive(Debug, Clone)]
pub struct Dynamics {
    pub states: usize,
    /// Its first variables are the states.
    pub graph: Arc<Graph>,
    /// `columns[0]` is f, and `columns[1 + i]` is the column of g for input i.
    pub columns: Vec<Vec<Id>>,
    field: Tape,
}

/// coefficients·[1, input]
#[inline]
pub fn affine(coefficients: &[f64], input: &[f64]) -> f64 {
    coefficients[1..].iter().zip(input).fold(coefficients[0], |sum, (c, u)| sum + c * u)
}

/// Writes f + gu, for a field of [f, g₁, …, gₘ].
pub fn driven(field: &[f64], input: &[f64], rate: &mut [f64]) {
    let (drift, gains) = field.split_at(rate.len());
    rate.copy_from_slice(drift);
    for (column, u) in gains.chunks_exact(rate.len()).zip(input) {
        rate.iter_mut().zip(column).for_each(|(rate, gain)| *rate += gain * u);
    }
}

/// Dynamics that can be evaluated without allocating: nominal ones, or a model's mean.
pub trait Field {
    /// [f, g₁, …, gₘ], column by column.
    fn at(&mut self, state: &[f64]) -> &[f64];
}

impl Field for Evaluator {
    fn at(&mut self, state: &[f64]) -> &[f64] {
        self.field(state)
    }
}

/// Evaluates [`Dynamics`] without allocating.
#[derive(Debug, Clone)]
pub struct Evaluator {
    field: Tape,
    registers: Registers,
}

impl Dynamics {
    pub fn new(graph: &Graph, columns: Vec<Vec<Id>>) -> Self {
        let states = columns[0].len();
        let field = Tape::compile(graph, states, &columns.concat());
        Self { states, graph: Arc::new(graph.clone()), columns, field }
    }

    /// The state that is the whole right side of `state`'s equation, as ω is in θ̇ = ω.
    pub fn velocity_of(&self, state: usize) -> Option<usize> {
        let is_free = self.columns[1..].iter().all(|gains| self.graph.is_zero(gains[state]));
        match self.graph.node(self.columns[0][state]) {
            Node::Variable(velocity) if is_free && velocity != state => Some(velocity),
            _ => None,
        }
    }

    pub fn evaluator(&self) -> Evaluator {
        Evaluator { registers: self.field.registers(), field: self.field.clone() }
    }
}

impl Evaluator {
    /// [f, g₁, …, gₘ], column by column.
    #[inline]
    pub fn field(&mut self, state: &[f64]) -> &[f64] {
        self.field.run(&mut self.registers, state)
    }

    /// Writes ẋ.
    pub fn rate(&mut self, state: &[f64], input: &[f64], rate: &mut [f64]) {
        driven(self.field(state), input, rate);
    }
}
