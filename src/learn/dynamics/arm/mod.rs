//! Learns an arm in the space of its efforts, where its equation of motion is linear in the masses.

mod findings;
mod fit;
mod gravity;
mod labels;
mod motion;
pub mod priors;
mod sensing;
mod tracking;

use super::{time, too_short};
use crate::data::{Digest, Recording};
use crate::error::Result;
use crate::learn::Trained;
use crate::learn::checks::Audit;
use crate::model::Model;
use crate::model::dynamics::DynamicsModel;
use crate::system::{Check, System};

pub fn train(
    system: &System,
    recording: &Recording,
    digest: &Digest,
    running: Option<&Model>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Trained> {
    let mut fit = fit::start(system, digest).ok_or_else(|| too_short(recording, digest))?;
    progress("fitting", 0.0);
    fit.converge()?;
    progress("fitting", 0.2);
    let mut audit = Audit::new(system, digest);
    let is_sound = audit.is_open();
    let is_timed = time(&mut fit, &mut audit)?;
    if is_sound
        && system.learning.makes(Check::Gravity)
        && let Some(fault) = gravity::fault(&fit)
    {
        audit.overrule(fault);
    }
    if let Some((system, recording)) = audit.unsaturated(recording)? {
        return super::train(&system, &recording, running, progress);
    }

    let (nominal, mut mishap) = (fit.kind.nominal, None);
    let describe = |DynamicsModel { posterior, .. }: &DynamicsModel| {
        if system.learning.makes(Check::Rehearsal) {
            mishap = tracking::mishap(&fit, &posterior.mean, running);
        }
        (findings::list(nominal, posterior), findings::still_joints(nominal, digest))
    };
    let trained = fit.finish(recording, running, (&audit, is_timed), describe, progress)?;
    Ok(Trained { mishap, ..trained })
}
