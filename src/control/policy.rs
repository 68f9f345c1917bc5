//! The control law itself: from a usable state to the program's input.

use super::{Certified, DecayConstraint, Law, Learned, Outcome, Program, Step};
use crate::system::{ControllerSettings, Evaluator, InputLimits, System, TrimChoice, affine};

/// The range that each input may take in this step.
#[derive(Debug, Clone)]
pub struct Reach {
    pub min: Vec<f64>,
    pub max: Vec<f64>,
}

#[derive(Debug)]
pub struct Policy {
    pub settings: ControllerSettings,
    /// Replaces the system file's β.
    pub beta: Option<f64>,
    pub learned: Option<Box<Learned>>,
    law: Law,
    dynamics: Evaluator,
    /// The trim of `dynamics`.
    trim: Vec<f64>,
    origin: Vec<f64>,
    pub constraint: DecayConstraint,
    /// b*, or zeros.
    mean: Vec<f64>,
}

impl Policy {
    pub fn new(system: &System, law: Law) -> Self {
        let dynamics =
            if law == Law::Plant { &system.simulation.plant.dynamics } else { &system.nominal };
        let m = system.inputs.len();
        Self {
            settings: system.controller.clone(),
            beta: None,
            learned: None,
            law,
            dynamics: dynamics.evaluator(),
            trim: dynamics.trim.clone(),
            origin: vec![0.0; m],
            constraint: DecayConstraint::new(m),
            mean: vec![0.0; m + 1],
        }
    }

    pub fn law(&self) -> Law {
        self.law
    }

    /// The model, if the law uses one.
    pub fn model(&self) -> Option<&Learned> {
        self.learned.as_deref().filter(|_| self.law.learns())
    }

    /// The input that holds the goal, as far as this law knows.
    pub fn trim(&self) -> &[f64] {
        self.model().map_or(&self.trim, |learned| &learned.trim)
    }

    pub fn v(&mut self, state: &[f64]) -> f64 {
        self.dynamics.lie(state).v
    }

    /// Fills `step`, whose command must come in within `reach` and the limits.
    pub fn decide(&mut self, state: &[f64], limits: &InputLimits, reach: &Reach, step: &mut Step) {
        let lie = self.dynamics.lie(state);
        step.v = lie.v;
        self.constraint.set(lie.derivative, self.settings.decay_rate * lie.v);
        self.mean.fill(0.0);
        if let Some(learned) = self.learned.as_deref_mut().filter(|_| self.law.learns()) {
            let beta = self.beta.unwrap_or(learned.beta);
            let prediction = learned.predict(state, &lie);
            self.constraint.add(prediction, beta);
            self.mean[..prediction.mean.len()].copy_from_slice(&prediction.mean);
            // What holds at one β holds at any smaller one.
            if let Some(certificate) =
                learned.certificate.as_ref().filter(|c| beta <= c.beta && c.level > 0.0)
            {
                let inside = certificate.contains(state, lie.v);
                step.certificate = if inside { Certified::Inside } else { Certified::Outside };
            }
        }
        let centre =
            if self.settings.trim == TrimChoice::Auto { self.trim() } else { &self.origin };
        let within = |i: usize| (reach.min[i]..=reach.max[i]).contains(&centre[i]);
        if (0..centre.len()).all(within) && limits.rows.iter().all(|row| row.room(centre) >= 0.0) {
            step.command.copy_from_slice(centre);
        }
        let program = Program {
            constraint: &self.constraint,
            centre,
            slack_weight: self.settings.slack_weight,
            min: &reach.min,
            max: &reach.max,
            rows: &limits.rows,
        };
        step.outcome = program.solve(self.settings.solver, &mut step.command);
        step.slack = self.constraint.value(&step.command).max(0.0);
        if !step.slack.is_finite() {
            step.outcome = Outcome::SolverFailed;
        }
    }

    /// μ and σ at the last state, for `input`.
    pub fn posterior(&self, input: &[f64]) -> (f64, f64) {
        (affine(&self.mean, input), self.constraint.deviation(input))
    }
}
