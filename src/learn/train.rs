//! Training, in a few passes over a recording and in memory that does not grow with it.

use std::collections::BTreeMap;

use super::account::{account, require_labels};
use super::checks::Implausible;
use super::disturbance::{Screened, screen};
use super::regression::{Accumulator, Regression};
use super::selection::{Census, Selection};
use super::{Objection, Validation, excitation};
use crate::data::Recording;
use crate::error::Result;
use crate::gp::Posterior;
use crate::model::{DecayModel, Encoding, Model, Provenance, Residual};
use crate::system::System;

/// The labels that hyperparameters are fitted on. The fit's cost is cubic in this.
const FIT_LABELS: usize = 800;
/// The same for an exact GP. As in the paper it is fitted on all labels, held out or not.
const EXACT_FIT_LABELS: usize = 1500;
/// The labels that a sparse basis is chosen from.
const CANDIDATES: usize = 4000;

#[derive(Debug, Clone)]
pub struct Trained {
    pub model: Model,
    /// Of the labels that the hyperparameters were fitted on; `None` if they were given.
    pub log_likelihood: Option<f64>,
    /// `None` if there were too few labels to hold some out. The model itself has seen them all.
    pub validation: Option<Validation>,
    /// What was not used, by reason.
    pub dropped: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
    /// What is wrong with the data themselves.
    pub fault: Option<Implausible>,
}

impl Trained {
    /// Fails, with the figures, unless held-out data show that the model is fit to run.
    pub fn approve(&self) -> Result<(), Objection> {
        self.fault.clone().map_or(Ok(()), |fault| Err(Objection::Data { fault }))?;
        self.validation.ok_or(Objection::TooFewSamples(self.model.provenance.samples))?.approve()
    }
}

/// A recording, screened and surveyed, from which GPs of the decay can be fitted.
pub struct Labelled<'a> {
    system: &'a System,
    original: &'a Recording,
    screened: Screened,
    pub selection: Selection<'a>,
    largest_v: f64,
    dropped: BTreeMap<String, u64>,
}

impl<'a> Labelled<'a> {
    /// `progress` hears a stage's name and the share of it that is done.
    pub fn new(
        system: &'a System,
        original: &'a Recording,
        progress: &mut dyn FnMut(&str, f64),
    ) -> Result<Self> {
        progress("labelling", 0.0);
        let screened = screen(system, original)?;
        let recording = screened.recording.as_ref().unwrap_or(original);
        let learning = &system.learning;
        let mut census = Census::default();
        let mut clf = system.task.clf.evaluator();
        let mut largest_v = 0f64;
        let labeller = recording.labels(system, screened.labelling, |label| {
            census.add(&learning.features, label);
            largest_v = largest_v.max(clf.at(&label.x).0.clamp(0.0, f64::MAX));
        })?;
        let mut dropped = account(original, labeller.without_input, labeller.not_finite);
        if screened.dropped > 0 {
            let reason = "a burst that no input explains, such as a push";
            dropped.insert(reason.into(), screened.dropped);
        }
        require_labels(census.count, &dropped)?;
        progress("labelling", 0.5);
        let capacity = CANDIDATES.max(2 * learning.max_points.unwrap_or(0));
        let mut selection = Selection::new(census, &learning.features, capacity);
        recording.labels(system, screened.labelling, |label| selection.add(label))?;
        Ok(Self { system, original, screened, selection, largest_v, dropped })
    }

    /// Takes every label into `regression`, with a basis of at most `max_points`.
    pub fn condition(
        &self,
        regression: Regression,
        max_points: Option<usize>,
        progress: &mut dyn FnMut(f64),
    ) -> Result<Accumulator> {
        let census = &self.selection.census;
        let candidates = self.selection.subset(self.selection.capacity(), true);
        let mut accumulator = regression.accumulator(census.count, &candidates, max_points);
        let recording = self.screened.recording.as_ref().unwrap_or(self.original);
        let mut index = 0;
        recording.labels(self.system, self.screened.labelling, |label| {
            if index % 4096 == 0 {
                progress(index as f64 / census.count as f64);
            }
            accumulator.add(label, census.is_held_out(index));
            index += 1;
        })?;
        Ok(accumulator)
    }

    /// The validation compares with `running`, if there is one. The same recording always gives
    /// the same model.
    pub fn train(
        &self,
        running: Option<&Model>,
        progress: &mut dyn FnMut(&str, f64),
    ) -> Result<Trained> {
        let Self { system, selection, .. } = self;
        let samples = selection.census.count;
        let max_points = system.learning.max_points;
        let exact = Regression::is_exact(samples, max_points);
        let fitted = selection.subset(if exact { EXACT_FIT_LABELS } else { FIT_LABELS }, exact);
        let outputs = 1 + system.robot.inputs.len();
        let regression =
            Regression::fit(system, outputs, &fitted, &mut |share| progress("fitting", share))?;
        let log_likelihood = regression.log_likelihood;
        let conditioned =
            self.condition(regression, max_points, &mut |share| progress("conditioning", share))?;

        let labelling = self.screened.labelling;
        let provenance = Provenance { samples, largest_v: self.largest_v, labelling };
        let model_of = |posterior: Posterior| {
            let (encoding, drift) = (Encoding::of(system), posterior.prior_of_drift());
            Model::new(
                system,
                Residual::Decay(Box::new(DecayModel { encoding, posterior, drift })),
                provenance,
            )
        };
        let model = model_of(conditioned.posterior(true)?)?;
        let unseen = model_of(conditioned.posterior(false)?)?;
        let around: Vec<_> = fitted.iter().map(|label| &label.x[..]).collect();
        let recording = self.screened.recording.as_ref().unwrap_or(self.original);
        let validation =
            Validation::of(system, recording, samples, [&unseen, &model], running, &around)?;
        let samples: Vec<_> = fitted.iter().map(|label| (&label.x[..], &label.u[..])).collect();
        let excitation = excitation::warnings(system, &samples);
        let warnings = [self.original.warnings.clone(), excitation].concat();
        Ok(Trained {
            model,
            log_likelihood,
            validation,
            dropped: self.dropped.clone(),
            warnings,
            fault: None,
        })
    }
}
