//! The model to start from where there is no trained one: the nominal robot, with every term.

use super::equations::scales;
use crate::error::Result;
use crate::gp::WeightPosterior;
use crate::learn::dynamics::{USUAL, usual_sizes};
use crate::model::dynamics::{DynamicsModel, RateLabeller, RateNoise, Structure};
use crate::robot::{Physics, Term};
use crate::system::System;

/// A term without a natural size may change a rate by this share of what the inputs can give it.
const EFFECT: f64 = 0.03;
/// Dry friction turns within this share of a velocity's usual size.
const WIDTH: f64 = 0.03;

/// Its posterior has no doubt: all of that is the filter's to hold.
pub fn model(system: &System) -> Result<DynamicsModel> {
    let mut structure = match system.robot.dynamics.arm() {
        Some(arm) => Structure { arm: Some(arm.clone()), ..Structure::default() },
        None => of_equations(system)?,
    };
    let quiet = RateNoise { process: f64::MIN_POSITIVE, sensor: 0.0 };
    structure.noise = vec![quiet; system.robot.states.len()];
    let size = structure.weights();
    let mean = (0..size).map(|k| structure.centre.get(k).map_or(0.0, |centre| -centre)).collect();
    let factor = vec![0.0; size * (size + 1) / 2];
    let posterior = WeightPosterior { mean, factor, information_gain: 0.0 };
    Ok(DynamicsModel { structure, posterior })
}

/// With no data to size the priors, states and inputs around the goal do.
fn of_equations(system: &System) -> Result<Structure> {
    let (robot, task) = (&system.robot, &system.task);
    let mut physics = Physics::new(robot, &system.learning.terms)?;
    let (sizes, count) = (usual_sizes(system), physics.terms.len());
    let scales = scales(system, &mut robot.dynamics.evaluator());
    let widths: Vec<_> = sizes.iter().map(|size| WIDTH * size).collect();
    let mut labeller = RateLabeller::new(&physics.expand(&[], &widths), count, &[]);
    let (mut effects, mut frozen) = (vec![0.0_f64; count], vec![false; count]);
    for probe in 0..4 {
        let sign = |i: usize| [1.0, -1.0][(probe + i * (probe / 2)) % 2];
        let state: Vec<_> =
            (0..sizes.len()).map(|i| task.goal_state[i] + sign(i) * sizes[i]).collect();
        let inputs = robot.inputs.iter().zip(&task.linear.trim).enumerate();
        let inputs =
            inputs.map(|(j, (it, trim))| trim + sign(j) * USUAL * it.scale().unwrap_or(0.0));
        let y: Vec<_> = [1.0].into_iter().chain(inputs).collect();
        let equations = labeller.average([(1.0, &state[..], &y[..])].into_iter());
        for equation in equations.iter().filter(|it| it.predicted.is_finite()) {
            for (&k, feature) in equation.weights.iter().zip(&equation.features) {
                frozen[k] |= !feature.is_finite();
                if scales[equation.state] > 0.0 {
                    effects[k] = effects[k].max(feature.abs() / scales[equation.state]);
                }
            }
        }
    }
    let is_soft = |term: &Term| matches!(term, Term::SpeedFriction { .. });
    frozen.iter_mut().zip(&physics.terms).for_each(|(frozen, term)| *frozen |= is_soft(term));
    physics.freeze(|weight| frozen[weight]);
    let sized =
        |effect: f64| if (1e-50..1e50).contains(&effect) { EFFECT / effect } else { EFFECT };
    let priors = physics.priors.iter().zip(effects);
    let priors: Vec<_> = priors.map(|(prior, effect)| prior.unwrap_or(sized(effect))).collect();
    // An expansion takes a stuck joint's doubt from the dry friction at its centre. The mean of the
    // weights takes that friction out again.
    let centre = physics.terms.iter().zip(&priors);
    let centre: Vec<_> = centre
        .map(|(term, prior)| f64::from(matches!(term, Term::DryFriction { .. })) * prior)
        .collect();
    Ok(Structure {
        expansion: physics.expand(&centre, &widths),
        terms: physics.terms,
        centre,
        priors,
        widths,
        ..Structure::default()
    })
}
