//! Learns the error in ẋ, with the physics as the prior.
//!
//! Everything that is not linear is fitted on a bounded digest of the recording. One more pass then
//! takes every label into the weights.

mod arm;
mod basis;
mod condition;
mod design;
mod examine;
mod findings;
mod fit;
mod latency;
mod learned;
mod noise;
mod priors;
mod stationary;

pub use arm::priors::deviations as arm_priors;
pub use examine::{Examination, examine};
use fit::Fit;
use latency::Timed;
use learned::Learned;

use super::checks::Audit;
use super::excitation;
use super::trained::{Trained, full_basis};
use crate::data::{
    Digest, Event, Recording, Timing, longest_delay, no_labels, quiet_window, require_labels,
};
use crate::error::{Error, Result, require};
use crate::model::dynamics::{DynamicsModel, Regressors, Structure};
use crate::model::{Model, support};
use crate::robot::Physics;
use crate::system::System;

/// The seconds that a label spans: short beside the dither's hold, and long enough that a small
/// error in the delay changes it little.
const WINDOW: f64 = 0.03;
/// A window is not allowed to leave fewer labels than this.
const FEWEST_LABELS: f64 = 100.0;

/// The validation compares with `running`, if there is one. `progress` hears a stage's name and
/// the share of it that is done. The same recording always gives the same model.
pub fn train(
    system: &System,
    recording: &Recording,
    running: Option<&Model>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Trained> {
    progress("labelling", 0.0);
    let digest = Digest::of(system, recording)?;
    let mut is_labelled = false;
    if digest.steps == 0 {
        recording.replay(|event| is_labelled |= matches!(event, Event::Labelled { .. }))?;
    }
    require!(
        !is_labelled,
        "rows that are labelled with `z` hold no rates: give a raw log with times, or set `learning.target: decay`"
    );
    require_labels(digest.steps, &recording.dropped)?;
    if system.arm.is_some() {
        return arm::train(system, recording, &digest, running, progress);
    }
    let physics = physics(system, &digest)?;
    let (mut fit, longest) =
        start(system, &digest, &physics).ok_or_else(|| too_short(recording, &digest))?;

    let (timing, history) = (fit.timing, fit.history);
    progress("fitting", 0.0);
    fit.converge()?;
    let design = fit.design();
    let samples: Vec<_> =
        design.states.iter().zip(&design.inputs).map(|(x, y)| (&x[..], &y[1..])).collect();
    let weak = excitation::warnings(system, &samples);
    progress("fitting", 0.2);
    let mut audit = Audit::new(system, &digest);
    let is_timed = time(&mut fit, &mut audit, longest)?;
    if let Some((system, recording)) = audit.unsaturated(recording)? {
        return train(&system, &recording, running, progress);
    }
    progress("fitting", 0.6);
    if system.learning.stationary {
        stationary::select(&mut fit)?;
    }
    if fit.timing != timing && !fit.components.is_empty() {
        latency::polish(&mut fit, longest)?;
    }
    let conditioned =
        condition::condition(&fit, recording, &mut |share| progress("conditioning", share))?;
    require_labels(conditioned.labels, &conditioned.dropped)?;

    let structure = fit.structure(&fit.design().states);
    let mut learned = DynamicsModel { structure, posterior: conditioned.posterior.clone() };
    let mut findings = findings::list(
        &system.robot,
        &physics,
        &learned,
        &learned.structure.support[0],
        &fit.sizes,
    );
    if is_timed {
        let history = history.max(fit.timing.delay);
        findings.push(latency::finding(&Fit { history, ..fit.clone() }, timing, longest));
    }
    learned.structure.findings = findings;
    let mut warnings = weak;
    warnings.extend(full_basis(learned.structure.basis_points(), stationary::allowed(&fit)));
    let Fit { timing, cost, .. } = fit;
    let learned = Learned {
        structure: learned.structure,
        conditioned,
        timing,
        cost,
        states: design.states,
        warnings,
    };
    learned.validate(system, recording, running, &audit)
}

/// For a recording that has steps, and no label.
fn too_short(recording: &Recording, digest: &Digest) -> Error {
    let reason =
        "no stretch is longer than the input delay and the label window, with finite rates";
    no_labels(
        &recording.dropped.clone().into_iter().chain([(reason.into(), digest.steps)]).collect(),
    )
}

/// The timing to start from, and the longest latency to look for. `window` is for a file that gives none.
fn first_timing(system: &System, digest: &Digest, window: impl FnOnce() -> f64) -> (Timing, f64) {
    let delay = system.learning.input_delay.unwrap_or(0.0);
    let timing =
        Timing { delay, lag: 0.0, window: system.learning.label_window.unwrap_or_else(window) };
    (timing, delay + longest_delay(digest.period).min(digest.longest() / 3.0))
}

/// The fit at the nominal model, and the longest latency to look for. `None` if there is no label.
fn start<'a>(
    system: &'a System,
    digest: &'a Digest,
    physics: &'a Physics,
) -> Option<(Fit<'a>, f64)> {
    let (timing, longest) = first_timing(system, digest, || {
        let delay = system.learning.input_delay.unwrap_or(0.0);
        quiet_window(system, digest, delay).unwrap_or_else(|| affordable_window(digest, WINDOW))
    });
    let history = system.learning.input_delay.unwrap_or(longest);
    Some((Fit::new(system, digest, physics, timing, history)?, longest))
}

/// Finds the latency, and then makes the checks that need it. Returns whether it was sought.
fn time(fit: &mut impl Timed, audit: &mut Audit, longest: f64) -> Result<bool> {
    // Under pure feedback, a delay can't be told from an error in the dynamics.
    let is_timed = audit.is_excited && longest > fit.timing().delay + fit.context().1.period;
    if is_timed {
        latency::search(fit, longest)?;
    }
    fit.set_history(fit.timing().delay);
    fit.converge()?;
    if audit.is_open() {
        let stray = is_timed.then(|| examine::stray(fit, longest)).flatten();
        audit.probe(&fit.model()?, fit.timing(), stray);
    }
    Ok(is_timed)
}

impl Fit<'_> {
    /// `states` are those of the data.
    fn structure(&self, states: &[Vec<f64>]) -> Structure {
        Structure {
            arm: None,
            terms: self.physics.terms.clone(),
            centre: self.centre.clone(),
            priors: self.priors.deviations(),
            widths: self.widths.clone(),
            expansion: self.expansion.clone(),
            components: self.components.clone(),
            noise: self.noise.clone(),
            input_lag: self.timing.lag,
            findings: Vec::new(),
            support: support::spread(states),
        }
    }
}

/// The robot's terms, without those that are not finite where the nominal model is.
fn physics(system: &System, digest: &Digest) -> Result<Physics> {
    let mut physics = Physics::new(&system.robot, &system.learning.terms)?;
    let expansion = physics.expand(&[], &vec![1.0; system.robot.states.len()]);
    let mut regressors = Regressors::new(&expansion, physics.terms.len(), &[], false);
    let mut frozen = vec![false; physics.terms.len()];
    for state in digest.states() {
        regressors.evaluate(state, state);
        if regressors.field.iter().all(|value| value.is_finite()) {
            for (entry, value) in regressors.entries.iter().zip(&regressors.values) {
                frozen[entry.weight] |= !value.is_finite();
            }
        }
    }
    physics.freeze(|weight| frozen[weight]);
    Ok(physics)
}

/// The whole steps nearest to `seconds`, or fewer in a short log. Zero stands for one step.
fn affordable_window(digest: &Digest, seconds: f64) -> f64 {
    let steps = digest.steps as f64;
    let affordable = (steps / FEWEST_LABELS).min(steps / digest.unbroken.max(1) as f64 / 4.0);
    let length = (seconds / digest.period).min(affordable).round();
    if length >= 2.0 { length * digest.period } else { 0.0 }
}
