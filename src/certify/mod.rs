//! The certified region of attraction: where some allowed input gives V̇_nominal + μ + βσ < 0.
//!
//! A search for counterexamples proposes a band of V. With few enough states, branch and bound
//! then proves it.

mod assumptions;
mod band;
mod climb;
mod decay;
mod enclosure;
mod inputs;
mod interval;
mod jet;
mod plant;
mod proof;
mod search;
mod space;
mod stall;
mod support;
mod terms;
#[cfg(test)]
mod tests;
mod trial_inputs;
mod walls;

pub use band::{Band, Cause};
pub use space::Space;
pub use stall::slack_warning;
pub use trial_inputs::TrialInputs;

use band::{BACK_OFF, DEEPEST, Finding, Limit};
use decay::Decay;
use search::{RESTARTS, Search};
use support::Support;

use crate::control::{Controller, learned_task};
use crate::error::Result;
use crate::model::{Certificate, CertifiedTask, Encoding, Model};
use crate::robot::Dynamics;
use crate::system::System;

/// A proof is tried up to this many states with a goal, and one more in all.
const MAX_PROVED_STATES: usize = 3;
/// With fewer samples than this for each fitted hyperparameter, the fit can explain anything, and
/// σ comes out far too small.
const SAMPLES_PER_HYPERPARAMETER: usize = 4;
/// Deviations of what a model left unexplained. A missing term is largest at the edge of the data,
/// well above its mean size.
const MISFIT: f64 = 4.0;
/// Where the search for the level of known dynamics starts, if no wall is nearer.
const HIGHEST: f64 = 1e9;

#[derive(Debug, Clone)]
pub struct Certification {
    /// `None` if nothing is certified.
    pub certificate: Option<Certificate>,
    /// The goal that it is for. `None` for a free state.
    pub goal: Vec<Option<f64>>,
    pub limit: Limit,
    pub beta: f64,
    /// Why the band was sampled and not proved.
    pub unproved: Option<String>,
    /// The band by the model alone, if it was then checked against the simulator's plant.
    pub before_plant: Option<Band>,
    /// Where the controller's own command, slack and all, makes the bound negative. It is sampled.
    pub controller: Option<Band>,
    /// Whether it was searched for such a band, and has none.
    pub command_fails: bool,
    pub assumptions: Vec<String>,
}

/// Finds the highest band that `model` certifies, and changes nothing. With `check_plant`, the
/// simulator's plant may cut it. `progress` hears a stage's name and the share of it that is done.
pub fn certify(
    system: &System,
    model: &Model,
    check_plant: bool,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Certification> {
    let mut controller = Controller::new(system);
    controller.set_model(model)?;
    let system = &System { task: learned_task(system, model), ..system.clone() };
    let mut space =
        Space::new(system, &[&system.robot.dynamics], &model.features(&system.task.clf.states));
    let (mut decay, beta) = (Decay::learned(system, model), model.beta(system));
    let mut finding = ceiling(&mut space, model, f64::MAX);
    progress("searching", 0.0);
    let support = Support::new(&mut space, model);
    if support.largest_v < finding.band.level {
        finding = Finding::below(support.largest_v, Cause::Data, support.furthest.clone());
    }
    let reached = finding.clone();
    stop_at_the_data(&space, &support, &mut finding);
    Search::new(&space, &mut decay, &mut |decay, state| decay.margin(state))
        .band(&mut finding, Cause::NoInput);
    allow_for_misfit(&space, &mut decay, &mut finding);

    let mut unproved = obstacle(&space);
    if unproved.is_none() && finding.band().is_some() {
        let mut progress = |share| progress("proving", share);
        match proof::prove(&space, &mut decay, &mut finding, &mut progress) {
            Ok(proved) => finding = proved,
            Err(reason) => unproved = Some(reason),
        }
    }
    let before_plant = finding.band().filter(|_| check_plant);
    if check_plant {
        progress("checking the plant", 0.0);
        let plant = system.simulation.plant.affine("the check against the plant")?;
        plant::check(&mut decay, system, &plant.dynamics, &mut finding);
    }

    progress("checking the controller", 0.0);
    // Data that surround no level may be those of a robot that its command let fall.
    let is_unsupported = finding.band().is_none() && finding.limit.cause == Cause::Data;
    let mut commanded = if is_unsupported { reached } else { finding.clone() };
    let is_searched = commanded.band().is_some();
    let mut margin = |decay: &mut Decay, state: &[f64]| {
        controller.reset();
        let (v, step) = (decay.at(state), controller.step(0.0, state));
        decay.constraint.value(&step.command) / v
    };
    Search::new(&space, &mut decay, &mut margin).band(&mut commanded, Cause::NoInput);
    let proved = unproved.is_none();
    Ok(Certification {
        certificate: finding.band().map(|Band { inner_level, level }| Certificate {
            level,
            inner_level,
            proved,
            beta,
            limits: Certificate::limits_of(&system.robot.limits),
            ranges: space.assumed_ranges(),
            task: model.dynamics().map(|_| CertifiedTask::of(&system.task)),
            controller_level: Some(commanded.band().map_or(0.0, |band| band.level)),
        }),
        goal: system.task.goal.clone(),
        limit: finding.limit.clone(),
        beta,
        unproved,
        before_plant,
        controller: finding.band().and(commanded.band()),
        command_fails: is_searched && commanded.band().is_none(),
        assumptions: assumptions::list(&space, beta, proved),
    })
}

/// The largest level that the simulator's plant allows, by sampling. It is infinite if nothing was
/// found to end it, and zero if there is none.
pub fn plant_level(system: &System) -> Result<f64> {
    Ok(exact_level(system, &system.simulation.plant.affine("the plant's level")?.dynamics))
}

pub fn exact_level(system: &System, dynamics: &Dynamics) -> f64 {
    let mut space = Space::new(system, &[dynamics], &[]);
    let mut finding = Finding::below(HIGHEST, Cause::Data, None);
    space.stop_at_walls(&mut finding);
    match outer_level(&space, Decay::exact(system, dynamics), finding, RESTARTS) {
        HIGHEST => f64::INFINITY,
        level => level / BACK_OFF,
    }
}

/// The level of `model`, by a quick search. Zero if it has none. The caller vouches that there are
/// data in every direction up to `highest`.
pub fn sampled_level(system: &System, model: &Model, highest: f64) -> f64 {
    let mut space =
        Space::new(system, &[&system.robot.dynamics], &model.features(&system.task.clf.states));
    let finding = ceiling(&mut space, model, highest);
    outer_level(&space, Decay::learned(system, model), finding, 1)
}

/// As much of `level` as the data of `model` support.
pub fn supported_level(space: &mut Space, model: &Model, level: f64) -> f64 {
    let support = Support::new(space, model);
    let mut finding = Finding::below(level.min(support.largest_v), Cause::Data, None);
    stop_at_the_data(space, &support, &mut finding);
    finding.band.level
}

/// The level at which an angle wraps or a state leaves its envelope; infinite if none does.
pub fn wall_level(space: &mut Space) -> f64 {
    let mut finding = Finding::below(f64::INFINITY, Cause::Data, None);
    space.stop_at_walls(&mut finding);
    finding.band.level
}

fn outer_level<'a>(
    space: &Space<'a>,
    mut decay: Decay<'a>,
    mut finding: Finding,
    restarts: usize,
) -> f64 {
    Search::new(space, &mut decay, &mut |decay, state| decay.margin(state)).outer(
        &mut finding,
        Cause::NoInput,
        restarts,
    );
    finding.band().map_or(0.0, |band| band.level)
}

/// The fewest samples from which a model can be certified.
pub fn fewest_samples(system: &System, encoding: &Encoding) -> usize {
    let shape = encoding.shape(1 + system.robot.inputs.len());
    let fitted = shape.outputs * (shape.features + shape.directions) + 2;
    if system.learning.hyperparameters.is_some() { 1 } else { SAMPLES_PER_HYPERPARAMETER * fitted }
}

/// What the walls leave open of `level`, if the model has enough samples.
fn ceiling(space: &mut Space, model: &Model, level: f64) -> Finding {
    let encoding = model.decay().map_or(Encoding::of(space.system), |model| model.encoding.clone());
    if model.provenance.samples < fewest_samples(space.system, &encoding) as u64 {
        return Finding::below(0.0, Cause::FewSamples, None);
    }
    let mut finding = Finding::below(level, Cause::Data, None);
    space.stop_at_walls(&mut finding);
    finding
}

/// Narrows the band to the states that the data support.
fn stop_at_the_data(space: &Space, support: &Support, finding: &mut Finding) {
    let mut nominal = Decay::exact(space.system, &space.system.robot.dynamics);
    Search::new(space, &mut nominal, &mut |_, state| support.margin(state))
        .band(finding, Cause::Data);
    // Only a hole around the goal is to outlast a level that falls further.
    if finding.band.inner_level <= DEEPEST * finding.band.level {
        finding.band.inner_level = 0.0;
    }
}

/// A model of the dynamics takes what it can't explain for noise, and its σ holds none of that. It
/// may as well be a term that the model lacks, so the level must bear it.
fn allow_for_misfit<'a>(space: &Space<'a>, decay: &mut Decay<'a>, finding: &mut Finding) {
    let Some(model) = decay.model.and_then(|(model, _)| model.dynamics()) else { return };
    let mut clf = space.system.task.clf.evaluator();
    let mut margin = |decay: &mut Decay, state: &[f64]| {
        let (v, gradient) = clf.at(state);
        let parts = gradient.iter().zip(&model.structure.noise);
        let variance: f64 = parts.map(|(slope, noise)| slope * slope * noise.process).sum();
        decay.margin(state) + MISFIT * variance.sqrt() / v
    };
    Search::new(space, decay, &mut margin).outer(finding, Cause::Misfit, RESTARTS);
}

/// Why no proof can be tried.
fn obstacle(space: &Space) -> Option<String> {
    if let Some(state) = space.unbounded {
        let name = &space.system.robot.states[state].name;
        Some(format!(
            "the bound depends on `{name}`, which has no goal; give it a `min` and a `max`"
        ))
    } else if space.goals > MAX_PROVED_STATES {
        Some(format!("{} states have a goal, and a proof takes {MAX_PROVED_STATES}", space.goals))
    } else {
        (space.dimension() > MAX_PROVED_STATES + 1)
            .then(|| format!("the bound depends on {} states", space.dimension()))
    }
}
