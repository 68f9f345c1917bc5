//! The `controller` section: each setting beside its default and its check.

use serde::Deserialize;

use super::error::SettingError;
use super::slack::{self, GainMargin};
use super::yaml::{List, Number, Short, Text};
use crate::error::{Result, Within, ensure};
use crate::expr;
use crate::robot::{Input, InputLimits};
use crate::task::{ClfChoice, Task};

/// Per second. A soft arm's limits must be firm all the same.
const LEAST_BARRIER_RATE: f64 = 20.0;

/// In newtons: more than it takes to lift 1.5 kg briskly. A lighter arm stops at its own weight.
const STOP_FORCE: f64 = 25.0;

#[derive(Debug, Clone)]
pub struct ControllerSettings {
    pub rate_hz: f64,
    /// λ, in V̇ ≤ −λV.
    pub decay_rate: f64,
    /// p, in the cost (u − u₀)ᵀR(u − u₀) + p·slack².
    pub slack_weight: f64,
    /// What bounds the default p of format 2.
    pub gain_margin: Option<GainMargin>,
    /// α, per second: near a barrier, the margin shrinks no faster than this.
    pub barrier_rate: f64,
    pub beta: Beta,
    pub centre: Centre,
    pub solver: SolverChoice,
    pub guard: GuardChoice,
    /// Seconds.
    pub state_timeout: f64,
    /// The seconds after which a stream of references has stopped.
    pub reference_timeout: f64,
    /// Of the estimate of a velocity that is not given, in rad/s. Without it, none is estimated.
    pub velocity_bandwidth: Option<f64>,
    /// The force on an arm that trips the protective stop. `None` turns all of that off.
    pub stop_force: Option<f64>,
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

/// u₀, the input that the cost is centred on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Centre {
    /// As in the paper.
    Zero,
    /// The input that holds the goal.
    Trim,
    /// Feed-forward for the reference, plus the CLF's smooth feedback.
    Feedback,
}

/// Who solves a step's program.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SolverChoice {
    /// The solvers that do not allocate, with Clarabel as their fallback.
    #[default]
    Auto,
    /// Clarabel alone.
    Clarabel,
}

/// Whether the nominal controller takes over where a model is too unsure to act.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GuardChoice {
    #[default]
    Auto,
    None,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a mapping of the controller's settings")]
pub struct ControllerSection {
    rate_hz: Option<Number>,
    decay_rate: Option<Number>,
    slack_weight: Option<Number>,
    barrier_rate: Option<Number>,
    input_weights: Option<List<Number>>,
    beta: Option<Short<BoundSection>>,
    trim: Option<Short<List<Number>>>,
    reference_timeout: Option<Number>,
    velocity_bandwidth: Option<Number>,
    solver: SolverChoice,
    guard: Option<GuardChoice>,
    state_timeout: Option<Number>,
    stop_force: Option<Text>,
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
    ensure!(
        value > 0.0 && value.is_finite(),
        SettingError::NotPositive { key: name.into(), value }
    );
    Ok(value)
}

/// An error starts with `name`.
pub fn not_negative(name: &str, value: f64) -> Result<f64> {
    ensure!(value >= 0.0 && value.is_finite(), SettingError::Negative { key: name.into(), value });
    Ok(value)
}

/// `unit` is empty, or starts with a space.
pub(super) fn between(
    key: &'static str,
    value: f64,
    [low, high]: [f64; 2],
    unit: &str,
) -> Result<f64> {
    let range = format!("from {low} to {high}{unit}");
    ensure!((low..=high).contains(&value), SettingError::OutOfRange { key, range, value });
    Ok(value)
}

fn per_input(key: &'static str, what: &'static str, found: usize, needed: usize) -> Result<()> {
    ensure!(found == needed, SettingError::PerInput { key, what, needed, found });
    Ok(())
}

impl ControllerSection {
    pub fn given_trim(&self, limits: &InputLimits) -> Result<Option<Vec<f64>>> {
        let trim = match &self.trim {
            None => return Ok(None),
            Some(Short::Value(word)) if word == "auto" || word == "none" => return Ok(None),
            Some(Short::Value(text)) => {
                vec![expr::constant(text).map_err(|_| SettingError::UnknownTrim(text.clone()))?]
            }
            Some(Short::Full(list)) => list.values(),
        };
        per_input("trim", "values", trim.len(), limits.min.len())?;
        ensure!(limits.contains(&trim), SettingError::TrimOutside(trim));
        Ok(Some(trim))
    }

    /// The diagonal of R.
    pub fn input_weights(
        &self,
        version: u32,
        inputs: &[Input],
        clf: &ClfChoice,
    ) -> Result<Vec<f64>> {
        let (count, is_usable) = (inputs.len(), |weight: &f64| (1e-200..1e200).contains(weight));
        let Some(weights) = self.input_weights.as_ref().map(List::values) else {
            let by_limits =
                |input: &Input| input.scale().map(|scale| scale.powi(-2)).filter(is_usable);
            return Ok(match clf {
                _ if version == 1 => vec![1.0; count],
                // Wrong weights get their error from the CLF.
                ClfChoice::Lqr { r, .. } if r.len() == count && r.iter().all(is_usable) => {
                    r.clone()
                }
                _ => inputs.iter().map(|input| by_limits(input).unwrap_or(1.0)).collect(),
            });
        };
        per_input("input_weights", "weights", weights.len(), count)?;
        weights.iter().try_for_each(|&weight| positive("input_weights", weight).map(drop))?;
        Ok(weights)
    }

    pub fn rate_hz(&self) -> Result<f64> {
        between("rate_hz", self.rate_hz.map_or(100.0, |number| number.0), [0.01, 100_000.0], "")
    }

    /// The rate that the file asks for, or 1.
    pub fn decay_rate(&self) -> f64 {
        self.decay_rate.map_or(1.0, |number| number.0)
    }

    /// The keys that are given, and that an arm has no use for.
    pub fn not_for_arm(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.guard.map(|_| "controller.guard").into_iter()
    }

    pub fn build_for_arm(
        self,
        inputs: &[Input],
        task: &Task,
        bandwidths: &[f64],
        weight: f64,
    ) -> Result<ControllerSettings> {
        ensure!(self.input_weights.is_none(), SettingError::NotForArm("input_weights"));
        let is_auto = |trim: &Short<_>| matches!(trim, Short::Value(word) if word == "auto");
        ensure!(self.trim.as_ref().is_none_or(is_auto), SettingError::NotForArm("trim"));
        let (is_default, has_force) = (self.slack_weight.is_none(), self.stop_force.is_some());
        let rate = bandwidths.iter().copied().fold(LEAST_BARRIER_RATE, f64::max);
        let barrier_rate = self.barrier_rate.or(Some(Number(rate)));
        let mut settings = Self { barrier_rate, ..self }.build(2, inputs, task)?;
        if is_default {
            settings.slack_weight = slack::ARM_WEIGHT;
            settings.gain_margin = Some(GainMargin::of_bandwidths(bandwidths));
        }
        if !has_force {
            settings.stop_force = Some(STOP_FORCE.min(weight));
        }
        Ok(settings)
    }

    pub fn build(self, version: u32, inputs: &[Input], task: &Task) -> Result<ControllerSettings> {
        let or = |number: Option<Number>, default| number.map_or(default, |number| number.0);
        let rate_hz = self.rate_hz()?;
        let beta = match self.beta {
            None => Beta::Fixed(2.0),
            Some(Short::Value(text)) => {
                Beta::Fixed(not_negative("beta", expr::constant(&text).within("beta")?)?)
            }
            Some(Short::Full(BoundSection { delta: Number(delta), rkhs_norm })) => {
                ensure!(0.0 < delta && delta < 1.0, SettingError::Delta(delta));
                Beta::Bound { delta, rkhs_norm: not_negative("beta.rkhs_norm", rkhs_norm.0)? }
            }
        };
        let feedback = task.feedback.as_ref().filter(|_| version > 1);
        let centre = match &self.trim {
            Some(Short::Value(word)) if word == "none" => Centre::Zero,
            _ if feedback.is_some() => Centre::Feedback,
            _ => Centre::Trim,
        };
        // What the smooth feedback gives by itself, so that the cone acts only on the model's doubt.
        let decay_rate = feedback.map_or(1.0, |feedback| feedback.decay_rate.max(0.0));
        let slack_weight = feedback.and_then(|feedback| {
            slack::default_weight(feedback, inputs, &task.given.input_weights)
        });
        let is_bounded = centre == Centre::Feedback && self.slack_weight.is_none();
        let gain_margin =
            feedback.filter(|_| is_bounded).map(|feedback| GainMargin::new(feedback, task));
        let state_timeout =
            positive("state_timeout", or(self.state_timeout, (3.0 / rate_hz).max(0.1)))?;
        // By default the estimate trails by one period.
        let bandwidth =
            self.velocity_bandwidth.map(|given| given.0).or((version > 1).then_some(rate_hz));
        // A barrier damps by 2α and its observer by α/3, and so amplifies noise as the feedback does.
        let crossover = task.feedback.as_ref().map(|feedback| feedback.crossover(&task.linear.b));
        let barrier_rate =
            crossover.filter(|it| it.is_normal()).map_or(rate_hz / 10.0, |it| it.abs() * 3.0 / 7.0);
        let stop_force = match self.stop_force.as_ref().map(|text| &text.0[..]) {
            None => Some(STOP_FORCE),
            Some("none") => None,
            Some(text) => {
                let force = expr::constant(text).within("stop_force: needs newtons, or `none`")?;
                Some(positive("stop_force", force)?)
            }
        };
        Ok(ControllerSettings {
            stop_force,
            barrier_rate: positive("barrier_rate", or(self.barrier_rate, barrier_rate))?,
            rate_hz,
            velocity_bandwidth: bandwidth
                .map(|value| positive("velocity_bandwidth", value))
                .transpose()?,
            decay_rate: not_negative("decay_rate", or(self.decay_rate, decay_rate))?,
            slack_weight: positive(
                "slack_weight",
                or(self.slack_weight, slack_weight.unwrap_or(1000.0)),
            )?,
            gain_margin,
            beta,
            centre,
            solver: self.solver,
            guard: self.guard.unwrap_or_default(),
            state_timeout,
            reference_timeout: positive(
                "reference_timeout",
                or(self.reference_timeout, state_timeout),
            )?,
        })
    }
}
