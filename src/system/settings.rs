//! The `controller` and `learning` sections: each setting beside its default and its check.

use serde::{Deserialize, Serialize};

use super::expr;
use super::variables::{State, index_of};
use super::yaml::{List, Number, Short, Text};
use crate::error::{Result, Within, require};

/// The largest basis of a model.
pub const MAX_BASIS_POINTS: usize = 4096;

#[derive(Debug, Clone)]
pub struct ControllerSettings {
    pub rate_hz: f64,
    /// λ, in V̇ ≤ −λV.
    pub decay_rate: f64,
    /// p, in the cost ‖u − trim‖² + p·slack².
    pub slack_weight: f64,
    pub beta: Beta,
    pub trim: TrimChoice,
    pub solver: SolverChoice,
    /// Seconds.
    pub state_timeout: f64,
}

/// How many standard deviations of the posterior the controller allows for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Beta {
    Fixed(f64),
    /// The paper's bound, which holds with probability 1 − δ if ‖Δ‖ₖ ≤ `rkhs_norm`.
    Bound {
        delta: f64,
        rkhs_norm: f64,
    },
}

impl Beta {
    /// For the bound, β² = 2B² + 300γ ln³((N + 1)/δ).
    pub fn value(self, samples: u64, information_gain: f64) -> f64 {
        match self {
            Self::Fixed(beta) => beta,
            Self::Bound { delta, rkhs_norm } => {
                let log = ((samples as f64 + 1.0) / delta).ln();
                (2.0 * rkhs_norm.powi(2) + 300.0 * information_gain * log.powi(3)).sqrt()
            }
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TrimChoice {
    #[default]
    Auto,
    None,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SolverChoice {
    #[default]
    Auto,
    Clarabel,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KernelChoice {
    #[default]
    ClfGradient,
    SquaredExponential,
    Matern52,
}

#[derive(Debug, Clone)]
pub struct LearningSettings {
    pub kernel: KernelChoice,
    /// The states that the kernel's distance is measured over.
    pub features: Vec<usize>,
    pub max_points: Option<usize>,
    pub hyperparameters: Option<GivenHyperparameters>,
    /// Seconds from a command to its effect; estimated if `None`.
    pub input_delay: Option<f64>,
    /// The seconds that one label spans; chosen from the noise if `None`.
    pub label_window: Option<f64>,
}

#[derive(Debug, Clone)]
pub struct GivenHyperparameters {
    pub lengthscales: Vec<Vec<f64>>,
    pub variances: Vec<f64>,
    pub noise_std: f64,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a mapping of the controller's settings")]
pub struct ControllerSection {
    rate_hz: Option<Number>,
    decay_rate: Option<Number>,
    slack_weight: Option<Number>,
    beta: Option<Short<BoundSection>>,
    trim: TrimChoice,
    solver: SolverChoice,
    state_timeout: Option<Number>,
    pub safe_command: Option<Short<List<Text>>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a number, or a mapping with `delta` and `rkhs_norm`")]
struct BoundSection {
    delta: Number,
    rkhs_norm: Number,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a mapping of the learning settings")]
pub struct LearningSection {
    kernel: KernelChoice,
    features: Option<List<Text>>,
    max_points: Option<Number>,
    hyperparameters: Option<HyperparameterSection>,
    input_delay: Option<Number>,
    label_window: Option<Number>,
}

#[derive(Debug, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a mapping with `lengthscales`, `variances` and `noise_std`"
)]
struct HyperparameterSection {
    lengthscales: List<List<Number>>,
    variances: List<Number>,
    noise_std: Number,
}

/// An error starts with `name`.
pub fn positive(name: &str, value: f64) -> Result<f64> {
    require!(value > 0.0 && value.is_finite(), "{name}: must be a positive number, not {value}");
    Ok(value)
}

/// An error starts with `name`.
pub fn not_negative(name: &str, value: f64) -> Result<f64> {
    require!(
        value >= 0.0 && value.is_finite(),
        "{name}: must be zero or a positive number, not {value}"
    );
    Ok(value)
}

fn short_time(name: &str, Number(value): Number, limit: f64) -> Result<f64> {
    require!(
        (0.0..=limit).contains(&value),
        "{name}: must be from 0 to {limit} seconds, not {value}"
    );
    Ok(value)
}

fn count(name: &str, Number(value): Number, limit: usize) -> Result<usize> {
    let whole = value.fract() == 0.0 && (1.0..=limit as f64).contains(&value);
    require!(whole, "{name}: must be a whole number from 1 to {limit}, not {value}");
    Ok(value as usize)
}

impl ControllerSection {
    pub fn build(self) -> Result<ControllerSettings> {
        let or = |number: Option<Number>, default| number.map_or(default, |number| number.0);
        let rate_hz = or(self.rate_hz, 100.0);
        require!(
            (0.01..=100_000.0).contains(&rate_hz),
            "rate_hz: must be from 0.01 to 100000, not {rate_hz}"
        );
        let beta = match self.beta {
            None => Beta::Fixed(2.0),
            Some(Short::Value(text)) => {
                Beta::Fixed(not_negative("beta", expr::constant(&text).within("beta")?)?)
            }
            Some(Short::Full(BoundSection { delta: Number(delta), rkhs_norm })) => {
                require!(
                    0.0 < delta && delta < 1.0,
                    "beta.delta: must lie between 0 and 1, not {delta}"
                );
                Beta::Bound { delta, rkhs_norm: not_negative("beta.rkhs_norm", rkhs_norm.0)? }
            }
        };
        Ok(ControllerSettings {
            rate_hz,
            decay_rate: not_negative("decay_rate", or(self.decay_rate, 1.0))?,
            slack_weight: positive("slack_weight", or(self.slack_weight, 1000.0))?,
            beta,
            trim: self.trim,
            solver: self.solver,
            state_timeout: positive(
                "state_timeout",
                or(self.state_timeout, (3.0 / rate_hz).max(0.1)),
            )?,
        })
    }
}

impl LearningSection {
    pub fn build(
        self,
        states: &[State],
        inputs: usize,
        goal: &[Option<f64>],
    ) -> Result<LearningSettings> {
        let features: Vec<usize> = match self.features {
            None => (0..goal.len()).filter(|&i| goal[i].is_some()).collect(),
            Some(List(names)) => names
                .iter()
                .map(|name| index_of(states, &name.0))
                .collect::<Result<_>>()
                .within("features")?,
        };
        let distinct = (0..features.len()).all(|i| !features[..i].contains(&features[i]));
        require!(
            distinct && !features.is_empty(),
            "features: needs at least one state, and each only once"
        );
        let given = self.hyperparameters.map(|section| section.build(1 + inputs, features.len()));

        Ok(LearningSettings {
            kernel: self.kernel,
            features,
            max_points: self
                .max_points
                .map(|n| count("max_points", n, MAX_BASIS_POINTS))
                .transpose()?,
            hyperparameters: given.transpose().within_field("hyperparameters")?,
            input_delay: self
                .input_delay
                .map(|n| short_time("input_delay", n, 10.0))
                .transpose()?,
            label_window: self
                .label_window
                .map(|n| short_time("label_window", n, 0.9))
                .transpose()?,
        })
    }
}

impl HyperparameterSection {
    fn build(self, kernels: usize, features: usize) -> Result<GivenHyperparameters> {
        let lengthscales: Vec<_> = self.lengthscales.0.iter().map(List::values).collect();
        let variances = self.variances.values();
        require!(
            lengthscales.len() == kernels && lengthscales.iter().all(|row| row.len() == features),
            "lengthscales: needs {kernels} rows (the drift, then each input) of {features} values (one for each feature)"
        );
        require!(
            variances.len() == kernels,
            "variances: needs {kernels} values (the drift, then each input)"
        );
        lengthscales
            .iter()
            .flatten()
            .try_for_each(|&value| positive("lengthscales", value).map(drop))?;
        variances.iter().try_for_each(|&value| positive("variances", value).map(drop))?;
        Ok(GivenHyperparameters {
            lengthscales,
            variances,
            noise_std: positive("noise_std", self.noise_std.0)?,
        })
    }
}
