//! Why a model cannot be read or used.

use crate::error::input_errors;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ModelError {
    #[error("is not a gp-clf model")]
    NotAModel,
    #[error("the model has format {found}, and this release reads formats 1 to {latest}")]
    LaterFormat { found: u32, latest: u32 },
    #[error("the model is damaged: {0}")]
    Damaged(#[from] Damage),
    #[error("the model is damaged: its prediction at the goal is not finite")]
    NotFiniteAtGoal,
    #[error("the model's rates are not finite at the goal; one of `learning.terms` may not be")]
    RatesNotFinite,
    #[error(
        "the model was made for another system (`{name}`), with the states {} and the inputs {}",
        states.join(", "),
        inputs.join(", ")
    )]
    OtherVariables { name: String, states: Vec<String>, inputs: Vec<String> },
    #[error(
        "the model was made for another system (`{name}`): {difference}; train again, for which \
         the old bags serve"
    )]
    OtherSystem { name: String, difference: Difference },
    #[error("the model was prepared for another system than this controller's")]
    PreparedElsewhere,
    #[error("the controller `pid` uses no model")]
    NotForPid,
    #[error(
        "the model learned the decay of V, and this needs one trained with `learning.target: dynamics`"
    )]
    NotOfDynamics,
    #[error(
        "the model learned the dynamics, and `gp-qp` needs one trained with `learning.target: decay`"
    )]
    NotOfDecay,
    #[error("the model is of a robot from equations, and this needs one of an arm from a URDF")]
    NotOfArm,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Difference {
    #[error("other states are angles")]
    Angles,
    #[error("its goal differs")]
    Goal,
    #[error("its nominal dynamics differ")]
    Dynamics,
    #[error("its CLF differs")]
    Clf,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Damage {
    #[error("it was cut short or changed")]
    Checksum,
    #[error("its header is too long")]
    HeaderLength,
    #[error("{0}")]
    Header(String),
    #[error("it has {found} basis points, and the limit is {limit}")]
    BasisSize { found: usize, limit: usize },
    #[error("it is over the limit of {states} states and {inputs} inputs")]
    Dimensions { states: usize, inputs: usize },
    #[error("its hyperparameters are out of range")]
    Hyperparameters,
    #[error("it has too few numbers")]
    TooFewNumbers,
    #[error("it has too many numbers")]
    TooManyNumbers,
    #[error("it holds a number that is not finite")]
    NotFinite,
    #[error("its sizes are not those of its system")]
    Sizes,
    #[error("its delay or label window is out of range")]
    Labelling,
    #[error("its parts do not fit one another")]
    Structure,
    #[error("no arm could have its inertias")]
    Inertias,
    #[error("its largest V is negative")]
    NegativeV,
}

input_errors!(ModelError);
