//! Control-affine dynamics: compiled from equations, or those of an arm.

use std::sync::Arc;

use super::arm::{Arm, Mechanics};
use crate::expr::{Graph, Id, Node, Registers, Tape};

/// ẋ = f(x) + g(x)u. It takes angles as they are, and wraps none.
#[derive(Debug, Clone)]
pub enum Dynamics {
    Equations(Symbolic),
    Arm(Arc<Arm>),
}

/// Dynamics as expressions.
#[derive(Debug, Clone)]
pub struct Symbolic {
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
pub enum Evaluator {
    Equations { field: Tape, registers: Registers },
    Arm(Box<Mechanics>),
}

impl Dynamics {
    pub fn new(graph: &Graph, columns: Vec<Vec<Id>>) -> Self {
        let states = columns[0].len();
        let field = Tape::compile(graph, states, &columns.concat());
        Self::Equations(Symbolic { states, graph: Arc::new(graph.clone()), columns, field })
    }

    pub fn arm(&self) -> Option<&Arm> {
        if let Self::Arm(arm) = self { Some(arm) } else { None }
    }

    /// # Panics
    /// For an arm. Whatever works on expressions must have refused one before.
    pub fn symbolic(&self) -> &Symbolic {
        match self {
            Self::Equations(symbolic) => symbolic,
            Self::Arm(_) => unreachable!("an arm's dynamics are not expressions"),
        }
    }

    pub fn inputs(&self) -> usize {
        match self {
            Self::Equations(symbolic) => symbolic.columns.len() - 1,
            Self::Arm(arm) => arm.joints.len(),
        }
    }

    /// The state that is the whole right side of `state`'s equation, as ω is in θ̇ = ω.
    pub fn velocity_of(&self, state: usize) -> Option<usize> {
        let Self::Equations(Symbolic { graph, columns, .. }) = self else {
            return (state < self.inputs()).then_some(self.inputs() + state);
        };
        let is_free = columns[1..].iter().all(|gains| graph.is_zero(gains[state]));
        match graph.node(columns[0][state]) {
            Node::Variable(velocity) if is_free && velocity != state => Some(velocity),
            _ => None,
        }
    }

    pub fn evaluator(&self) -> Evaluator {
        match self {
            Self::Equations(Symbolic { field, .. }) => {
                Evaluator::Equations { registers: field.registers(), field: field.clone() }
            }
            Self::Arm(arm) => Evaluator::Arm(Box::new(Mechanics::new(arm))),
        }
    }
}

impl Evaluator {
    /// [f, g₁, …, gₘ], column by column.
    #[inline]
    pub fn field(&mut self, state: &[f64]) -> &[f64] {
        match self {
            Self::Equations { field, registers } => field.run(registers, state),
            Self::Arm(mechanics) => {
                mechanics.set(state, state);
                mechanics.expand()
            }
        }
    }

    /// Writes ẋ.
    pub fn rate(&mut self, state: &[f64], input: &[f64], rate: &mut [f64]) {
        if let Self::Arm(mechanics) = self {
            mechanics.set(state, state);
            return mechanics.rate(input, rate);
        }
        driven(self.field(state), input, rate);
    }
}
