//! The `learning` section: each setting beside its default and its check.

use serde::{Deserialize, Serialize};

use super::error::SettingError;
use super::settings::{between, positive};
use super::yaml::{List, Number, Short, Table, Text};
use crate::error::{Result, Within, ensure};
use crate::robot::{Input, Symbols, index_of};

/// The largest basis of a model.
pub const MAX_BASIS_POINTS: usize = 4096;
const MAX_TERMS: usize = 256;
/// A rated payload takes about a third of an arm's efforts.
const ADAPT_LIMIT: f64 = 0.4;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KernelChoice {
    #[default]
    ClfGradient,
    SquaredExponential,
    Matern52,
}

/// A check of the data against physics, or of the model that they give.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Check {
    Kinematics,
    Excitation,
    Gain,
    /// Whether an arm's firmware adds gravity.
    Gravity,
    Causality,
    Delay,
    Saturation,
    Stiction,
    /// The screen, which drops them from the labels of the decay.
    Pushes,
    /// The closed-loop runs of the model.
    Rehearsal,
}

/// What a model learns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    /// The error in ẋ, which serves every goal and CLF.
    Dynamics,
    /// The error in V̇, as in the paper.
    Decay,
}

#[derive(Debug, Clone)]
pub struct LearningSettings {
    pub target: Target,
    pub skip_checks: Vec<Check>,
    /// Further physics terms, each with the state in whose rate it stands.
    pub terms: Vec<(usize, String)>,
    /// Whether a model of the dynamics may have a stationary part beside its terms.
    pub stationary: bool,
    pub kernel: KernelChoice,
    /// The states that the kernel's distance is measured over.
    pub features: Vec<usize>,
    pub max_points: Option<usize>,
    pub hyperparameters: Option<GivenHyperparameters>,
    /// Seconds from a command to its effect; estimated if `None`.
    pub input_delay: Option<f64>,
    /// The seconds that one label spans; chosen from the noise if `None`.
    pub label_window: Option<f64>,
    /// Whether the model keeps learning while the robot runs.
    pub adapt: bool,
    /// The most load that it may take up, as a share of the inputs' limits.
    pub adapt_limit: f64,
}

impl LearningSettings {
    pub fn require_adaptable(&self, inputs: &[Input]) -> Result<()> {
        ensure!(self.target == Target::Dynamics, SettingError::AdaptingDecay);
        let unlimited = inputs.iter().find(|input| input.scale().is_none());
        unlimited.map_or(Ok(()), |it| Err(SettingError::AdaptingUnlimited(it.name.clone()).into()))
    }

    pub fn makes(&self, check: Check) -> bool {
        !self.skip_checks.contains(&check)
    }
}

#[derive(Debug, Clone)]
pub struct GivenHyperparameters {
    pub lengthscales: Vec<Vec<f64>>,
    pub variances: Vec<f64>,
    pub noise_std: f64,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a mapping of the learning settings")]
pub struct LearningSection {
    target: Option<Target>,
    skip_checks: List<Check>,
    terms: Table<Short<List<Text>>>,
    stationary: Option<bool>,
    kernel: Option<KernelChoice>,
    features: Option<List<Text>>,
    max_points: Option<Number>,
    hyperparameters: Option<HyperparameterSection>,
    input_delay: Option<Number>,
    label_window: Option<Number>,
    adapt: bool,
    adapt_limit: Option<Number>,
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

fn max_points(Number(value): Number) -> Result<usize> {
    let whole = value.fract() == 0.0 && (1.0..=MAX_BASIS_POINTS as f64).contains(&value);
    let range = format!("a whole number from 1 to {MAX_BASIS_POINTS}");
    ensure!(whole, SettingError::OutOfRange { key: "max_points", range, value });
    Ok(value as usize)
}

impl LearningSection {
    /// The keys that are given, and that an arm has no use for.
    pub fn not_for_arm(&self) -> impl Iterator<Item = &'static str> + use<> {
        let keys = [
            self.kernel.map(|_| "learning.kernel"),
            self.max_points.map(|_| "learning.max_points"),
            self.stationary.map(|_| "learning.stationary"),
        ];
        keys.into_iter().flatten()
    }

    pub fn build(
        self,
        version: u32,
        symbols: &mut Symbols,
        goal: &[Option<f64>],
    ) -> Result<LearningSettings> {
        let (states, inputs) = (&symbols.states.clone(), symbols.inputs.len());
        let target =
            self.target.unwrap_or(if version > 1 { Target::Dynamics } else { Target::Decay });
        let mut terms = Vec::new();
        for (name, texts) in self.terms.0 {
            let state = index_of(states, &name).within("terms")?;
            let texts = match texts {
                Short::Value(text) => vec![text],
                Short::Full(list) => list.texts(),
            };
            for text in texts {
                symbols.parse_affine(&text).within(format!("terms.{name}"))?;
                terms.push((state, text));
            }
        }
        ensure!(terms.len() <= MAX_TERMS, SettingError::TooManyTerms(MAX_TERMS));
        ensure!(terms.is_empty() || target == Target::Dynamics, SettingError::TermsOfDecay);
        let stationary = self.stationary.unwrap_or(true);
        ensure!(stationary || target == Target::Dynamics, SettingError::StationaryOfDecay);
        ensure!(
            self.hyperparameters.is_none() || target == Target::Decay,
            SettingError::HyperparametersOfDynamics
        );
        let features: Vec<usize> = match self.features {
            None => (0..goal.len()).filter(|&i| goal[i].is_some()).collect(),
            Some(List(names)) => names
                .iter()
                .map(|name| index_of(states, &name.0))
                .collect::<Result<_, _>>()
                .within("features")?,
        };
        let distinct = (0..features.len()).all(|i| !features[..i].contains(&features[i]));
        ensure!(distinct && !features.is_empty(), SettingError::Features);
        let given = self.hyperparameters.map(|section| section.build(1 + inputs, features.len()));
        let adapt_limit = self.adapt_limit.map_or(ADAPT_LIMIT, |number| number.0);
        let adapt_limit = between("adapt_limit", adapt_limit, [1e-3, 2.0], "")?;
        let seconds = |key, given: Option<Number>, most| {
            given.map(|it| between(key, it.0, [0.0, most], " seconds")).transpose()
        };
        Ok(LearningSettings {
            adapt: self.adapt,
            adapt_limit,
            target,
            skip_checks: self.skip_checks.0,
            terms,
            stationary,
            kernel: self.kernel.unwrap_or_default(),
            features,
            max_points: self.max_points.map(max_points).transpose()?,
            hyperparameters: given.transpose().within_field("hyperparameters")?,
            input_delay: seconds("input_delay", self.input_delay, 10.0)?,
            label_window: seconds("label_window", self.label_window, 0.9)?,
        })
    }
}

impl HyperparameterSection {
    fn build(self, kernels: usize, features: usize) -> Result<GivenHyperparameters> {
        let lengthscales: Vec<_> = self.lengthscales.0.iter().map(List::values).collect();
        let variances = self.variances.values();
        ensure!(
            lengthscales.len() == kernels && lengthscales.iter().all(|row| row.len() == features),
            SettingError::Lengthscales { kernels, features }
        );
        ensure!(variances.len() == kernels, SettingError::Variances(kernels));
        lengthscales
            .concat()
            .into_iter()
            .try_for_each(|x| positive("lengthscales", x).map(drop))?;
        variances.iter().try_for_each(|&value| positive("variances", value).map(drop))?;
        Ok(GivenHyperparameters {
            lengthscales,
            variances,
            noise_std: positive("noise_std", self.noise_std.0)?,
        })
    }
}
