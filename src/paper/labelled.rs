//! A recording's labels, in a few passes and in memory that does not grow with it.

use std::collections::BTreeMap;

use super::disturbance::{Screened, screen};
use super::regression::{Accumulator, Regression};
use super::selection::{Census, Selection};
use crate::data::{Recording, account, is_held_out, require_labels};
use crate::error::Result;
use crate::model::Provenance;
use crate::system::System;

/// The labels that a sparse basis is chosen from.
const CANDIDATES: usize = 4000;

/// A recording, screened and surveyed, from which GPs of the decay can be fitted.
pub struct Labelled<'a> {
    pub system: &'a System,
    recording: &'a Recording,
    pub screened: Screened,
    pub selection: Selection<'a>,
    pub provenance: Provenance,
    /// What was not used, by reason.
    pub dropped: BTreeMap<String, u64>,
}

impl<'a> Labelled<'a> {
    /// `progress` hears a stage's name and the share of it that is done.
    pub fn new(
        system: &'a System,
        recording: &'a Recording,
        progress: &mut dyn FnMut(&str, f64),
    ) -> Result<Self> {
        let screened = screen(system, recording)?;
        let learning = &system.learning;
        let mut census = Census::default();
        let mut clf = system.task.clf.evaluator();
        let mut largest_v = 0f64;
        let (total, labeller) = screened.labels(system, recording, |_, label| {
            census.add(&learning.features, label);
            largest_v = largest_v.max(clf.at(&label.x).0.clamp(0.0, f64::MAX));
        })?;
        let mut dropped = account(recording, labeller.without_input, labeller.not_finite);
        if screened.dropped() > 0 {
            let reason = "a burst that no input explains, such as a push";
            dropped.insert(reason.into(), screened.dropped());
        }
        require_labels(census.count, &dropped)?;
        progress("labelling", 0.5);
        let provenance =
            Provenance { samples: census.count, largest_v, labelling: screened.labelling };
        let capacity = CANDIDATES.max(2 * learning.max_points.unwrap_or(0));
        let mut selection = Selection::new(census, total, &learning.features, capacity);
        screened.labels(system, recording, |index, label| selection.add(index, label))?;
        Ok(Self { system, recording, screened, selection, provenance, dropped })
    }

    /// Takes every label into `regression`, with a basis of at most `max_points`.
    pub fn condition(
        &self,
        regression: Regression,
        max_points: Option<usize>,
        progress: &mut dyn FnMut(f64),
    ) -> Result<Accumulator> {
        let candidates = self.selection.candidates();
        let mut accumulator =
            regression.accumulator(self.provenance.samples, &candidates, max_points);
        let total = self.selection.total;
        self.screened.labels(self.system, self.recording, |index, label| {
            if index % 4096 == 0 {
                progress(index as f64 / total as f64);
            }
            accumulator.add(label, is_held_out(index, total));
        })?;
        Ok(accumulator)
    }
}
