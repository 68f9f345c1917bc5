//! The paper's learner, between the checks of its data and the validation of its model.

use super::checks::Implausible;
use super::dynamics::{Examination, examine};
use super::trained::{Trained, full_basis};
use super::{Validation, excitation};
use crate::control::{Controller, Refusal};
use crate::data::Recording;
use crate::error::Result;
use crate::model::{Model, Provenance, Residual};
use crate::paper::{self, Fitted, Labelled};
use crate::system::System;

/// The validation compares with `running`, if there is one. `progress` hears a stage's name and
/// the share of it that is done.
pub fn train(
    system: &System,
    recording: &Recording,
    running: Option<&Model>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Trained> {
    progress("labelling", 0.0);
    let Examination { fault, warnings, unsaturated, sketch } = examine(system, recording)?;
    let recording = unsaturated.as_ref().unwrap_or(recording);
    let labelled = Labelled::new(system, recording, progress)?;
    let Fitted { mut model, unseen, labels, log_likelihood, basis_limit } =
        paper::fit(&labelled, progress)?;
    // Any stored model of the decay can be asked to run `gp-qp`.
    paper::add_baseline(&labelled, &mut model)?;

    let around: Vec<_> = labels.iter().map(|label| &label.x[..]).collect();
    // The held-out labels are scored as they came: the screen would take out the worst.
    let total = labelled.selection.total;
    let validation = Validation::of(system, recording, total, [&unseen, &model], running, &around)?;

    let pairs: Vec<_> = labels.iter().map(|label| (&label.x[..], &label.u[..])).collect();
    let mut warnings =
        [recording.warnings.clone(), warnings, excitation::warnings(system, &pairs)].concat();
    warnings.extend(labelled.screened.warning());
    warnings.extend(basis_limit.and_then(|limit| full_basis(model.basis_points(), limit)));
    let physics = sketch.and_then(|(sketch, labelling)| {
        let provenance = Provenance { labelling, ..labelled.provenance };
        Model::new(system, Residual::Dynamics(Box::new(sketch)), provenance).ok()
    });
    match fault {
        None => {
            warnings.extend(physics.as_ref().and_then(|physics| drift_at_goal(system, physics)))
        }
        // Such data are poor, not wrong, so the score on them still means something.
        Some(Implausible::NoDither) => {
            warnings.extend(
                validation.as_ref().and_then(|v| v.approve().err()).map(|why| why.to_string()),
            );
        }
        Some(_) => {}
    }
    let dropped = labelled.dropped;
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

/// The error in V̇ vanishes at the goal whether or not the robot can rest there, so only the fit of
/// the physics terms can tell.
fn drift_at_goal(system: &System, physics: &Model) -> Option<String> {
    let mut controller = Controller::new(system);
    controller.set_model(physics).ok()?;
    let drift = controller.goal_obstacle().filter(|why| matches!(why, Refusal::Drifts { .. }))?;
    Some(format!("by the data, {}", drift.describe(&system.robot)))
}
