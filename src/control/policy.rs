//! The control law itself: from a usable state to the program's input.

use super::choice::{Choice, InputBox};
use super::guard::Guard;
use super::guidance::Guidance;
use super::prepared::{Prepared, Residual};
use super::tracking::Tracking;
use super::{Certified, Cone, Outcome, PreparedModel, Refusal, Solver, Step};
use crate::error::ensure;
use crate::robot::{Dynamics, Field, InputLimits, MAX_INPUTS, affine};
use crate::system::{Centre, ControllerSettings, GuardChoice, System, Target};
use crate::task::{LieEvaluator, Linearisation};

#[derive(Debug)]
pub struct Policy {
    pub settings: ControllerSettings,
    /// Replaces the system file's β.
    pub beta: Option<f64>,
    pub model: Option<PreparedModel>,
    pub guidance: Guidance,
    pub tracking: Tracking,
    target: Target,
    nominal: LieEvaluator,
    /// The seconds from a step to the middle of its command's effect, while there is no model.
    latency: f64,
    is_trim_given: bool,
    /// Whether the goal is the system file's, with nothing to look ahead to or to solve for.
    is_plain: bool,
    has_auto: bool,
    centre: Vec<f64>,
    decay: Cone,
    solver: Solver,
    /// b*, or zeros.
    mean: Vec<f64>,
    /// What the last step asked of V̇, besides its being negative.
    margin: f64,
    guard: Option<Guard>,
    unlearned: Unlearned,
}

/// What the guard needs of the nominal controller while a model runs.
#[derive(Debug)]
struct Unlearned {
    decay: Cone,
    trim: Vec<f64>,
    bias: Vec<f64>,
}

/// The mean dynamics of `model`, if it has learned any.
fn learned(model: &mut Option<PreparedModel>) -> Option<&mut dyn Field> {
    match &mut model.as_mut()?.0.residual {
        Residual::Dynamics(predictor) => Some(predictor),
        Residual::Decay { .. } => None,
    }
}

impl Policy {
    pub fn new(system: &System, dynamics: &Dynamics, linear: &Linearisation, latency: f64) -> Self {
        let (settings, given) = (&system.controller, &system.task.given);
        let m = linear.trim.len();
        let decay = Cone { slack_weight: settings.slack_weight, ..Cone::new(m) };
        let (cones, rows) = (std::slice::from_ref(&decay), &system.robot.limits.rows);
        let mut policy = Self {
            solver: Solver::new(settings.solver, &given.input_weights, cones, rows),
            settings: settings.clone(),
            beta: None,
            model: None,
            guidance: Guidance::new(system, linear),
            tracking: Tracking::new(system),
            target: system.learning.target,
            nominal: LieEvaluator::new(&system.task.clf, dynamics),
            latency: latency + system.period() / 2.0,
            is_trim_given: given.trim.is_some(),
            is_plain: false,
            has_auto: !given.auto.is_empty(),
            centre: vec![0.0; m],
            unlearned: Unlearned { decay: decay.clone(), trim: Vec::new(), bias: Vec::new() },
            decay,
            mean: vec![0.0; m + 1],
            margin: 0.0,
            guard: (settings.guard == GuardChoice::Auto).then(|| Guard::new(system)),
        };
        policy.swap(&mut None);
        policy.unlearned.trim.clone_from(&policy.guidance.trim);
        policy.unlearned.bias.clone_from(&policy.guidance.bias);
        policy
    }

    /// Exchanges the models, and finds the goal's equilibrium under the new one.
    pub fn swap(&mut self, model: &mut Option<PreparedModel>) {
        std::mem::swap(&mut self.model, model);
        let Self { guidance, nominal, centre, .. } = self;
        let is_fixed = self.settings.centre != Centre::Feedback && !self.has_auto;
        self.is_plain = is_fixed && learned(&mut self.model).is_none();
        centre.copy_from_slice(&guidance.anchor);
        let is_decay = self.model.is_some() && learned(&mut self.model).is_none();
        let (field, trim): (&mut dyn Field, Option<&[f64]>) =
            match self.model.as_mut().map(|model| &mut model.0.residual) {
                Some(Residual::Dynamics(predictor)) => (predictor, None),
                Some(Residual::Decay { trim, .. }) => (&mut nominal.dynamics, Some(trim)),
                None => (&mut nominal.dynamics, (self.is_trim_given || is_fixed).then_some(centre)),
            };
        guidance.adopt(field, trim, is_decay && !guidance.is_home());
        if let Some(trim) = trim.filter(|_| self.is_plain) {
            guidance.trim.copy_from_slice(trim);
        }
    }

    fn require_movable(&mut self) -> Result<(), Refusal> {
        ensure!(self.guidance.reference.motion.is_some(), Refusal::FixedLaw);
        let is_of_dynamics = if self.model.is_some() {
            learned(&mut self.model).is_some()
        } else {
            self.target == Target::Dynamics
        };
        ensure!(is_of_dynamics, Refusal::FixedModel);
        Ok(())
    }

    pub fn set_goal(&mut self, values: &[Option<f64>]) -> Result<(), Refusal> {
        self.require_movable()?;
        self.guidance.set_goal(values, &mut self.nominal.dynamics, learned(&mut self.model))
    }

    pub fn set_reference(
        &mut self,
        time: f64,
        state: &[f64],
        rate: Option<&[f64]>,
    ) -> Result<(), Refusal> {
        self.require_movable()?;
        self.guidance.set_reference(time, state, rate)
    }

    /// Why the goal can't be held, by a model of the dynamics that is sure of it.
    pub fn obstacle(&mut self) -> Option<Refusal> {
        let Residual::Dynamics(predictor) = &mut self.model.as_mut()?.0.residual else {
            return None;
        };
        let tolerances = predictor.tolerances(&self.guidance.goal, &self.guidance.trim);
        self.guidance.obstacle(predictor, |state| tolerances[state])
    }

    /// See [`Guidance::resting`].
    pub fn resting(&mut self, state: &mut [f64], input: &mut [f64]) {
        let field = learned(&mut self.model).unwrap_or(&mut self.nominal.dynamics);
        self.guidance.resting(field, state, input);
    }

    pub fn v(&mut self, state: &[f64]) -> f64 {
        self.tracking.compare(&self.guidance, state, 0.0);
        self.nominal.clf.at(&self.tracking.shifted).0
    }

    pub fn latency(&self) -> f64 {
        self.model.as_ref().map_or(self.latency, |model| model.0.latency)
    }

    /// Moves the reference on, and sets the state against it.
    #[inline]
    pub fn track(&mut self, now: f64, elapsed: f64, state: &[f64]) {
        let latency = self.latency();
        let field = learned(&mut self.model).unwrap_or(&mut self.nominal.dynamics);
        self.guidance.advance(field, now, elapsed, state);
        self.tracking.compare(&self.guidance, state, latency);
    }

    /// Writes the nominal model's input for the reference, and returns V.
    pub fn feed_forward(
        &mut self,
        now: f64,
        elapsed: f64,
        state: &[f64],
        input: &mut [f64],
    ) -> f64 {
        self.track(now, elapsed, state);
        let Self { guidance, tracking, nominal, .. } = self;
        input.copy_from_slice(&guidance.trim);
        if !guidance.reference.is_at_rest() {
            let field = nominal.dynamics.field(&tracking.reference);
            guidance.input_for(field, &tracking.rate, None, input);
        }
        nominal.clf.at(&tracking.shifted).0
    }

    /// Sets the cone and the centre at a fixed goal, and returns V.
    #[inline]
    fn hold(&mut self, state: &[f64], beta: f64) -> f64 {
        let lie = self.nominal.lie(state);
        self.margin = self.settings.decay_rate * lie.v;
        self.decay.set(lie.derivative, self.margin);
        self.mean.fill(0.0);
        if let Some(Residual::Decay { predictor, .. }) =
            self.model.as_mut().map(|model| &mut model.0.residual)
        {
            let prediction = predictor.predict(state, lie.gradient);
            self.decay.add(prediction, beta);
            self.mean[..prediction.mean.len()].copy_from_slice(&prediction.mean);
        }
        self.centre.copy_from_slice(&self.guidance.trim);
        lie.v
    }

    /// The same for a reference. V is a function of the error, so V̇ = ∇V·(ẋ − ẋ_reference).
    #[inline]
    fn follow(&mut self, beta: f64) -> f64 {
        let Self { guidance, tracking, decay, centre, mean, .. } = self;
        let LieEvaluator { clf, dynamics, rows, derivative } = &mut self.nominal;
        let (v, gradient) = clf.at(&tracking.shifted);
        let project = |field: &[f64], terms: &mut [f64]| {
            for (term, column) in terms.iter_mut().zip(field.chunks_exact(gradient.len())) {
                *term = rows.iter().map(|&i| gradient[i] * column[i]).sum();
            }
        };
        let mut field = dynamics.field(&tracking.state);
        project(field, derivative);
        let moving: f64 =
            guidance.states().iter().zip(&tracking.rate).map(|(&i, rate)| gradient[i] * rate).sum();
        self.margin = self.settings.decay_rate * v - moving;
        decay.set(derivative, self.margin);
        mean.fill(0.0);
        match self.model.as_mut().map(|model| &mut model.0.residual) {
            Some(Residual::Dynamics(predictor)) => {
                project(predictor.mean(&tracking.state, &tracking.reference), mean);
                mean.iter_mut().zip(&*derivative).for_each(|(mean, nominal)| *mean -= nominal);
                decay.add_parts(mean, predictor.spread(gradient), beta);
                field = predictor.field();
            }
            // It knows the error for the system file's goal only.
            Some(Residual::Decay { predictor, .. }) if guidance.is_home() => {
                let prediction = predictor.predict(&tracking.shifted, gradient);
                decay.add(prediction, beta);
                mean[..prediction.mean.len()].copy_from_slice(&prediction.mean);
            }
            _ => {}
        }
        if self.settings.centre == Centre::Feedback {
            guidance.input_for(field, &tracking.wanted, None, centre);
        } else {
            centre.copy_from_slice(&guidance.trim);
        }
        v
    }

    /// Fills `step`, whose command must come in within `bounds` and the limits.
    pub fn decide(
        &mut self,
        [now, elapsed]: [f64; 2],
        state: &[f64],
        limits: &InputLimits,
        bounds: &InputBox,
        step: &mut Step,
    ) {
        let beta = self.beta.or(self.model.as_ref().map(|model| model.0.beta)).unwrap_or(0.0);
        step.v = if self.is_plain {
            self.guidance.is_detached = false;
            self.hold(state, beta)
        } else {
            self.track(now, elapsed, state);
            self.follow(beta)
        };
        let latency = self.latency();
        let Self { settings, solver, decay, centre, .. } = self;
        let mut choice = Choice { settings, solver, limits, bounds };
        step.outcome = choice.make(decay, centre, latency, &mut step.command);
        step.slack = self.decay.value(&step.command).max(0.0);
        let guard = self.guard.as_ref().filter(|_| beta > 0.0 && !step.outcome.is_fault());
        let decay = self.settings.decay_rate * step.v;
        let share = guard.map_or(0.0, |guard| guard.share(&self.decay, step.v, step.slack, decay));
        if share > 0.0 {
            self.hand_over(share, limits, bounds, step);
            step.slack = self.decay.value(&step.command).max(0.0);
        }
        if !step.slack.is_finite() {
            step.outcome = Outcome::SolverFailed;
        }
        // What holds at one β holds at any smaller one.
        if let Some(Prepared { certificate: Some(certificate), .. }) =
            self.model.as_ref().map(|model| &*model.0)
            && beta <= certificate.beta
            && certificate.level > 0.0
            && (self.is_plain || self.guidance.is_home())
        {
            // The cone is the bound on V̇, plus λV.
            let bound = self.decay.value(&step.command) - self.settings.decay_rate * step.v;
            let inside = certificate.covers(state, step.v, bound);
            step.certificate = if inside { Certified::Inside } else { Certified::Outside };
        }
    }

    /// Moves the command this `share` of the way to the nominal controller's for the same reference.
    #[cold]
    fn hand_over(&mut self, share: f64, limits: &InputLimits, bounds: &InputBox, step: &mut Step) {
        let Self { settings, solver, guidance, tracking, nominal, unlearned, .. } = self;
        let m = step.command.len();
        let (centre, command) = (&mut [0.0; MAX_INPUTS][..m], &mut [0.0; MAX_INPUTS][..m]);
        if settings.centre == Centre::Feedback {
            let field = nominal.dynamics.field(&tracking.state);
            guidance.input_for(field, &tracking.wanted, Some(&unlearned.bias), centre);
        } else {
            centre.copy_from_slice(&unlearned.trim);
        }
        unlearned.decay.set(&nominal.derivative, self.margin);
        command.copy_from_slice(&step.command);
        let mut choice = Choice { settings, solver, limits, bounds };
        step.outcome = choice.make(&mut unlearned.decay, centre, self.latency, command);
        if !step.outcome.is_fault() {
            step.outcome = Outcome::Guarded;
            for (u, nominal) in step.command.iter_mut().zip(command) {
                *u = (1.0 - share) * *u + share * *nominal;
            }
        }
    }

    /// μ and σ at the last state, for `input`.
    pub fn posterior(&self, input: &[f64]) -> (f64, f64) {
        (affine(&self.mean, input), self.decay.deviation(input))
    }
}
