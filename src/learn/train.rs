//! Training, in a few passes over a recording and in memory that does not grow with it.

use std::collections::BTreeMap;

use super::account::{account, require_labels};
use super::checks::Implausible;
use super::disturbance::{Screened, screen};
use super::dynamics::{Examination, examine};
use super::regression::{Accumulator, DEFAULT_MAX_POINTS, Regression};
use super::rehearsal::{Mishap, rehearse};
use super::selection::{Census, Selection, is_held_out};
use super::{Objection, Validation, excitation};
use crate::control::{Controller, Refusal};
use crate::data::Recording;
use crate::error::Result;
use crate::gp::Posterior;
use crate::model::{DecayModel, Encoding, Model, Provenance, Residual, support};
use crate::system::{Check, System};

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
    /// For a model of the decay, the fit of the physics terms that the checks made, if they did.
    pub physics: Option<Model>,
    /// What went wrong in the rehearsal, if there was one.
    pub mishap: Option<Mishap>,
}

impl Trained {
    /// Fails, with the figures, unless the data, their held-out part and the rehearsal show that
    /// the model is fit to run.
    pub fn approve(&self) -> Result<(), Objection> {
        self.fault.clone().map_or(Ok(()), |fault| Err(Objection::Data { fault }))?;
        let samples = self.model.provenance.samples;
        self.validation.ok_or(Objection::TooFewSamples(samples))?.approve()?;
        self.mishap.clone().map_or(Ok(()), |mishap| Err(Objection::Rehearsal(mishap)))
    }

    /// Sets the model against `running` in closed loop, unless it is refused already.
    pub fn rehearse(&mut self, system: &System, running: Option<&Model>) -> Result<()> {
        if self.approve().is_ok() && system.learning.makes(Check::Rehearsal) {
            let physics = self.physics.as_ref().unwrap_or(&self.model);
            self.mishap = rehearse(system, physics, &self.model, running)?;
        }
        Ok(())
    }
}

/// A recording, checked, screened and surveyed, from which GPs of the decay can be fitted.
pub struct Labelled<'a> {
    system: &'a System,
    original: &'a Recording,
    examination: Examination,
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
        Self::after(examine(system, original)?, system, original, progress)
    }

    /// Without the checks against physics, for data that come from the simulator.
    pub fn trusted(
        system: &'a System,
        original: &'a Recording,
        progress: &mut dyn FnMut(&str, f64),
    ) -> Result<Self> {
        Self::after(Examination::default(), system, original, progress)
    }

    fn after(
        examination: Examination,
        system: &'a System,
        original: &'a Recording,
        progress: &mut dyn FnMut(&str, f64),
    ) -> Result<Self> {
        let recording = examination.unsaturated.as_ref().unwrap_or(original);
        let screened = screen(system, recording)?;
        let learning = &system.learning;
        let mut census = Census::default();
        let mut clf = system.task.clf.evaluator();
        let mut largest_v = 0f64;
        let (total, labeller) = screened.labels(system, recording, |_, label| {
            census.add(&learning.features, label);
            largest_v = largest_v.max(clf.at(&label.x).0.clamp(0.0, f64::MAX));
        })?;
        let mut dropped = account(original, labeller.without_input, labeller.not_finite);
        if screened.dropped() > 0 {
            let reason = "a burst that no input explains, such as a push";
            dropped.insert(reason.into(), screened.dropped());
        }
        require_labels(census.count, &dropped)?;
        progress("labelling", 0.5);
        let capacity = CANDIDATES.max(2 * learning.max_points.unwrap_or(0));
        let mut selection = Selection::new(census, total, &learning.features, capacity);
        screened.labels(system, recording, |index, label| selection.add(index, label))?;
        Ok(Self { system, original, examination, screened, selection, largest_v, dropped })
    }

    fn recording(&self) -> &Recording {
        self.examination.unsaturated.as_ref().unwrap_or(self.original)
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
        let total = self.selection.total;
        self.screened.labels(self.system, self.recording(), |index, label| {
            if index % 4096 == 0 {
                progress(index as f64 / total as f64);
            }
            accumulator.add(label, is_held_out(index, total));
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
        let labels = selection.subset(selection.capacity(), true);
        let support = support::spread(&labels.iter().map(|label| &label.x).collect::<Vec<_>>());
        let model_of = |posterior: Posterior| {
            let (encoding, drift) = (Encoding::of(system), posterior.prior_of_drift());
            Model::new(
                system,
                Residual::Decay(Box::new(DecayModel {
                    encoding,
                    posterior,
                    drift,
                    support: support.clone(),
                })),
                provenance,
            )
        };
        let model = model_of(conditioned.posterior(true)?)?;
        let unseen = model_of(conditioned.posterior(false)?)?;
        let around: Vec<_> = fitted.iter().map(|label| &label.x[..]).collect();
        // The held-out labels are scored as they came: the screen would take out the worst.
        let recording = self.recording();
        let validation = Validation::of(
            system,
            recording,
            selection.total,
            [&unseen, &model],
            running,
            &around,
        )?;

        let Examination { fault, warnings, .. } = &self.examination;
        let pairs: Vec<_> = fitted.iter().map(|label| (&label.x[..], &label.u[..])).collect();
        let mut warnings =
            [recording.warnings.clone(), warnings.clone(), excitation::warnings(system, &pairs)]
                .concat();
        warnings.extend(self.screened.warning());
        if !exact {
            warnings
                .extend(full_basis(model.basis_points(), max_points.unwrap_or(DEFAULT_MAX_POINTS)));
        }
        let physics = self.examination.sketch.clone().and_then(|(sketch, labelling)| {
            Model::new(
                system,
                Residual::Dynamics(Box::new(sketch)),
                Provenance { labelling, ..provenance },
            )
            .ok()
        });
        match fault {
            None => {
                warnings.extend(physics.as_ref().and_then(|physics| drift_at_goal(system, physics)))
            }
            // Such data are poor, not wrong, so the score on them still means something.
            Some(Implausible::NoDither) => {
                warnings
                    .extend(validation.and_then(|v| v.approve().err()).map(|why| why.to_string()));
            }
            Some(_) => {}
        }
        let (dropped, fault) = (self.dropped.clone(), fault.clone());
        Ok(Trained {
            model,
            log_likelihood,
            validation,
            dropped,
            warnings,
            fault,
            physics,
            mishap: None,
        })
    }
}

/// The error in V̇ vanishes at the goal whether or not the robot can rest there, so only the fit of
/// the physics terms can tell.
fn drift_at_goal(system: &System, physics: &Model) -> Option<String> {
    let mut controller = Controller::new(system);
    controller.set_model(physics).ok()?;
    let drift = controller.goal_obstacle().filter(|why| matches!(why, Refusal::Drifts { .. }))?;
    Some(format!("by the data, {}", drift.describe(&system.robot)))
}

/// A warning, if a basis of `points` could not grow past its `limit`.
pub fn full_basis(points: usize, limit: usize) -> Option<String> {
    (points > 0 && points >= limit).then(|| {
        format!(
            "the basis is full at {points} points, so the model is less sure than the data allow: raise \
             `learning.max_points`, or name fewer `learning.features`"
        )
    })
}
