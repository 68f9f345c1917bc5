//! What can be wrong with a goal or a CLF.

use crate::error::input_errors;
use crate::robot::RobotError;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum TaskError {
    #[error(transparent)]
    Robot(#[from] RobotError),
    #[error("dynamics.{0}: is not finite at the goal")]
    RateNotFinite(String),
    #[error(
        "goal: no allowed input can hold it: with the best one, {trim:.4?}, `{state}` still changes \
         by {rate:.4} a second; move the goal or widen the input limits{}",
        advice(free)
    )]
    NoEquilibrium { trim: Vec<f64>, state: String, rate: f64, free: Vec<String> },
    #[error("the dynamics have no finite derivative at the goal")]
    NoDerivative,
    #[error(
        "the model is uncontrollable at the goal: no input reaches a motion of `{}`, and it does \
         not decay by itself; check the dynamics, or leave such a state out of `goal`. If it can be steered only on the move, \
         as a rover can, give that speed in `controller.trim`, or make it a parameter",
        .0.join("`, `")
    )]
    Uncontrollable(Vec<String>),
    #[error("q needs {needed} weights, one for each state with a goal, and has {found}")]
    StateWeights { needed: usize, found: usize },
    #[error("r needs {needed} weights, one for each input, and has {found}")]
    InputWeights { needed: usize, found: usize },
    #[error("no weight in q may be negative")]
    NegativeStateWeight,
    #[error("each weight in r must be positive")]
    InputWeightNotPositive,
    #[error(
        "these weights give no positive definite V; make each weight in q positive, and closer in size"
    )]
    NoRiccatiSolution,
    #[error("must be {0} by {0}, with a row for each state with a goal")]
    MatrixSize(usize),
    #[error("must be symmetric")]
    NotSymmetric,
    #[error("must be positive definite")]
    NotDefinite,
    #[error("has {operations} operations, and with {states} states the limit is {limit}")]
    TooManyOperations { operations: usize, states: usize, limit: usize },
    #[error("has no second derivative at the goal")]
    NoHessian,
    #[error("must be 0 at the goal, and is {0}")]
    NotZero(f64),
    #[error("must have its minimum at the goal")]
    NoMinimum,
    #[error("must grow as `{0}` leaves its goal")]
    Flat(String),
    #[error(
        "clf: near the goal, no linear feedback makes V fall; `lqr` gives a V for which one does"
    )]
    NoFeedback,
}

input_errors!(TaskError);

fn advice(free: &[String]) -> String {
    match free {
        [] => String::new(),
        _ => format!(", or give a goal to `{}`, taken as 0 here", free.join("`, `")),
    }
}
