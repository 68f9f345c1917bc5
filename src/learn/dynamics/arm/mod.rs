//! Learns an arm in the space of its efforts, where its equation of motion is linear in the masses.

mod findings;
mod fit;
mod gravity;
mod labels;
mod motion;
pub mod priors;
mod sensing;
mod tracking;

use fit::ArmFit;
use labels::{EffortLabels, weights_of};
use sensing::SensorNoise;

use super::condition::{Moments, Sums, Tally, Whitener, pass};
use super::latency::{self, Timed};
use super::{Learned, first_timing, time, too_short};
use crate::data::{Digest, Recording, Window, require_labels};
use crate::error::Result;
use crate::learn::Trained;
use crate::learn::checks::Audit;
use crate::model::Model;
use crate::system::{Check, System};

pub fn train(
    system: &System,
    recording: &Recording,
    digest: &Digest,
    running: Option<&Model>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Trained> {
    let (nominal, _) = system.require_arm("training an arm")?;
    let sensors = SensorNoise::measure(system, digest);
    let (given, longest) =
        first_timing(system, digest, || sensing::window(system, digest, nominal, &sensors));
    let history = system.learning.input_delay.unwrap_or(longest);
    let mut fit = ArmFit::new(system, digest, &sensors, given, history)
        .ok_or_else(|| too_short(recording, digest))?;
    progress("fitting", 0.0);
    fit.converge()?;
    progress("fitting", 0.2);
    let mut audit = Audit::new(system, digest);
    let is_sound = audit.is_open();
    let is_timed = time(&mut fit, &mut audit, longest)?;
    if is_sound
        && system.learning.makes(Check::Gravity)
        && let Some(fault) = gravity::fault(&fit)
    {
        audit.overrule(fault);
    }
    if let Some((system, recording)) = audit.unsaturated(recording)? {
        return super::train(&system, &recording, running, progress);
    }

    let weights: Vec<_> =
        (0..nominal.joints.len()).map(|joint| weights_of(nominal, joint)).collect();
    let tally =
        || Efforts { labels: fit.labeller(), whiteners: Whitener::all(&weights, &fit.noise) };
    let sums = Sums {
        weights: &weights,
        size: nominal.weights(),
        posterior: &|normal| fit.consistent(normal),
    };
    let conditioned =
        pass((system, recording), (fit.timing, digest.period), &tally, &sums, &mut |share| {
            progress("conditioning", share)
        })?;

    require_labels(conditioned.labels, &conditioned.dropped)?;
    let mean = &conditioned.posterior.mean;
    let (mut structure, states) = fit.structure(mean)?;
    structure.findings = findings::list(nominal, &conditioned.posterior);
    if is_timed {
        let mut around = fit.clone();
        around.set_history(history.max(fit.timing.delay));
        structure.findings.push(latency::finding(&around, given, longest));
    }
    let mishap =
        tracking::mishap(&fit, mean, running).filter(|_| system.learning.makes(Check::Rehearsal));
    let warnings = findings::still_joints(nominal, digest);
    let ArmFit { timing, cost, .. } = fit;
    let learned = Learned { structure, conditioned, timing, cost, states, warnings };
    Ok(Trained { mishap, ..learned.validate(system, recording, running, &audit)? })
}

struct Efforts {
    labels: EffortLabels,
    whiteners: Vec<Whitener>,
}

impl Tally for Efforts {
    fn add(&mut self, window: &Window, sums: &mut [Moments]) -> Option<bool> {
        let mut is_gross = false;
        for ((balance, whitener), moments) in
            self.labels.of(window)?.iter_mut().zip(&mut self.whiteners).zip(sums)
        {
            let residual = balance.column[balance.weights.len()];
            is_gross |= whitener.add(balance.conditions, residual, &mut balance.column, moments);
        }
        Some(is_gross)
    }

    fn not_finite(&self) -> u64 {
        self.labels.not_finite
    }
}
