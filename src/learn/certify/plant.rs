//! Sets a model's band against the simulator's plant.

use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::band::{Band, Cause, Finding};
use super::decay::Decay;
use super::search::Search;
use super::space::Space;
use crate::learn::explore::Reach;
use crate::system::affine;

const SAMPLES: usize = 200;
/// A prediction misses if its error passes βσ by this share of the size of V̇'s terms. Labels from
/// finite steps have a small bias that σ does not show, and no simulator is the robot exactly.
const TOLERANCE: f64 = 0.03;
/// A shell contradicts the model if more than this share of its predictions miss.
const MISSES: f64 = 0.25;

/// Ends the level where the plant contradicts the model, or where no input lowers V on the plant.
pub fn check(learned: &mut Decay, space: &Space, finding: &mut Finding) {
    let Some(band) = finding.band() else { return };
    let (system, plant) = (space.system, &space.system.simulation.plant.dynamics);
    let features = learned.model.map_or(&[][..], |(model, _)| &model.encoding.features);
    let mut space = Space::new(system, &[&system.nominal, plant], features);
    let (mut exact, mut rng) = (Decay::exact(system, plant), Pcg64::seed_from_u64(0));
    let mut inner_level = band.inner_level;
    while inner_level < band.level {
        // The shells run outwards, and the last one ends at the level.
        let shell = Band { inner_level, level: band.level.min(2.0 * inner_level) };
        let (reach, mut misses) = (Reach::new(&space, shell.level), Vec::new());
        for _ in 0..SAMPLES {
            let Some((_, state)) = space.draw(&mut rng, shell) else { continue };
            let input = reach.draw(&mut rng);
            learned.at(&state);
            exact.at(&state);
            let (bound, truth) = (&learned.constraint, &exact.constraint.terms);
            let size = truth[1..].iter().zip(&input).map(|(gain, u)| (gain * u).abs());
            let allowed = bound.beta * bound.deviation(&input)
                + TOLERANCE * (truth[0].abs() + size.sum::<f64>());
            if (affine(&bound.terms, &input) - affine(truth, &input)).abs() > allowed {
                misses.push(state);
            }
        }
        if misses.len() as f64 > MISSES * SAMPLES as f64 {
            finding.stop(shell.inner_level, Cause::OtherPlant, &misses[0]);
            break;
        }
        inner_level = shell.level;
    }
    Search::new(&space, &mut exact, &mut |decay, state| decay.margin(state))
        .band(finding, Cause::Plant);
}
