//! What the control law works with: the model in use, the goal and the reference.

mod decide;

use super::guard::Guard;
use super::prepared::{Origin, Residual};
use super::reference::{Generator, Tracking};
use super::{Cone, PreparedModel, Refusal, Solver};
use crate::error::ensure;
use crate::robot::{Dynamics, Field};
use crate::system::{Centre, ControllerSettings, GuardChoice, System, Target};
use crate::task::{LieEvaluator, Linearisation};

#[derive(Debug)]
pub struct Policy {
    pub settings: ControllerSettings,
    /// Replaces the system file's β.
    pub beta: Option<f64>,
    pub model: Option<PreparedModel>,
    pub generator: Generator,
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
    Some(model.as_mut()?.0.dynamics()?.0)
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
            generator: Generator::new(system, linear),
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
        policy.unlearned.trim.clone_from(&policy.generator.trim);
        policy.unlearned.bias.clone_from(&policy.generator.bias);
        policy
    }

    /// Exchanges the models, and finds the goal's equilibrium under the new one.
    pub fn swap(&mut self, model: &mut Option<PreparedModel>) {
        std::mem::swap(&mut self.model, model);
        let is_adapted = self.is_adapted();
        let Self { generator, nominal, centre, .. } = self;
        let is_fixed = self.settings.centre != Centre::Feedback && !self.has_auto;
        self.is_plain = is_fixed && learned(&mut self.model).is_none();
        centre.copy_from_slice(&generator.anchor);
        let is_decay = self.model.is_some() && learned(&mut self.model).is_none();
        let (field, trim): (&mut dyn Field, Option<&[f64]>) =
            match self.model.as_mut().map(|model| &mut model.0.residual) {
                Some(Residual::Dynamics(predictor)) => (predictor, None),
                Some(Residual::Decay { trim, .. }) => (&mut nominal.dynamics, Some(trim)),
                None => (&mut nominal.dynamics, (self.is_trim_given || is_fixed).then_some(centre)),
            };
        if is_adapted {
            return generator.keep_up(field);
        }
        generator.adopt(field, trim, is_decay && !generator.is_home());
        if let Some(trim) = trim.filter(|_| self.is_plain) {
            generator.trim.copy_from_slice(trim);
        }
    }

    fn require_movable(&mut self) -> Result<(), Refusal> {
        ensure!(self.generator.reference.motion.is_some(), Refusal::FixedLaw);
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
        self.generator.set_goal(values, &mut self.nominal.dynamics, learned(&mut self.model))
    }

    pub fn set_reference(
        &mut self,
        time: f64,
        state: &[f64],
        rate: Option<&[f64]>,
    ) -> Result<(), Refusal> {
        self.require_movable()?;
        self.generator.set_reference(time, state, rate)
    }

    pub fn go_home(&mut self) {
        let field = learned(&mut self.model).unwrap_or(&mut self.nominal.dynamics);
        self.generator.go_home(field);
    }

    /// Why the goal can't be held, by a model of the dynamics that is sure of it.
    pub fn obstacle(&mut self) -> Option<Refusal> {
        let Residual::Dynamics(predictor) = &mut self.model.as_mut()?.0.residual else {
            return None;
        };
        let tolerances = predictor.tolerances(&self.generator.goal, &self.generator.trim);
        self.generator.obstacle(predictor, |state| tolerances[state])
    }

    /// See [`Generator::resting`].
    pub fn resting(&mut self, state: &mut [f64], input: &mut [f64]) {
        let field = learned(&mut self.model).unwrap_or(&mut self.nominal.dynamics);
        self.generator.resting(field, state, input);
    }

    pub fn v(&mut self, state: &[f64]) -> f64 {
        self.tracking.shift(&self.generator, state);
        self.nominal.clf.at(&self.tracking.shifted).0
    }

    #[inline]
    pub fn beta(&self) -> f64 {
        self.beta.or(self.model.as_ref().map(|model| model.0.beta)).unwrap_or(0.0)
    }

    pub fn latency(&self) -> f64 {
        self.model.as_ref().map_or(self.latency, |model| model.0.latency)
    }

    fn origin(&self) -> Origin {
        self.model.as_ref().map_or(Origin::Trained, |model| model.0.origin)
    }

    pub fn is_adapted(&self) -> bool {
        self.origin() != Origin::Trained
    }

    /// The latency that limits the cone's gain. With much doubt and no measure of it, no margin is
    /// known to be spare.
    pub fn worst_latency(&self) -> f64 {
        if self.origin() == (Origin::Prior { is_timed: false }) { f64::MAX } else { self.latency() }
    }

    /// Moves the reference on, and sets the state against it.
    #[inline]
    pub fn track(&mut self, now: f64, elapsed: f64, state: &[f64]) {
        let latency = self.latency();
        let field = learned(&mut self.model).unwrap_or(&mut self.nominal.dynamics);
        self.generator.advance(field, now, elapsed, state);
        self.tracking.compare(&self.generator, state, latency);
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
        let Self { generator, tracking, nominal, .. } = self;
        input.copy_from_slice(&generator.trim);
        if !generator.reference.is_at_rest() {
            let field = nominal.dynamics.field(&tracking.reference);
            generator.input_for(field, &tracking.rate, None, input);
        }
        nominal.clf.at(&tracking.shifted).0
    }
}
