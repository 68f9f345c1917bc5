//! What can be wrong with a barrier.

use super::MAX_BARRIERS;
use crate::error::input_errors;
use crate::expr::ParseError;
use crate::robot::RobotError;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum BarrierError {
    #[error(transparent)]
    Robot(#[from] RobotError),
    #[error("there are {0}, and the limit is {MAX_BARRIERS}")]
    TooMany(usize),
    #[error(
        "with the sides of `{0}` there are more than {MAX_BARRIERS}: each counts as one barrier"
    )]
    TooManySides(String),
    #[error("`{0}` must be one inequality, with `<=` or `>=`")]
    NoInequality(String),
    #[error("`{text}` names no link of the URDF (its links: {})", known.join(", "))]
    UnknownLink { text: String, known: Vec<String> },
    #[error(
        "`{text}` depends on the input `{input}`: a barrier limits states, and `constraints` limits \
         inputs"
    )]
    OnInput { text: String, input: String },
    #[error(
        "no input can affect `{0}`: none acts on its first or second derivative. Limit a state that \
         is nearer to the inputs, such as its rate"
    )]
    Unaffected(String),
    #[error("`{0}` is not finite at the goal")]
    NotFinite(String),
    #[error(
        "`{text}` excludes the goal, whose margin is {margin:.4} and must be positive: move the \
         goal or the barrier"
    )]
    ExcludesGoal { text: String, margin: f64 },
    #[error(
        "a model of the decay learns V̇ alone, and says nothing of `{0}`: barriers need \
         `learning.target: dynamics`, which is the default of `version: 2`"
    )]
    NeedsDynamics(String),
}

input_errors!(BarrierError);

impl BarrierError {
    /// A call of `x`, `y` or `z` that the parser does not know is one of a link that is not there.
    pub(super) fn of_parsing(error: RobotError, text: &str, links: &[&str]) -> Self {
        match error {
            RobotError::Expression(ParseError::UnknownFunction(name))
                if !links.is_empty() && super::AXES.contains(&name.as_str()) =>
            {
                let known = links.iter().map(|&link| link.into()).collect();
                Self::UnknownLink { text: text.into(), known }
            }
            other => other.into(),
        }
    }
}
