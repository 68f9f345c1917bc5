//! Whether each position's rate is its velocity.

use super::Implausible;
use super::means::{Mean, moments};
use crate::system::System;

/// A velocity may differ from its position's rate by this factor.
const SCALE: f64 = 1.25;
/// The RMS of a joint's speed may be this many times its limit.
const TOO_FAST: f64 = 2.0;

pub fn first_fault(system: &System, means: &[Mean]) -> Option<Implausible> {
    let robot = &system.robot;
    let mut pairs =
        (0..robot.states.len()).filter_map(|i| Some((i, robot.dynamics.velocity_of(i)?)));
    pairs.find_map(|(position, velocity)| {
        swap(system, means, position, velocity)
            .or_else(|| mismatch(system, means, position, velocity))
            .or_else(|| too_fast(system, means, position, velocity))
    })
}

/// A wrist in degrees has no weight to give it away, and fits as one with little inertia.
fn too_fast(
    system: &System,
    means: &[Mean],
    position: usize,
    velocity: usize,
) -> Option<Implausible> {
    system.arm.as_ref()?;
    let (states, squares) =
        (&system.robot.states, means.iter().map(|it| it.rate[position].powi(2)));
    let factor = (squares.sum::<f64>() / means.len() as f64).sqrt() / states[velocity].max;
    let position = states[position].name.clone();
    (factor > TOO_FAST).then_some(Implausible::TooFast { position, factor })
}

fn pair_moments(means: &[Mean], position: usize, velocity: usize) -> [f64; 3] {
    moments(means.iter().map(|mean| [mean.rate[position], mean.state[velocity]]))
}

/// Noise in either signal pulls one of the two regressions between them towards zero, so the true
/// factor lies between those two.
fn mismatch(
    system: &System,
    means: &[Mean],
    position: usize,
    velocity: usize,
) -> Option<Implausible> {
    let [rates, speeds, both] = pair_moments(means, position, velocity);
    // Motion lasts from one window to the next, and noise does not.
    let moves = |value: &dyn Fn(&Mean) -> f64| {
        let [first, second, both] =
            moments(means.windows(2).map(|pair| [value(&pair[0]), value(&pair[1])]));
        both > 0.6 * (first * second).sqrt() && first > 1e-18
    };
    let is_moving = moves(&|mean| mean.rate[position]);
    let is_dead = rates == 0.0 && moves(&|mean| mean.state[velocity]);
    let [position, velocity] = [position, velocity].map(|i| system.robot.states[i].name.clone());
    if both * both > 0.5 * rates * speeds {
        let (least, most) = (both / speeds, rates / both);
        let is_wrong = both < 0.0 || least > SCALE || most < SCALE.recip();
        let factor = (least * most).sqrt().copysign(both);
        is_wrong.then_some(Implausible::Scale { position, velocity, factor })
    } else if is_dead {
        Some(Implausible::Frozen { position, velocity })
    } else {
        // A velocity that is mostly noise still has the motion's part in it.
        let factor = both / rates;
        (is_moving && factor < 0.3).then_some(Implausible::Unrelated { position, velocity, factor })
    }
}

/// Two columns whose exchange would make the position's rate its velocity, which it is far from.
fn swap(system: &System, means: &[Mean], position: usize, velocity: usize) -> Option<Implausible> {
    let states = &system.robot.states;
    let misfit = |position: usize, velocity: usize| {
        let [rates, speeds, both] = pair_moments(means, position, velocity);
        (rates + speeds - 2.0 * both) / speeds
    };
    (misfit(position, velocity) > 0.5).then_some(())?;
    let others = (0..states.len()).filter(|&k| k != position && k != velocity);
    let exchanges = others
        .flat_map(|k| [(misfit(position, k), velocity, k), (misfit(k, velocity), position, k)])
        .chain([(misfit(velocity, position), position, velocity)]);
    let fitting = exchanges.filter(|exchange| exchange.0 < (SCALE - 1.0).powi(2));
    let (_, first, second) = fitting.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let [position, velocity, first, second] =
        [position, velocity, first, second].map(|i| states[i].name.clone());
    Some(Implausible::SwappedStates { position, velocity, first, second })
}
