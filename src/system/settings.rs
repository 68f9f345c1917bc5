//! The `controller` section: each setting beside its default and its check.

use serde::Deserialize;

use super::yaml::{List, Number, Short, Text};
use crate::error::{Result, Within, require};
use crate::expr;

#[derive(Debug, Clone)]
pub struct ControllerSettings {
    pub rate_hz: f64,
    /// λ, in V̇ ≤ −λV.
    pub decay_rate: f64,
    /// p, in the cost (u − u₀)ᵀR(u − u₀) + p·slack².
    pub slack_weight: f64,
    /// The diagonal of R.
    pub input_weights: Vec<f64>,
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

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a mapping of the controller's settings")]
pub struct ControllerSection {
    rate_hz: Option<Number>,
    decay_rate: Option<Number>,
    slack_weight: Option<Number>,
    input_weights: Option<List<Number>>,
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

impl ControllerSection {
    pub fn build(self, inputs: usize) -> Result<ControllerSettings> {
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
        let input_weights = self.input_weights.map_or(vec![1.0; inputs], |list| list.values());
        require!(
            input_weights.len() == inputs,
            "input_weights: needs {inputs} weights, one for each input, and has {}",
            input_weights.len()
        );
        input_weights.iter().try_for_each(|&weight| positive("input_weights", weight).map(drop))?;
        Ok(ControllerSettings {
            input_weights,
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
