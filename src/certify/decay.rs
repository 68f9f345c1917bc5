//! The bound on V̇ at one state, as a function of the input.

use super::inputs::InputSearch;
use crate::model::dynamics::FieldPredictor;
use crate::model::{DecayPredictor, Model, Residual};
use crate::robot::{Dynamics, affine};
use crate::solver::Cone;
use crate::system::System;
use crate::task::LieEvaluator;

/// V must fall at least at this rate, per second. A V̇ that only touches zero is then a failure
/// that a search can find, and no verdict hangs on the last digits.
const LEAST_RATE: f64 = 1e-6;

/// V̇_nominal + μ + βσ with a model, or else the exact V̇ of some dynamics.
pub struct Decay<'a> {
    pub dynamics: &'a Dynamics,
    /// With its β.
    pub model: Option<(&'a Model, f64)>,
    evaluator: LieEvaluator,
    learned: Option<Predictor>,
    /// The bound at the last state.
    pub constraint: Cone,
    pub inputs: InputSearch,
}

enum Predictor {
    Decay(DecayPredictor),
    /// With the states that V depends on.
    Dynamics(FieldPredictor, Vec<usize>),
}

impl<'a> Decay<'a> {
    pub fn exact(system: &System, dynamics: &'a Dynamics) -> Self {
        Self {
            dynamics,
            model: None,
            evaluator: LieEvaluator::new(&system.task.clf, dynamics),
            learned: None,
            constraint: Cone::new(system.robot.inputs.len()),
            inputs: InputSearch::new(system),
        }
    }

    pub fn learned(system: &'a System, model: &'a Model) -> Self {
        Self {
            model: Some((model, model.beta(system))),
            learned: Some(match &model.residual {
                Residual::Decay(model) => {
                    Predictor::Decay(DecayPredictor::new(&model.encoding, &model.posterior))
                }
                Residual::Dynamics(model) => {
                    Predictor::Dynamics(FieldPredictor::new(model), system.task.clf.states.clone())
                }
            }),
            ..Self::exact(system, &system.robot.dynamics)
        }
    }

    /// Sets `constraint`, and returns V.
    pub fn at(&mut self, state: &[f64]) -> f64 {
        let lie = self.evaluator.lie(state);
        self.constraint.set(lie.derivative, LEAST_RATE * lie.v);
        let beta = self.model.map_or(0.0, |model| model.1);
        match &mut self.learned {
            Some(Predictor::Decay(predictor)) => {
                self.constraint.add(predictor.predict(state, lie.gradient), beta)
            }
            Some(Predictor::Dynamics(predictor, rows)) => {
                let columns =
                    predictor.mean(state, state).chunks_exact(state.len()).zip(lie.derivative);
                let along =
                    |column: &[f64]| rows.iter().map(|&i| lie.gradient[i] * column[i]).sum::<f64>();
                let mean: Vec<_> =
                    columns.map(|(column, nominal)| along(column) - nominal).collect();
                self.constraint.add_parts(&mean, predictor.spread(lie.gradient), beta);
            }
            None => {}
        }
        lie.v
    }

    /// The bound for the best allowed input, over V. It is negative where V can be lowered.
    pub fn margin(&mut self, state: &[f64]) -> f64 {
        let v = self.at(state);
        self.inputs.minimum(|input, slope| with_slope(&self.constraint, input, slope)) / v
    }
}

/// Returns c(u), and writes a subgradient.
pub fn with_slope(constraint: &Cone, input: &[f64], slope: &mut [f64]) -> f64 {
    let mut variance = 0.0;
    slope.fill(0.0);
    for (row, part) in constraint.rows_at(input) {
        slope.iter_mut().zip(row).for_each(|(slope, f)| *slope += part * f);
        variance += part * part;
    }
    let deviation = variance.sqrt();
    let scale = if deviation > 0.0 { constraint.beta / deviation } else { 0.0 };
    slope.iter_mut().zip(&constraint.terms[1..]).for_each(|(s, term)| *s = term + scale * *s);
    affine(&constraint.terms, input) + constraint.beta * deviation
}
