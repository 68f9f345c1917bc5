//! Training, in a few passes over a recording and in memory that does not grow with it.

use std::collections::BTreeMap;
use std::path::Path;

use super::confidence::Confidence;
use super::disturbance::screen;
use super::regression::Regression;
use super::selection::{Census, Selection};
use super::{Scorer, Validation, excitation};
use crate::data::{Labeller, Recording, load};
use crate::error::{Error, Result, require};
use crate::model::{Encoding, Model, Provenance};
use crate::system::System;

/// The labels that hyperparameters are fitted on. The fit's cost is cubic in this.
const FIT_LABELS: usize = 800;
/// The same for an exact GP. As in the paper it is fitted on all labels, held out or not.
const EXACT_FIT_LABELS: usize = 1500;
/// The labels that a sparse basis is chosen from.
const CANDIDATES: usize = 4000;
/// The same two sizes for the drift-only baseline, which need not be as sharp.
const DRIFT_FIT_LABELS: usize = 150;
const DRIFT_POINTS: usize = 64;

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
}

impl Trained {
    /// Fails, with the figures, unless held-out data show that the model is fit to run.
    pub fn approve(&self) -> Result<()> {
        let samples = self.model.provenance.samples;
        self.validation
            .ok_or_else(|| {
                Error::failed(format!("{samples} samples are too few to validate a model"))
            })?
            .approve()
    }
}

/// The validation compares with `running`, if there is one. `progress` hears a stage's name and
/// the share of it that is done. The same recording always gives the same model.
pub fn train(
    system: &System,
    original: &Recording,
    running: Option<&Model>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Trained> {
    running.map_or(Ok(()), |model| model.require_system(system))?;
    progress("labelling", 0.0);
    let screened = screen(system, original)?;
    let recording = screened.recording.as_ref().unwrap_or(original);
    let (labelling, learning) = (screened.labelling, &system.learning);
    let mut census = Census::default();
    let (mut nominal, mut largest_v) = (system.nominal.evaluator(), 0f64);
    let labeller = recording.labels(system, labelling, |label| {
        census.add(&learning.features, label);
        largest_v = largest_v.max(nominal.lie(&label.x).v.clamp(0.0, f64::MAX));
    })?;
    let mut dropped = account(original, &labeller);
    if screened.dropped > 0 {
        dropped.insert("a burst that no input explains, such as a push".into(), screened.dropped);
    }
    require_labels(census.count, &dropped)?;
    progress("labelling", 0.5);
    let capacity = CANDIDATES.max(2 * learning.max_points.unwrap_or(0));
    let mut selection = Selection::new(&census, &learning.features, capacity);
    recording.labels(system, labelling, |label| selection.add(label))?;

    let exact = learning.max_points.is_some_and(|limit| census.count <= limit as u64);
    let fitted = selection.subset(if exact { EXACT_FIT_LABELS } else { FIT_LABELS }, exact);
    let candidates = selection.subset(capacity, true);
    let full = Regression::fit(system, 1 + system.inputs.len(), &fitted, &mut |share| {
        progress("fitting", share)
    })?;
    let drift =
        Regression::fit(system, 1, &selection.subset(DRIFT_FIT_LABELS, false), &mut |_| ())?;
    let log_likelihood = full.log_likelihood;
    let mut full = full.accumulator(census.count, &candidates, learning.max_points);
    let mut drift = drift.accumulator(census.count, &candidates, Some(DRIFT_POINTS));
    let mut index = 0;
    recording.labels(system, labelling, |label| {
        if index % 4096 == 0 {
            progress("conditioning", index as f64 / census.count as f64);
        }
        full.add(label, census.is_held_out(index));
        drift.add(label, false);
        index += 1;
    })?;

    let provenance = Provenance { samples: census.count, largest_v, labelling };
    let model = Model::new(system, full.posterior(true)?, drift.posterior(true)?, provenance)?;
    let (held_out, beta) = (selection.held_out(), model.beta(system));
    let validation = if held_out.is_empty() {
        None
    } else {
        let candidate = Scorer::of_posterior(&Encoding::of(system), &full.posterior(false)?)
            .score(&held_out, beta);
        Some(Validation {
            candidate,
            running: running.map(|model| Scorer::new(model).score(&held_out, beta)),
            beta,
            confidence: Confidence::of(system, &model, &fitted)?,
            running_confidence: running
                .map(|model| Confidence::of(system, model, &fitted))
                .transpose()?,
        })
    };
    let warnings = [original.warnings.clone(), excitation::warnings(system, &fitted)].concat();
    Ok(Trained { model, log_likelihood, validation, dropped, warnings })
}

impl Model {
    /// Learns a model from bags, folders of bags or CSV files, as `gp-clf train` does. That command
    /// also says what was dropped, and warns of too little dither.
    ///
    /// # Errors
    /// [`Error::Input`] if the data cannot be read, and [`Error::Failed`] if held-out data do not
    /// show that the model is fit to run.
    pub fn train(system: &System, data: &[impl AsRef<Path>]) -> Result<Self> {
        let paths: Vec<_> = data.iter().map(|path| path.as_ref().to_owned()).collect();
        let trained = train(system, &load(system, &paths)?, None, &mut |_, _| ())?;
        trained.approve().map(|()| trained.model)
    }
}

/// What was not used, by reason.
pub fn account(recording: &Recording, labeller: &Labeller) -> BTreeMap<String, u64> {
    let own = [
        ("the command that acted on the interval is not known", labeller.without_input),
        ("the label is not finite", labeller.not_finite),
    ];
    let own = own
        .into_iter()
        .filter(|entry| entry.1 > 0)
        .map(|(reason, count)| (reason.to_owned(), count));
    recording.dropped.clone().into_iter().chain(own).collect()
}

/// Refuses data that gave no label, and says where they went.
pub fn require_labels(count: u64, dropped: &BTreeMap<String, u64>) -> Result<()> {
    let reasons: String =
        dropped.iter().map(|(reason, count)| format!("; dropped {count}: {reason}")).collect();
    require!(count > 0, "the data hold no usable sample{reasons}");
    Ok(())
}
