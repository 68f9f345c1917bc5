//! Whether a model is sure enough to control with.
//!
//! Held-out labels lie along the recorded path, and a model can predict them well while it knows
//! little just beside them. Where σ is large the controller chatters, and where it is so large that
//! no input is sure to help, the controller lets go.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::control::Controller;
use crate::error::Result;
use crate::model::Model;
use crate::system::System;

const PROBES: usize = 400;

/// A model at states around the data: random blends of two of its states and the goal. A free
/// state has no goal to blend with, so it stays as one of the two has it.
#[derive(Debug, Clone, Copy)]
pub struct Confidence {
    /// The share of them at which the command lowers V, by the model's own upper bound.
    pub sure: f64,
    /// The median of βσ at the command, over the decay λV that is asked for.
    pub doubt: f64,
}

impl Confidence {
    pub fn of(system: &System, model: &Model, around: &[&[f64]]) -> Result<Self> {
        // Near the goal the slack would win, however good the model.
        let mut strict = system.clone();
        strict.controller.slack_weight *= 1e6;
        let (mut controller, mut rng) = (Controller::new(&strict), Pcg64::seed_from_u64(0));
        controller.set_model(model)?;
        let home = controller.goal().to_vec();
        let (mut sure, mut doubts) = (0, Vec::new());
        for _ in 0..PROBES {
            let mut state = home.clone();
            for other in around.choose_multiple(&mut rng, 2) {
                let share = rng.random_range(-0.25..0.5);
                for (((value, goal), home), x) in
                    state.iter_mut().zip(&system.task.goal).zip(&home).zip(*other)
                {
                    *value = goal.map_or(*x, |_| *value + share * (x - home));
                }
            }
            controller.reset();
            let step = controller.step(0.0, &state);
            if !step.outcome.is_fault() {
                // The slack is the bound on V̇ + λV, where that is positive.
                let decay = system.controller.decay_rate * step.v;
                sure += u32::from(step.slack <= decay || step.slack < 1e-3 * step.v);
                doubts.push(model.beta(system) * step.sigma / decay);
            }
        }
        doubts.sort_by(f64::total_cmp);
        Ok(Self {
            sure: f64::from(sure) / doubts.len().max(1) as f64,
            doubt: doubts.get(doubts.len() / 2).copied().unwrap_or(f64::INFINITY),
        })
    }
}
