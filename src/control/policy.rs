//! The control law itself: from a usable state to the program's input.

use super::prepared::Prepared;
use super::{Certified, Cone, Outcome, PreparedModel, Program, Solver, Step};
use crate::robot::{Dynamics, InputLimits, affine};
use crate::system::{ControllerSettings, System, TrimChoice};
use crate::task::LieEvaluator;

/// The range that each input may take in this step, by its limits and its rate limit.
#[derive(Debug, Clone)]
pub struct InputBox {
    pub min: Vec<f64>,
    pub max: Vec<f64>,
}

#[derive(Debug)]
pub struct Policy {
    pub settings: ControllerSettings,
    /// Replaces the system file's β.
    pub beta: Option<f64>,
    pub model: Option<PreparedModel>,
    nominal: LieEvaluator,
    /// The trim of `nominal`.
    trim: Vec<f64>,
    origin: Vec<f64>,
    decay: Cone,
    solver: Solver,
    /// b*, or zeros.
    mean: Vec<f64>,
}

impl Policy {
    pub fn new(system: &System, dynamics: &Dynamics, trim: &[f64]) -> Self {
        let settings = &system.controller;
        let decay = Cone { slack_weight: settings.slack_weight, ..Cone::new(trim.len()) };
        let cones = std::slice::from_ref(&decay);
        let rows = &system.robot.limits.rows;
        Self {
            solver: Solver::new(settings.solver, &settings.input_weights, cones, rows),
            settings: settings.clone(),
            beta: None,
            model: None,
            nominal: LieEvaluator::new(&system.task.clf, dynamics),
            trim: trim.into(),
            origin: vec![0.0; trim.len()],
            decay,
            mean: vec![0.0; trim.len() + 1],
        }
    }

    /// The input that holds the goal, as far as this law knows.
    pub fn trim(&self) -> &[f64] {
        self.model.as_ref().map_or(&self.trim, |model| &model.0.trim)
    }

    pub fn v(&mut self, state: &[f64]) -> f64 {
        self.nominal.clf.at(state).0
    }

    /// Fills `step`, whose command must come in within `bounds` and the limits.
    pub fn decide(
        &mut self,
        state: &[f64],
        limits: &InputLimits,
        bounds: &InputBox,
        step: &mut Step,
    ) {
        let lie = self.nominal.lie(state);
        step.v = lie.v;
        self.decay.set(lie.derivative, self.settings.decay_rate * lie.v);
        self.mean.fill(0.0);
        let mut trim = &self.trim;
        if let Some(PreparedModel(model)) = &mut self.model {
            let beta = self.beta.unwrap_or(model.beta);
            let Prepared { predictor, certificate, .. } = &mut **model;
            let prediction = predictor.predict(state, lie.gradient);
            self.decay.add(prediction, beta);
            self.mean[..prediction.mean.len()].copy_from_slice(&prediction.mean);
            // What holds at one β holds at any smaller one.
            if let Some(certificate) =
                certificate.as_ref().filter(|c| beta <= c.beta && c.level > 0.0)
            {
                let inside = certificate.contains(state, lie.v);
                step.certificate = if inside { Certified::Inside } else { Certified::Outside };
            }
            trim = &model.trim;
        }
        let centre = if self.settings.trim == TrimChoice::Auto { trim } else { &self.origin };
        let within = |i: usize| (bounds.min[i]..=bounds.max[i]).contains(&centre[i]);
        if (0..centre.len()).all(within) && limits.rows.iter().all(|row| row.room(centre) >= 0.0) {
            step.command.copy_from_slice(centre);
        }
        let program = Program {
            cones: std::slice::from_ref(&self.decay),
            centre,
            min: &bounds.min,
            max: &bounds.max,
            rows: &limits.rows,
        };
        step.outcome = self.solver.solve(&program, &mut step.command);
        step.slack = self.decay.value(&step.command).max(0.0);
        if !step.slack.is_finite() {
            step.outcome = Outcome::SolverFailed;
        }
    }

    /// μ and σ at the last state, for `input`.
    pub fn posterior(&self, input: &[f64]) -> (f64, f64) {
        (affine(&self.mean, input), self.decay.deviation(input))
    }
}
