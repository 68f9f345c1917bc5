//! The paper's episodic learning, which widens the certified set shell by shell.

mod batch;
mod design;

use batch::{Collector, STEPS};
use rand::SeedableRng;
use rand_pcg::Pcg64;

use crate::certify::{
    Band, Certification, Space, certify, exact_level, fewest_samples, sampled_level,
    supported_level, wall_level,
};
use crate::data::{Recording, Sample};
use crate::error::{Error, Result};
use crate::learn;
use crate::model::{Encoding, Model};
use crate::paper::{self, Labelled};
use crate::system::{System, Target};

/// The paper's budgets: for up to three features and inputs together, and for more.
const BUDGETS: [usize; 2] = [425, 961];
/// The budget is shared among this many episodes, as long as that keeps each within [`BATCH`].
const EPISODES: usize = 8;
const BATCH: [usize; 2] = [16, 256];
/// The first level, as a share of the one that the nominal model allows.
const FIRST_SHARE: f64 = 1.0 / 64.0;
/// A shell's outer level over its inner one.
const GROWTH: f64 = 3.0;
/// The same after an episode that fell short. Most of a wide shell would be discarded again.
const CREEP: f64 = 1.25;
/// A level that grows by less than this has stopped.
const STALL: f64 = 1.02;
/// The share of the last level that the data must support before exploring ends.
const SUPPORTED: f64 = 0.95;

/// Where a rollout starts.
#[derive(Debug, Clone)]
pub struct Start {
    pub state: Vec<f64>,
    pub input: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Episode {
    /// The outer level of the shell that it explored.
    pub target: f64,
    /// The level after it, by sampling; zero if there is none.
    pub level: f64,
    /// The samples kept so far.
    pub samples: usize,
    /// The model after it.
    pub model: Model,
    pub starts: Vec<Start>,
    pub kept: Vec<Sample>,
    /// The samples outside the new level.
    pub discarded: Vec<Sample>,
}

#[derive(Debug, Clone)]
pub struct Exploration {
    /// The first is the initial batch, under the nominal CLF-QP.
    pub episodes: Vec<Episode>,
    /// All that were kept, in time order.
    pub samples: Vec<Sample>,
    /// The last episode's, with its certificate.
    pub model: Model,
    pub certification: Certification,
}

/// Learns on the simulator's plant, and keeps at most `max_samples`. `progress` hears a stage's
/// name and the share of it that is done.
pub fn explore(
    system: &System,
    seed: u64,
    max_samples: Option<usize>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Exploration> {
    system.simulation.plant.affine("exploring")?;
    // The rollouts run on the bare plant, without delay, lag or noise.
    let mut system = system.clone();
    (system.learning.input_delay, system.learning.label_window) = (Some(0.0), Some(0.0));
    let (system, features) = (&system, &system.learning.features);
    let is_large = features.len() + system.robot.inputs.len() > 3;
    let budget = max_samples.unwrap_or(BUDGETS[usize::from(is_large)]);
    let mut space = Space::new(system, &[&system.robot.dynamics], features);
    let (first, wall) = (first_level(&mut space)?, wall_level(&mut space));
    let mut collector = Collector::new(space, Pcg64::seed_from_u64(seed));
    let (mut episodes, mut samples) = (Vec::<Episode>::new(), Vec::new());
    let (mut reached, mut stalls) = (first, 0);
    while samples.len() + STEPS <= budget {
        // The largest variance can lie in a few directions, and a certificate needs data in all.
        let is_closing = stalls >= 2;
        if let Some(Episode { model, level, .. }) = episodes.last().filter(|_| is_closing)
            && supported_level(&mut collector.space, model, *level) >= SUPPORTED * level
        {
            break;
        }
        let stage = format!("episode {}", episodes.len());
        progress(&stage, samples.len() as f64 / budget as f64);
        let last = episodes.last().map(|episode| &episode.model);
        let least = if last.is_some() { 0 } else { fewest_samples(system, &Encoding::of(system)) };
        let batch = (budget / EPISODES).clamp(BATCH[0], BATCH[1]).max(least);
        let count = batch.min(budget - samples.len()) / STEPS;
        let fell_short = episodes.last().is_some_and(|last| last.level < last.target);
        let growth = if fell_short { CREEP } else { GROWTH };
        let target = if last.is_some() { wall.min(growth * reached) } else { first };
        let starts = match last {
            None => collector.random(Band { inner_level: first / 16.0, level: first }, count),
            Some(_) if is_closing => {
                collector.random(Band { inner_level: SUPPORTED * reached, level: reached }, count)
            }
            Some(model) => collector.most_uncertain(model, &shells(reached, target, count)),
        };
        let mut kept = collector.run(last, &starts)?;
        // The first batch is kept whole: no model could yet have told what is outside.
        let mut keep_below = |kept: &mut Vec<Sample>, level: f64| -> Vec<Sample> {
            let is_outside = |s: &mut Sample| last.is_some() && collector.space.v(&s.x) > level;
            kept.extract_if(.., is_outside).collect()
        };

        // The old model is unsure in the new shell, so the level is found with the new data.
        let mut discarded = keep_below(&mut kept, target);
        let mut model = fit(system, &samples, &kept)?;
        let mut level = sampled_level(system, &model, target);
        let outside = keep_below(&mut kept, level.max(reached));
        if !outside.is_empty() {
            model = fit(system, &samples, &kept)?;
            level = sampled_level(system, &model, target);
            discarded.extend(outside);
        }
        samples.extend(kept.iter().cloned());
        stalls = if level > STALL * reached || last.is_none() { 0 } else { stalls + 1 };
        reached = reached.max(level);
        let count = samples.len();
        episodes.push(Episode { target, level, samples: count, model, starts, kept, discarded });
    }
    let last = episodes.last().ok_or_else(|| Error::input("the budget allows no rollout"))?;
    let mut model = last.model.clone();
    if model.decay().is_some() {
        let recording = record(system, &samples);
        paper::add_baseline(&Labelled::new(system, &recording, progress)?, &mut model)?;
    }
    let certification = certify(system, &model, true, progress)?;
    model.certificate = certification.certificate.clone();
    Ok(Exploration { episodes, samples, model, certification })
}

/// A level that is small beside what the nominal model allows, or beside the simulation's start.
fn first_level(space: &mut Space) -> Result<f64> {
    let system = space.system;
    let mut start = system.simulation.initial_state.clone();
    system.canonicalise(&mut start);
    let (allowed, at_start) = (exact_level(system, &system.robot.dynamics), space.v(&start));
    if allowed == 0.0 {
        return Err(Error::failed(
            "even on the nominal model there is no level below which an allowed input lowers V; \
             `gp-clf check` tells more about the CLF",
        ));
    }
    let scale = if at_start > 0.0 { allowed.min(4.0 * at_start) } else { allowed };
    Ok(FIRST_SHARE * if scale.is_finite() { scale } else { 1.0 })
}

/// Where an episode's starts go. A quarter go towards the goal, where the same σ weighs more. The
/// rest go to the new shell; the thinner that is, the more of them go just inside the old level,
/// where their samples are kept whatever the new one is.
fn shells(reached: f64, target: f64, count: usize) -> Vec<(Band, usize)> {
    let (inside, edge) = (count / 4, reached / CREEP);
    let outside = match target / reached {
        growth if growth < STALL => 0,
        growth if growth < STALL * CREEP => count / 4,
        _ => count - inside,
    };
    let mut shells = vec![
        (Band { inner_level: edge, level: reached }, count - inside - outside),
        (Band { inner_level: reached, level: target }, outside),
    ];
    let at = |step: usize| edge * 1e-3f64.powf(step as f64 / inside as f64);
    shells.extend((0..inside).map(|step| (Band { inner_level: at(step + 1), level: at(step) }, 1)));
    shells
}

fn record<'a>(system: &System, samples: impl IntoIterator<Item = &'a Sample>) -> Recording {
    let mut recording = Recording::new(system);
    samples.into_iter().for_each(|sample| recording.sample(sample));
    recording
}

fn fit(system: &System, old: &[Sample], new: &[Sample]) -> Result<Model> {
    let recording = record(system, old.iter().chain(new));
    let silent = &mut |_: &str, _| ();
    let model = match system.learning.target {
        Target::Dynamics => {
            learn::dynamics::train(system, &recording, None, silent).map(|trained| trained.model)
        }
        Target::Decay => Labelled::new(system, &recording, silent)
            .and_then(|labelled| Ok(paper::fit(&labelled, silent)?.model)),
    };
    // The data are the simulator's, so a fault in them is not the user's input.
    model.map_err(|error| Error::failed(format!("the plant's rollouts: {error}")))
}
