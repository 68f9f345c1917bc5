//! Physics terms: the ways in which a robot is expected to differ from its equations.

use serde::{Deserialize, Serialize};

use crate::expr::Operation;

/// What one weight stands for. States and inputs are given by their positions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Term {
    /// The logarithm of a parameter over its nominal value, or the parameter itself if that is zero.
    Parameter { name: String, nominal: f64 },
    /// The relative error of an input's gain.
    Gain { input: usize },
    /// The relative error of one summand of an equation. It stands in for the numbers that have no
    /// name, and for parameters that are not the same everywhere.
    Summand { state: usize },
    /// A constant in a state's rate.
    Offset { state: usize },
    /// A constant that acts as an input does.
    InputOffset { input: usize },
    /// −tanh(velocity/width), in the velocity's own rate, or acting as an input does.
    DryFriction { velocity: usize, input: Option<usize> },
    /// −velocity, likewise.
    ViscousFriction { velocity: usize, input: Option<usize> },
    /// −tanh(velocity/(`widths`·width)), likewise: friction that goes on rising, and then saturates.
    SpeedFriction { velocity: usize, input: Option<usize>, widths: f64 },
    /// One of `learning.terms`.
    User { state: usize, text: String },
}

/// A place in the features: that of a weight in the rate of a state, as a factor of 1 (column 0)
/// or of an input.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub weight: usize,
    pub state: usize,
    pub column: usize,
}

/// Dynamics to first order in their weights, around some values of them.
///
/// The variables are the states, and then the states again as dry friction sees them. A controller
/// puts the reference there, since friction that follows a noisy velocity would chatter.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Expansion {
    pub operations: Vec<Operation>,
    /// Positions in `operations`: [f, g₁, …, gₘ], column by column.
    pub field: Vec<usize>,
    /// For each state, the variance of its rate from the dry friction of a joint that may be stuck.
    pub stiction: Vec<usize>,
    /// The derivatives in the weights that are not zero.
    pub features: Vec<(Entry, usize)>,
}
