//! What can be wrong with a robot's description.

use crate::error::input_errors;
use crate::expr::ParseError;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum RobotError {
    #[error("`{0}` is named twice")]
    NamedTwice(String),
    #[error(transparent)]
    Expression(#[from] ParseError),
    #[error("`{name}` is not a state (the states are: {})", known.join(", "))]
    UnknownState { name: String, known: Vec<String> },
    #[error("`{name}` is not in `parameters` (it has: {})", known.join(", "))]
    UnknownParameter { name: String, known: Vec<String> },
    #[error("`{name}` must be finite, not {value}")]
    ParameterNotFinite { name: String, value: f64 },
    #[error("`{0}` is not a name: use up to 64 letters, digits and `_`, starting with a letter")]
    BadName(String),
    #[error("`{0}` is a built-in name; choose another")]
    ReservedName(String),
    #[error("the name `{0}` is used twice")]
    RepeatedName(String),
    #[error("the file is over the limit of {0} operations")]
    TooManyOperations(usize),
    #[error("may not depend on the input `{0}`")]
    DependsOnInput(String),
    #[error("`{0}` may not depend on the state")]
    DependsOnState(String),
    #[error("`{text}` is not affine in the input `{input}`")]
    NotAffine { text: String, input: String },
    #[error("is missing; each state needs its derivative")]
    MissingRate,
    #[error("`{0}` needs `<=` or `>=`")]
    NoInequality(String),
    #[error("`{0}` does not limit any input")]
    LimitsNothing(String),
    #[error("is over the limit of {0} entries")]
    TooManyConstraints(usize),
    #[error("together with the inputs' limits, they leave no room for any input")]
    NoRoom,
}

input_errors!(RobotError);
