//! Learns an arm in the space of its efforts, where its equation of motion is linear in the masses.

mod findings;
mod fit;
mod labels;
mod priors;

use fit::ArmFit;
use labels::{EffortLabels, weights_of};

use super::condition::{Moments, Sums, Tally, filters, pass};
use super::design::{Design, Row};
use super::fit::singular;
use super::latency::{self, Timed};
use super::noise::{self, Filter};
use super::{Learned, first_timing, too_short};
use crate::data::{Digest, Recording, Window};
use crate::error::Result;
use crate::gp::{NormalEquations, WeightPosterior};
use crate::learn::account::require_labels;
use crate::learn::checks::Audit;
use crate::learn::consistency::project;
use crate::learn::train::Trained;
use crate::model::dynamics::{RateLabeller, RateNoise, Structure};
use crate::model::{Model, support};
use crate::system::System;

pub fn train(
    system: &System,
    recording: &Recording,
    digest: &Digest,
    running: Option<&Model>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Trained> {
    let (given, longest) = first_timing(system, digest);
    let history = system.learning.input_delay.unwrap_or(longest);
    let mut fit =
        ArmFit::new(system, digest, given, history).ok_or_else(|| too_short(recording, digest))?;
    progress("fitting", 0.0);
    fit.converge()?;
    progress("fitting", 0.2);
    let audit = Audit::new(system, digest);
    let mut warnings = findings::still_joints(fit.nominal, digest);
    let mut latency = None;
    // Under pure feedback, a delay can't be told from an error in the dynamics.
    if audit.is_excited && longest > given.delay + digest.period {
        latency::search(&mut fit, longest)?;
        latency = Some(latency::finding(&fit, given, longest));
        if fit.timing.delay + fit.timing.lag > 0.99 * longest {
            warnings.push(format!(
                "the delay came out at the end of its search, {:.0} ms: give it as `learning.input_delay`",
                1e3 * longest
            ));
        }
    }
    fit.history = fit.timing.delay;
    fit.converge()?;

    let nominal = fit.nominal;
    let weights: Vec<_> =
        (0..nominal.joints.len()).map(|joint| weights_of(nominal, joint)).collect();
    let tally = || Efforts { labels: fit.labels(), filters: filters(&weights, &fit.noise) };
    let sums = Sums {
        weights: &weights,
        size: nominal.weights(),
        posterior: &|normal| consistent(&fit, normal),
    };
    let conditioned =
        pass((system, recording), (fit.timing, digest.period), &tally, &sums, &mut |share| {
            progress("conditioning", share)
        })?;

    require_labels(conditioned.labels, &conditioned.dropped)?;
    let mean = &conditioned.posterior.mean;
    let design =
        Design::new(system, digest, RateLabeller::of_arm(nominal, mean), fit.timing, fit.history);
    (!design.states.is_empty()).then_some(()).ok_or_else(singular)?;
    let mut findings = findings::list(nominal, &conditioned.posterior);
    findings.extend(latency);
    let structure = Structure {
        noise: rate_noise(&design, mean),
        input_lag: fit.timing.lag,
        findings,
        support: support::spread(&design.states),
        arm: Some(nominal.clone()),
        ..Structure::default()
    };
    let ArmFit { timing, cost, .. } = fit;
    let learned = Learned { structure, conditioned, timing, cost, states: design.states, warnings };
    learned.validate(system, recording, running, &audit)
}

/// The posterior of the weights themselves, with its mean on an arm that could exist.
fn consistent(fit: &ArmFit, normal: &NormalEquations) -> Result<WeightPosterior> {
    let mut posterior = fit.solve(normal)?;
    posterior.mean.iter_mut().zip(&fit.centre).for_each(|(mean, centre)| *mean += centre);
    posterior.mean = project(fit.nominal, &posterior).ok_or_else(singular)?;
    Ok(posterior)
}

/// The noise of each state's rate, which validation and the alarm go by.
fn rate_noise(design: &Design, mean: &[f64]) -> Vec<RateNoise> {
    let of_row = |row: &Row| {
        // Each joint has its share of the weights to fit, of which the data fix about half.
        let freedom = (row.weights.len() / design.rows.len()) as f64;
        let floor = (super::fit::NOISE_FLOOR.powi(2) * row.power).max(1e-24);
        noise::fit(&row.conditions, &row.residuals(mean), freedom, floor)
    };
    design.rows.iter().map(of_row).collect()
}

struct Efforts {
    labels: EffortLabels,
    /// For each joint: its filter, and what that carries from label to label.
    filters: Vec<(Filter, Vec<f64>)>,
}

impl Tally for Efforts {
    fn add(&mut self, window: &Window, sums: &mut [Moments]) -> Option<bool> {
        let mut is_gross = false;
        for ((balance, (filter, carried)), moments) in
            self.labels.of(window)?.iter_mut().zip(&mut self.filters).zip(sums)
        {
            let innovation = filter.step(balance.conditions, balance.column[balance.weights.len()]);
            innovation.apply(balance.conditions, carried, &mut balance.column);
            moments.push(&balance.column);
            is_gross |= innovation.is_gross();
        }
        Some(is_gross)
    }

    fn not_finite(&self) -> u64 {
        self.labels.not_finite
    }
}
