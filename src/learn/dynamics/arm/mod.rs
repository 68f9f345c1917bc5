//! Learns an arm in the space of its efforts, where its equation of motion is linear in the masses.

mod findings;
mod fit;
mod labels;
mod margin;
mod motion;
pub mod priors;
mod response;
mod sensing;
mod wiring;

pub use motion::{Motion, Smoother};

use super::priors::{Prior, Scaling};
use super::{Fit, time, too_short};
use crate::data::{Digest, Recording};
use crate::error::Result;
use crate::learn::Trained;
use crate::learn::checks::{Audit, Implausible, wrong_gains};
use crate::model::Model;
use crate::model::dynamics::DynamicsModel;
use crate::robot::arm::{Arm, Kind, Weight};
use crate::system::{Check, System};
use fit::ArmFit;

pub fn train(
    system: &System,
    recording: &Recording,
    digest: &Digest,
    running: Option<&Model>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Trained> {
    let (urdf, _) = system.require_arm("this learner")?;
    let start = fit::start(system, digest, urdf).ok_or_else(|| too_short(recording, digest))?;
    let mut fit = start.clone();
    progress("fitting", 0.0);
    fit.converge()?;
    progress("fitting", 0.2);
    let mut audit = Audit::new(system, digest);
    audit.swapped = wiring::suspects(&fit, &start);
    let is_timed = time(&mut fit, &start, &mut audit)?;
    progress("fitting", 0.6);
    if audit.is_sound {
        let (gravity, freed) = rayon::join(
            || system.learning.makes(Check::Gravity).then(|| wrong_gravity(&fit, urdf)).flatten(),
            || with_free_gains(&fit, &start),
        );
        let sign = || system.learning.makes(Check::Gain).then(|| wiring::reversed(&fit, &start))?;
        gravity.or_else(sign).into_iter().for_each(|fault| audit.overrule(fault));
        fit = freed.unwrap_or(fit);
    }
    if let Some((system, recording)) = audit.unsaturated(recording)? {
        return super::train(&system, &recording, running, progress);
    }
    fit.prune()?;

    let describe = |model: &mut DynamicsModel| {
        let mut warnings = findings::still_joints(urdf, digest);
        warnings.extend(margin::measure(&fit, model));
        model.structure.findings = findings::list(&fit.kind.nominal, model);
        warnings
    };
    fit.finish(recording, running, (&audit, is_timed), describe, progress)
}

/// Whether the firmware adds gravity other than as the system file says. A fit can hide either mistake
/// in the masses and the gains, and is then far off beside the data.
fn wrong_gravity(fit: &ArmFit, urdf: &Arm) -> Option<Implausible> {
    let is_claimed = urdf.firmware.is_some();
    let other = Arm { firmware: (!is_claimed).then(|| urdf.inertias.clone()), ..urdf.clone() };
    let mut rival = fit.anew(&fit::start(fit.system, fit.digest, &other)?);
    // A load of the firmware's own could stand in for much of the gravity that is in question.
    if let Some((_, places)) = rival.kind.nominal.places().find(|it| *it.0 == Kind::Firmware) {
        rival.priors[places].fill(Prior::new(1e-9, Scaling::Fixed));
    }
    rival.converge().ok()?;
    let evidence = |it: &ArmFit| Fit { spans: fit.spans.clone(), ..it.clone() }.cost_at(it.timing);
    let wins = evidence(&rival) < evidence(fit)
        && wrong_gains(fit.system, &rival.model().ok()?).is_empty()
        && fit.loses_to(&rival);
    wins.then_some(Implausible::Gravity { is_claimed })
}

/// The fit with the motors' gains left free, if it has one that is far from one, and predicts better.
fn with_free_gains<'a>(fit: &ArmFit<'a>, start: &ArmFit<'a>) -> Option<ArmFit<'a>> {
    const FAR: f64 = 0.4;
    let mut rival = fit.anew(start);
    rival.priors = priors::priors(&rival.kind.nominal, &rival.kind.settings.ratings, true);
    rival.converge().ok()?;
    let is_far = |joint: usize| rival.centre[Weight::Weakness.of(joint)].abs() > FAR;
    ((0..rival.kind.sensors.len()).any(is_far) && fit.loses_to(&rival)).then_some(rival)
}
