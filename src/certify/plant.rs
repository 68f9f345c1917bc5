//! Sets a model's band against the simulator's plant.

use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::band::{Band, Cause, Finding};
use super::decay::Decay;
use super::search::Search;
use super::space::Space;
use super::trial_inputs::TrialInputs;
use crate::robot::{Dynamics, affine};
use crate::system::System;

const SAMPLES: usize = 200;
/// A prediction misses if its error passes βσ by this share of the size of V̇'s terms. Labels from
/// finite steps have a small bias that σ does not show, and no simulator is the robot exactly.
const TOLERANCE: f64 = 0.03;
/// A shell contradicts the model if more than this share of its predictions miss.
const MISSES: f64 = 0.25;

/// Takes out of the band the shells in which the plant contradicts the model, and those in which
/// no input lowers V on the plant.
pub fn check(learned: &mut Decay, system: &System, plant: &Dynamics, finding: &mut Finding) {
    let features =
        learned.model.map_or(Vec::new(), |(model, _)| model.features(&system.task.clf.states));
    let mut space = Space::new(system, &[&system.robot.dynamics, plant], &features);
    let (mut exact, mut level) = (Decay::exact(system, plant), finding.band.level);
    while let Some(band) = finding.band().filter(|band| band.inner_level < level) {
        let shell = Band { inner_level: band.inner_level.max(level / 2.0), level };
        if let Some(state) = contradiction(learned, &mut exact, &mut space, shell) {
            finding.exclude([shell.inner_level, level], Cause::OtherPlant, &state);
        }
        level = shell.inner_level;
    }
    Search::new(&space, &mut exact, &mut |decay, state| decay.margin(state))
        .band(finding, Cause::Plant);
}

/// A state at which the model misses, if it misses too often in `shell`.
fn contradiction(
    learned: &mut Decay,
    exact: &mut Decay,
    space: &mut Space,
    shell: Band,
) -> Option<Vec<f64>> {
    let (reach, mut rng) = (TrialInputs::new(space, shell.level), Pcg64::seed_from_u64(0));
    let mut misses = Vec::new();
    for _ in 0..SAMPLES {
        let Some((_, state)) = space.draw(&mut rng, shell) else { continue };
        let input = reach.draw(&mut rng);
        learned.at(&state);
        exact.at(&state);
        let (bound, truth) = (&learned.constraint, &exact.constraint.terms);
        let size = truth.iter().zip([&1.0].into_iter().chain(&input)).map(|(a, y)| (a * y).abs());
        let allowed = bound.beta * bound.deviation(&input) + TOLERANCE * size.sum::<f64>();
        if (affine(&bound.terms, &input) - affine(truth, &input)).abs() > allowed {
            misses.push(state);
        }
    }
    (misses.len() as f64 > MISSES * SAMPLES as f64).then(|| misses.swap_remove(0))
}
