//! Learns the error in ẋ, with the physics as the prior.
//!
//! Everything that is not linear is fitted on a bounded digest of the recording. One more pass then
//! takes every label into the weights.

mod arm;
mod basis;
mod condition;
mod contest;
mod design;
mod equations;
mod examine;
mod findings;
mod fit;
mod latency;
mod learned;
mod noise;
mod priors;
mod sizes;
mod stationary;

pub use arm::priors::deviations as arm_priors;
pub use arm::{Motion, Smoother};
pub use design::STICTION;
pub use examine::{Examination, examine};
use fit::{Fit, Kind};
pub use sizes::{USUAL, usual_sizes};

use super::checks::Audit;
use super::excitation;
use super::trained::{Trained, full_basis};
use crate::data::{Digest, Event, Recording, no_labels, require_labels};
use crate::error::{Error, Result, require};
use crate::model::Model;
use crate::model::dynamics::{DynamicsModel, Regressors};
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
    let mut fit =
        equations::start(system, &digest, &physics).ok_or_else(|| too_short(recording, &digest))?;
    let start = fit.clone();

    progress("fitting", 0.0);
    fit.converge()?;
    let design = fit.design();
    let samples: Vec<_> =
        design.states.iter().zip(&design.inputs).map(|(x, y)| (&x[..], &y[1..])).collect();
    let mut warnings = excitation::warnings(system, &samples);
    progress("fitting", 0.2);
    let mut audit = Audit::new(system, &digest);
    let is_timed = time(&mut fit, &start, &mut audit)?;
    if let Some((system, recording)) = audit.unsaturated(recording)? {
        return train(&system, &recording, running, progress);
    }
    progress("fitting", 0.6);
    if system.learning.stationary {
        stationary::select(&mut fit)?;
    }
    if fit.timing != start.timing && !fit.kind.components.is_empty() {
        latency::polish(&mut fit)?;
    }
    let describe = |model: &mut DynamicsModel| {
        let (usual, points) = (&model.structure.support[0], model.structure.basis_points());
        warnings.extend(full_basis(points, stationary::allowed(&fit)));
        model.structure.findings =
            findings::list(&system.robot, &physics, model, usual, &fit.kind.sizes);
        warnings
    };
    fit.finish(recording, running, (&audit, is_timed), describe, progress)
}

/// For a recording that has steps, and no label.
fn too_short(recording: &Recording, digest: &Digest) -> Error {
    let reason =
        "no stretch is longer than the input delay and the label window, with finite rates";
    no_labels(
        &recording.dropped.clone().into_iter().chain([(reason.into(), digest.steps)]).collect(),
    )
}

/// Finds the latency, and then makes the checks that need it. Returns whether it was sought. `fit` has
/// converged from `start`.
fn time<'a, K: Kind>(fit: &mut Fit<'a, K>, start: &Fit<'a, K>, audit: &mut Audit) -> Result<bool> {
    audit.probe_wiring(&|edit| fit.loses_to_edit(start, edit));
    // Under pure feedback, a delay can't be told from an error in the dynamics.
    let is_timed = audit.is_excited && fit.longest > fit.timing.delay + fit.digest.period;
    if is_timed {
        latency::search(fit)?;
    }
    fit.history = fit.timing.delay;
    fit.converge()?;
    if audit.is_open() {
        let stray = is_timed.then(|| examine::stray(fit)).flatten();
        audit.probe(&fit.model()?, fit.timing, stray, &|edit| fit.loses_to_edit(start, edit));
    }
    Ok(is_timed)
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
