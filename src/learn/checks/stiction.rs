//! Finds a joint that stood still while its input varied.

use super::LEAST_DITHER;
use super::means::{Mean, spread};
use super::response::acts_on;
use crate::model::dynamics::{DynamicsModel, FieldPredictor};
use crate::system::System;

/// The windows that are judged together: several holds of the dither.
const BLOCK: usize = 8;
/// The fewest blocks in which a joint must be stuck, beside most of those that can tell.
const FEWEST: usize = 3;
/// A block can tell if its input should have moved the velocity by this many times its noise.
const AUDIBLE: f64 = 12.0;
/// A joint is still within this many times that noise, or that share of the motion it should have had.
const NOISE: f64 = 2.5;
const STILL: f64 = 0.02;
/// Where the learned friction is above the input's variation, this share is only creep.
const CREEP: f64 = 0.5;
/// That friction is taken at so many widths of dry friction.
const BREAKAWAY: f64 = 10.0;

#[derive(Debug, Clone, Copy)]
pub struct Stuck {
    pub position: usize,
    /// The input that should have moved it most.
    pub input: usize,
    /// Of the time in which that varied.
    share: f64,
}

/// The sensor's noise in a state's mean over a window, with `period` seconds between readings.
fn reading_noise(model: &DynamicsModel, state: usize, period: f64, means: &[Mean]) -> f64 {
    let seconds = means.first().map_or(period, |mean| mean.seconds);
    (model.structure.noise[state].sensor * (period / seconds).min(1.0)).sqrt()
}

/// The windows in which `state`, if it is a joint's velocity, is clear of zero. In the others,
/// stiction may have taken up the input.
pub fn sliding(
    system: &System,
    means: &[Mean],
    model: &DynamicsModel,
    period: f64,
    state: usize,
) -> Vec<Mean> {
    let position = (0..system.robot.states.len())
        .find(|&i| system.robot.dynamics.velocity_of(i) == Some(state));
    let noise = NOISE * reading_noise(model, state, period, means);
    // A velocity's sensor may have a bias, which the position's rate has not.
    let slides = |mean: &&Mean| {
        position.is_none_or(|position| {
            mean.state[state].abs().min(mean.rate[position].abs())
                > noise + mean.rate[state].abs() * mean.seconds / 4.0
        })
    };
    means.iter().filter(slides).cloned().collect()
}

impl Stuck {
    /// `period` is the seconds between readings.
    pub fn find(
        system: &System,
        means: &[Mean],
        model: &DynamicsModel,
        period: f64,
        position: usize,
    ) -> Option<Self> {
        let robot = &system.robot;
        let velocity = robot.dynamics.velocity_of(position)?;
        let push = |means: &[Mean], j: usize| {
            let gain = means.iter().map(|mean| mean.gain(velocity, j).abs()).sum::<f64>();
            gain / means.len() as f64 * spread(means, |mean| mean.input[j])
        };
        let inputs = (0..robot.inputs.len()).filter(|&j| acts_on(system, velocity, j));
        let input = inputs.max_by(|&a, &b| push(means, a).total_cmp(&push(means, b)))?;
        let least = LEAST_DITHER * robot.inputs[input].scale().unwrap_or(0.0);
        let noise = reading_noise(model, velocity, period, means);
        let mut learned = FieldPredictor::new(model);
        let (mut telling, mut stuck) = (0, 0);
        for block in means.chunks_exact(BLOCK) {
            let expected = push(block, input) * block[0].seconds;
            let varied = spread(block, |mean| mean.input[input]);
            if expected <= AUDIBLE * noise || varied <= least {
                continue;
            }
            let (state, mut sliding) = (&block[0].state, block[0].state.clone());
            let [backward, forward] = [-BREAKAWAY, BREAKAWAY].map(|widths| {
                sliding[velocity] = widths * model.structure.width(velocity);
                learned.mean(state, &sliding)[velocity]
            });
            let gain = learned.field()[(1 + input) * state.len() + velocity];
            // A uniform dither's amplitude is √3 times its standard deviation.
            let is_held = (backward - forward) / 2.0 > 3f64.sqrt() * gain.abs() * varied;
            let still = (NOISE * noise).max(expected * if is_held { CREEP } else { STILL });
            let travel = block.iter().map(|mean| mean.rate[position]).sum::<f64>() / BLOCK as f64;
            telling += 1;
            stuck += usize::from(
                spread(block, |mean| mean.state[velocity]) < still
                    && travel.abs() < CREEP * expected,
            );
        }
        let share = stuck as f64 / f64::from(telling);
        (stuck >= FEWEST && share > 0.5).then_some(Self { position, input, share })
    }

    pub fn warning(&self, system: &System) -> String {
        format!(
            "the dither on `{}` never beat the stiction for long: `{}` stood still for {:.0} % of the time in \
             which that input varied, which says little of its gain. Record again with more dither, or while \
             the joint moves",
            system.robot.inputs[self.input].name,
            system.robot.states[self.position].name,
            100.0 * self.share
        )
    }
}
