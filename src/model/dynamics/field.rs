//! The posterior at one state: its mean, and its projection on a direction.

use super::{ArmPredictor, DynamicsModel, Regressors};
use crate::gp::{Prediction, WeightPredictor};
use crate::robot::{Field, MAX_INPUTS, MAX_STATES};

/// It predicts without allocating.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "a step of a small robot would notice the pointer")]
pub enum FieldPredictor {
    Terms(TermPredictor),
    Arm(Box<ArmPredictor>),
}

impl FieldPredictor {
    pub fn new(model: &DynamicsModel) -> Self {
        match &model.structure.arm {
            Some(arm) => Self::Arm(Box::new(ArmPredictor::new(arm, &model.posterior))),
            None => Self::Terms(TermPredictor::new(model)),
        }
    }

    /// The mean of [f, g₁, …, gₘ], column by column. Dry friction takes its velocities from `sliding`.
    #[inline]
    pub fn mean(&mut self, state: &[f64], sliding: &[f64]) -> &[f64] {
        match self {
            Self::Terms(predictor) => predictor.mean(state, sliding),
            Self::Arm(predictor) => {
                predictor.mechanics.set(state, sliding);
                predictor.mechanics.expand()
            }
        }
    }

    /// What the last [`mean`](Self::mean) gave.
    #[inline]
    pub fn field(&self) -> &[f64] {
        match self {
            Self::Terms(predictor) => &predictor.regressors.field,
            Self::Arm(predictor) => predictor.mechanics.field(),
        }
    }

    /// For each state, the rate at `state` and `input` that the model can't tell from none.
    pub fn tolerances(&mut self, state: &[f64], input: &[f64]) -> [f64; MAX_STATES] {
        /// Standard deviations. The mean is wrong by more now and then, and a warning should be rare.
        const SURE: f64 = 5.0;
        self.mean(state, state);
        let y = &mut [1.0; 1 + MAX_INPUTS][..=input.len()];
        y[1..].copy_from_slice(input);
        if let Self::Arm(arm) = self {
            y[1..].copy_from_slice(&arm.mechanics.accelerations(input)[..input.len()]);
        }
        std::array::from_fn(|i| {
            let direction: [f64; MAX_STATES] = std::array::from_fn(|j| f64::from(i == j));
            if i < state.len() {
                SURE * self.spread(&direction[..state.len()]).at(y).1.sqrt()
            } else {
                0.0
            }
        })
    }

    /// At the state of the last [`mean`](Self::mean), the covariance of direction·ẋ in [1, u], or
    /// for an arm in [1, q̈].
    #[inline]
    pub fn spread(&mut self, direction: &[f64]) -> &Prediction {
        match self {
            Self::Terms(predictor) => predictor.spread(direction),
            Self::Arm(predictor) => predictor.spread(&direction[direction.len() / 2..]),
        }
    }
}

impl Field for FieldPredictor {
    fn at(&mut self, state: &[f64]) -> &[f64] {
        self.mean(state, state)
    }
}

/// For a robot whose dynamics are equations.
#[derive(Debug)]
pub struct TermPredictor {
    regressors: Regressors,
    /// For each of their entries, its place in the field and the mean of its weight.
    means: Vec<(usize, f64)>,
    weights: WeightPredictor,
}

impl TermPredictor {
    fn new(model: &DynamicsModel) -> Self {
        let DynamicsModel { structure, posterior } = model;
        let states = structure.noise.len();
        let regressors = Regressors::new(
            &structure.expansion,
            structure.terms.len(),
            &structure.components,
            false,
        );
        let entries = regressors.entries.iter();
        Self {
            means: entries
                .map(|e| (e.column * states + e.state, posterior.mean[e.weight]))
                .collect(),
            weights: WeightPredictor::new(posterior, regressors.field.len() / states),
            regressors,
        }
    }

    #[inline]
    fn mean(&mut self, state: &[f64], sliding: &[f64]) -> &[f64] {
        self.regressors.evaluate(state, sliding);
        let Regressors { field, values, .. } = &mut self.regressors;
        self.means
            .iter()
            .zip(&*values)
            .for_each(|(&(place, mean), value)| field[place] += mean * value);
        field
    }

    #[inline]
    fn spread(&mut self, direction: &[f64]) -> &Prediction {
        let Regressors { entries, values, .. } = &self.regressors;
        // A state that the direction leaves out need not even have a finite rate.
        let features =
            entries.iter().zip(values).filter(|(entry, _)| direction[entry.state] != 0.0);
        let features = features
            .map(|(entry, value)| (entry.column, entry.weight, direction[entry.state] * value));
        let missed = self.regressors.missed();
        let missed =
            missed.map(|(state, column, variance)| (column, direction[state].powi(2) * variance));
        self.weights.predict(features, missed)
    }
}
