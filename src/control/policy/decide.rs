//! One step of the law: the cone and its centre, the program, and the guard.

use super::Policy;
use crate::control::choice::{Choice, InputBox};
use crate::control::prepared::{Origin, Prepared, Residual};
use crate::control::reference::Mode;
use crate::control::{Certified, Outcome, Step};
use crate::robot::{InputLimits, MAX_INPUTS, MAX_STATES, affine};
use crate::system::Centre;
use crate::task::LieEvaluator;

impl Policy {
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
        self.centre.copy_from_slice(&self.generator.trim);
        lie.v
    }

    /// The same for a reference. V is a function of the error, so V̇ = ∇V·(ẋ − ẋ_reference).
    #[inline]
    fn follow(&mut self, beta: f64) -> f64 {
        let Self { generator, tracking, decay, centre, mean, .. } = self;
        let LieEvaluator { clf, dynamics, rows, derivative } = &mut self.nominal;
        let (v, gradient) = clf.at(&tracking.shifted);
        let project = |field: &[f64], terms: &mut [f64]| {
            for (term, column) in terms.iter_mut().zip(field.chunks_exact(gradient.len())) {
                *term = rows.iter().map(|&i| gradient[i] * column[i]).sum();
            }
        };
        let mut field = dynamics.field(&tracking.state);
        project(field, derivative);
        let moving: f64 = generator
            .states()
            .iter()
            .zip(&tracking.rate)
            .map(|(&i, rate)| gradient[i] * rate)
            .sum();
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
            Some(Residual::Decay { predictor, .. }) if generator.is_home() => {
                let prediction = predictor.predict(&tracking.shifted, gradient);
                decay.add(prediction, beta);
                mean[..prediction.mean.len()].copy_from_slice(&prediction.mean);
            }
            _ => {}
        }
        if self.settings.centre == Centre::Feedback {
            generator.input_for(field, &tracking.wanted, None, centre);
        } else {
            centre.copy_from_slice(&generator.trim);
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
        let beta = self.beta();
        step.v = if self.is_plain {
            self.generator.mode = Mode::Goal;
            self.hold(state, beta)
        } else {
            self.track(now, elapsed, state);
            self.follow(beta)
        };
        let latency = self.worst_latency();
        let Self { settings, solver, decay, centre, .. } = self;
        let mut choice = Choice { settings, solver, limits, bounds };
        step.outcome = choice.make(decay, centre, latency, &mut step.command);
        step.slack = self.decay.value(&step.command).max(0.0);
        // A prior's doubt is the nominal controller's own, so there is nothing to hand over to.
        let has_rival = beta > 0.0 && !matches!(self.origin(), Origin::Prior { .. });
        let guard = self.guard.as_ref().filter(|_| has_rival && !step.outcome.is_fault());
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
            && (self.is_plain || self.generator.is_home())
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
        let m = step.command.len();
        let load = self.adapted_load();
        let Self { settings, solver, generator, tracking, nominal, unlearned, .. } = self;
        let (centre, command) = (&mut [0.0; MAX_INPUTS][..m], &mut [0.0; MAX_INPUTS][..m]);
        if settings.centre == Centre::Feedback {
            let field = nominal.dynamics.field(&tracking.state);
            generator.input_for(field, &tracking.wanted, Some(&unlearned.bias), centre);
        } else {
            centre.copy_from_slice(&unlearned.trim);
        }
        unlearned.decay.set(&nominal.derivative, self.margin);
        command.copy_from_slice(&step.command);
        let mut choice = Choice { settings, solver, limits, bounds };
        step.outcome = choice.make(&mut unlearned.decay, centre, self.latency, command);
        if !step.outcome.is_fault() {
            step.outcome = Outcome::Guarded;
            if let Some(load) = load {
                for (j, u) in command.iter_mut().enumerate() {
                    *u = (*u + load[j]).max(bounds.min[j]).min(bounds.max[j]);
                }
                limits.confine(command);
            }
            for (u, nominal) in step.command.iter_mut().zip(command) {
                *u = (1.0 - share) * *u + share * *nominal;
            }
        }
    }

    /// What a model that adapts adds to the nominal trim, while the robot rests and so bears that out.
    /// A new load leaves the gain in doubt, and to drop it in each guarded step would leave an offset.
    fn adapted_load(&mut self) -> Option<[f64; MAX_INPUTS]> {
        (self.origin() == Origin::Adapted { is_settled: true }).then_some(())?;
        let Self { generator, nominal, unlearned, .. } = self;
        let (mut load, inputs) = ([0.0; MAX_INPUTS], generator.trim.len());
        let still = &[0.0; MAX_STATES][..generator.states().len()];
        let field = nominal.dynamics.field(&generator.goal);
        generator.input_for(field, still, Some(&unlearned.bias), &mut load[..inputs]);
        load.iter_mut().zip(&generator.trim).for_each(|(nominal, trim)| *nominal = trim - *nominal);
        load.iter().all(|it| it.is_finite()).then_some(load)
    }

    /// μ and σ at the last state, for `input`.
    pub fn posterior(&self, input: &[f64]) -> (f64, f64) {
        (affine(&self.mean, input), self.decay.deviation(input))
    }
}
