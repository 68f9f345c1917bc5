//! The law for a robot from equations: the paper's program, at a goal that may move.
//!
//! V is a function of the error, so V̇ = ∇V·(ẋ − ẋ_reference). The cost is centred on the input that
//! gives the reference's rate plus the CLF's smooth feedback.

use super::Situation;
use super::guard::Guard;
use crate::control::Origin;
use crate::control::reference::Generator;
use crate::control::{Certified, Outcome, Step};
use crate::paper;
use crate::robot::{Dynamics, MAX_INPUTS, MAX_STATES, affine};
use crate::solver::{Cone, Solver};
use crate::system::{Centre, GuardChoice, System};
use crate::task::LieEvaluator;

#[derive(Debug)]
pub struct EquationLaw {
    nominal: LieEvaluator,
    solver: Solver,
    decay: Cone,
    centre: Vec<f64>,
    /// μ's coefficients in [1, u].
    mean: Vec<f64>,
    guard: Option<Guard>,
    /// For the guard, the nominal controller's cone, trim and bias.
    unlearned: (Cone, Vec<f64>, Vec<f64>),
}

impl EquationLaw {
    /// `generator` has no model yet.
    pub fn new(system: &System, dynamics: &Dynamics, generator: &Generator) -> Self {
        let (settings, m) = (&system.controller, system.robot.inputs.len());
        let decay = Cone { slack_weight: settings.slack_weight, ..Cone::new(m) };
        let (cones, rows) = (std::slice::from_ref(&decay), &system.robot.limits.rows);
        Self {
            nominal: LieEvaluator::new(&system.task.clf, dynamics),
            solver: Solver::new(settings.solver, &system.task.given.input_weights, cones, rows),
            centre: vec![0.0; m],
            mean: vec![0.0; m + 1],
            guard: (settings.guard == GuardChoice::Auto).then(|| Guard::new(system)),
            unlearned: (decay.clone(), generator.trim.clone(), generator.bias.clone()),
            decay,
        }
    }

    #[inline]
    pub fn decide(&mut self, mut now: Situation, step: &mut Step) {
        let (settings, beta) = (now.settings, now.local.model.beta());
        // A model of the decay knows the error for the system file's goal only.
        let is_home = now.generator.is_fixed || now.generator.is_home();
        let error = now.local.model.decay_error().filter(|_| is_home);
        let margin = if now.generator.is_fixed || error.is_some() {
            let (models, rates) = ((&mut self.nominal, error), [settings.decay_rate, beta]);
            step.v = paper::constrain(models, now.state, rates, &mut self.decay, &mut self.mean);
            settings.decay_rate * step.v
        } else {
            self.follow(&mut now)
        };
        if settings.centre == Centre::Feedback {
            let wanted = &wanted(&now)[..now.tracking.wanted.len()];
            now.generator.input_for(&now.local.field, wanted, None, &mut self.centre);
        } else {
            self.centre.copy_from_slice(&now.generator.trim);
        }

        let (given, model) = ((settings, now.limits, now.bounds), &now.local.model);
        let (Self { solver, decay, centre, .. }, latency) = (&mut *self, model.worst_latency());
        step.outcome = solver.choose(given, decay, centre, latency, &mut step.command).into();
        step.slack = self.decay.value(&step.command).max(0.0);
        // A prior's doubt is the nominal controller's own, so there is nothing to hand over to.
        let has_rival = beta > 0.0 && !matches!(model.origin(), Origin::Prior { .. });
        let guard = self.guard.as_ref().filter(|_| has_rival && !step.outcome.is_fault());
        let decay = settings.decay_rate * step.v;
        let share = guard.map_or(0.0, |guard| guard.share(&self.decay, step.v, step.slack, decay));
        if share > 0.0 {
            self.hand_over(share, margin, &mut now, step);
            step.slack = self.decay.value(&step.command).max(0.0);
        }
        if !step.slack.is_finite() {
            step.outcome = Outcome::SolverFailed;
        }
        // What holds at one β holds at any smaller one.
        let learned = now.local.model.learned.as_ref().filter(|_| is_home);
        if let Some(certificate) = learned.and_then(|model| model.0.certificate.as_ref())
            && beta <= certificate.beta
            && certificate.level > 0.0
        {
            // The cone is the bound on V̇, plus λV.
            let inside =
                certificate.covers(now.state, step.v, self.decay.value(&step.command) - decay);
            step.certificate = if inside { Certified::Inside } else { Certified::Outside };
        }
    }

    /// Sets the cone for the reference, and returns what it asks of the nominal V̇ besides its being
    /// negative.
    #[inline]
    fn follow(&mut self, now: &mut Situation) -> f64 {
        let Self { nominal: LieEvaluator { dynamics, rows, derivative, .. }, decay, mean, .. } =
            self;
        let (tracking, gradient) = (now.tracking, &now.tracking.gradient);
        let project = |field: &[f64], terms: &mut [f64]| {
            for (term, column) in terms.iter_mut().zip(field.chunks_exact(gradient.len())) {
                *term = rows.iter().map(|&i| gradient[i] * column[i]).sum();
            }
        };
        let rates = now.generator.states().iter().zip(&tracking.rate);
        let moving: f64 = rates.map(|(&i, rate)| gradient[i] * (rate + now.observer.load[i])).sum();
        let (margin, beta) =
            (now.settings.decay_rate * tracking.v - moving, now.local.model.beta());
        project(&now.local.field, derivative);
        decay.set(derivative, margin);
        mean.copy_from_slice(derivative);
        if let Some(predictor) = now.local.model.predictor() {
            decay.add_parts(&[], predictor.spread(gradient), beta);
            project(dynamics.field(&now.tracking.ahead), derivative);
        }
        mean.iter_mut().zip(&*derivative).for_each(|(mean, nominal)| *mean -= nominal);
        margin
    }

    /// Moves the command this `share` of the way to the nominal controller's for the same reference.
    #[cold]
    fn hand_over(&mut self, share: f64, margin: f64, now: &mut Situation, step: &mut Step) {
        let Situation { settings, limits, bounds, tracking, .. } = *now;
        let (Self { solver, nominal, unlearned: (decay, trim, bias), .. }, m) =
            (self, step.command.len());
        let (centre, command) = (&mut [0.0; MAX_INPUTS][..m], &mut [0.0; MAX_INPUTS][..m]);
        centre.copy_from_slice(trim);
        if settings.centre == Centre::Feedback {
            let field = nominal.dynamics.field(&now.tracking.ahead);
            let wanted = wanted(now);
            now.generator.input_for(field, &wanted[..tracking.wanted.len()], Some(bias), centre);
            // The observer must hear which model the command rests on, or it would not take up what
            // the nominal one lacks.
            now.local.blend(field, share);
        }
        decay.set(&nominal.derivative, margin);
        command.copy_from_slice(&step.command);
        let (given, latency) = ((settings, limits, bounds), now.local.model.nominal_latency);
        step.outcome = solver.choose(given, decay, centre, latency, command).into();
        if !step.outcome.is_fault() {
            step.outcome = Outcome::Guarded;
            for (u, nominal) in step.command.iter_mut().zip(command) {
                *u = (1.0 - share) * *u + share * *nominal;
            }
        }
    }

    pub fn posterior(&self, input: &[f64]) -> (f64, f64) {
        (affine(&self.mean, input), self.decay.deviation(input))
    }
}

/// The rate that the input should give, over the states with a goal.
#[inline]
fn wanted(now: &Situation) -> [f64; MAX_STATES] {
    let mut wanted = [0.0; MAX_STATES];
    for (k, &i) in now.generator.states().iter().enumerate() {
        wanted[k] = now.tracking.wanted[k] + now.observer.load[i];
    }
    wanted
}
