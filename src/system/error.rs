//! What can be wrong with a setting. Each message starts with the setting's key.

use crate::error::input_errors;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum SettingError {
    #[error("{key}: must be a positive number, not {value}")]
    NotPositive { key: String, value: f64 },
    #[error("{key}: must be zero or a positive number, not {value}")]
    Negative { key: String, value: f64 },
    #[error("{key}: must be {range}, not {value}")]
    OutOfRange { key: &'static str, range: String, value: f64 },
    #[error("{key}: needs {needed} {what}, one for each input, and has {found}")]
    PerInput { key: &'static str, what: &'static str, needed: usize, found: usize },
    #[error("beta.delta: must lie between 0 and 1, not {0}")]
    Delta(f64),
    #[error("trim: unknown variant `{0}`, expected `auto`, `none` or a value for each input")]
    UnknownTrim(String),
    #[error("trim: {0:?} is outside the input limits")]
    TrimOutside(Vec<f64>),
    #[error("{0}: follows from the URDF's dynamics, and can't be given")]
    NotForArm(&'static str),
    #[error("terms: is over the limit of {0} terms")]
    TooManyTerms(usize),
    #[error("terms: need `target: dynamics`")]
    TermsOfDecay,
    #[error("stationary: needs `target: dynamics`")]
    StationaryOfDecay,
    #[error("hyperparameters: are those of the paper's GP, and need `target: decay`")]
    HyperparametersOfDynamics,
    #[error("needs `learning.target: dynamics`, the default of `version: 2`")]
    AdaptingDecay,
    #[error("needs a `min` and a `max` on the input `{0}`, since those bound what is learned")]
    AdaptingUnlimited(String),
    #[error("features: needs at least one state, and each only once")]
    Features,
    #[error(
        "lengthscales: needs {kernels} rows (the drift, then each input) of {features} values (one \
         for each feature)"
    )]
    Lengthscales { kernels: usize, features: usize },
    #[error("variances: needs {0} values (the drift, then each input)")]
    Variances(usize),
    #[error("version: this release reads versions 1 to {latest}, not {found}")]
    Version { found: u32, latest: u32 },
    #[error("name: must have 1 to 64 characters, no slash and no leading dot")]
    Name,
    #[error("goal: needs a value for at least one state")]
    NoGoal,
    #[error("goal.{0}: lies outside that state's `min` and `max`")]
    GoalOutside(String),
    #[error("clf: give exactly one of `lqr`, `matrix` and `expression`")]
    ClfChoice,
}

input_errors!(SettingError);
