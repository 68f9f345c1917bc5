//! Runs a candidate in closed loop before it may run a robot.
//!
//! Held-out labels lie along the recorded path. A model can predict them well, and still drop the
//! robot from a start that the log never saw, or shake it through the delay.
//!
//! An arm has no rehearsal. Plants that are drawn from its model are rigid, and can't show its gears:
//! its loop's margin is measured from the log instead.

mod plants;
mod run;
mod starts;

use rand::SeedableRng;
use rand_pcg::Pcg64;
use rayon::prelude::*;

use plants::DrawnPlant;
use run::{Ending, run};
use starts::Starts;

use crate::control::Controller;
use crate::error::Result;
use crate::model::Model;
use crate::system::System;

const PLANTS: usize = 8;
/// On each plant.
const STARTS: usize = 3;
const RUNS: usize = PLANTS * STARTS;
/// A run has fallen if it ends with this share of its first V, and this many times the other
/// controller's. Stiction stops both of them short of the goal, at much the same V.
const FALLEN: [f64; 2] = [0.5, 10.0];
/// It must also fall from this share of the distance. At the edge of what the inputs can recover,
/// chance decides which of two good controllers holds.
const NEARER: f64 = 0.6;
/// A run chatters if its commands change by this share of their range, and this many times as much
/// as the other controller's.
const CHATTER: [f64; 2] = [0.05, 2.0];
/// A run may chatter by the luck of its plant and start. This many may not.
const CHATTERING_RUNS: usize = 3;

/// What the candidate did, and the controller that it would replace did not.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Mishap {
    #[error(
        "it falls in {runs} of {RUNS} runs in which the {rival} holds, such as from {start}; record \
         for longer, with more dither, and further from the goal"
    )]
    Falls { runs: usize, rival: &'static str, start: String },
    #[error(
        "it chatters in {runs} of {RUNS} runs, far more than the {rival} (by up to {:.0} % of the \
         input's limit, against {:.1} %); record for longer, with more dither, or soften the CLF",
        100.0 * chatter[0],
        100.0 * chatter[1]
    )]
    Chatters { runs: usize, rival: &'static str, chatter: [f64; 2] },
}

enum Verdict {
    Sound,
    /// From this state.
    Falls(Vec<f64>),
    /// The candidate's chatter, and the rival's.
    Chatters([f64; 2]),
}

/// `start` gives the state at a share of the start's distance. The rival runs only if needed.
fn judge(
    [own, rival]: [&mut Controller; 2],
    start: impl Fn(f64) -> Vec<f64>,
    run: impl Fn(&mut Controller, &[f64]) -> Ending,
) -> Verdict {
    let from = |controller: &mut Controller, share| run(controller, &start(share));
    let ending = from(own, 1.0);
    if ending.remaining < FALLEN[0] && ending.chatter < CHATTER[0] {
        return Verdict::Sound;
    }
    let rival = from(rival, 1.0);
    let has_fallen = |own: Ending| own.remaining > FALLEN[0].max(FALLEN[1] * rival.remaining);
    let chatters = ending.chatter > CHATTER[0].max(CHATTER[1] * rival.chatter);
    if has_fallen(ending) {
        if has_fallen(from(own, NEARER)) { Verdict::Falls(start(1.0)) } else { Verdict::Sound }
    } else if chatters && rival.remaining < FALLEN[1] {
        // To chatter is better than to fall.
        Verdict::Chatters([ending.chatter, rival.chatter])
    } else {
        Verdict::Sound
    }
}

/// Sets `candidate` against `running`, or else the nominal controller, on plants drawn from
/// `physics`: a model of the dynamics from the same data. The same models give the same answer.
pub fn rehearse(
    system: &System,
    physics: &Model,
    candidate: &Model,
    running: Option<&Model>,
) -> Result<Option<Mishap>> {
    let Some(dynamics) = physics.dynamics().filter(|_| system.arm.is_none()) else {
        return Ok(None);
    };
    let on_plant = |index: usize| {
        // A barrier could hide a model that falls, or hold a sound one off its reference.
        let controller = || Controller::new(system).without_barriers().without_stop();
        let (mut own, mut rival) = (controller(), controller());
        own.set_model(candidate)?;
        running.map_or(Ok(()), |model| rival.set_model(model))?;
        let (goal, mut rng) = (own.goal().to_vec(), Pcg64::seed_from_u64(index as u64));
        let starts = Starts::new(system, &goal, &dynamics.structure.support);
        let plant = DrawnPlant::new(system, dynamics, physics.latency(), starts.ranges(), &mut rng);
        let verdict = |rung: usize| {
            let (height, seed) = (rung as f64 / (RUNS - 1) as f64, rung as u64);
            let is_at_rest = (index + rung / PLANTS).is_multiple_of(2);
            let drawn = starts.draw(height, is_at_rest, &mut rng);
            let start = |share| drawn.state(share);
            judge([&mut own, &mut rival], start, |controller, start| {
                run(system, controller, &plant, start, seed)
            })
        };
        Ok((index..RUNS).step_by(PLANTS).map(verdict).collect())
    };
    let verdicts: Vec<Vec<_>> = (0..PLANTS).into_par_iter().map(on_plant).collect::<Result<_>>()?;

    let (mut falls, mut chatters) = (Vec::new(), Vec::new());
    for verdict in verdicts.into_iter().flatten() {
        match verdict {
            Verdict::Sound => {}
            Verdict::Falls(start) => falls.push(start),
            Verdict::Chatters(chatter) => chatters.push(chatter),
        }
    }
    let rival = if running.is_some() { "running model" } else { "nominal controller" };
    if let Some(start) = falls.first() {
        let start = system.robot.describe(start, 3);
        return Ok(Some(Mishap::Falls { runs: falls.len(), rival, start }));
    }
    let (runs, worst) = (chatters.len(), chatters.into_iter().max_by(|a, b| a[0].total_cmp(&b[0])));
    let chatter = worst.filter(|_| runs >= CHATTERING_RUNS);
    Ok(chatter.map(|chatter| Mishap::Chatters { runs, rival, chatter }))
}
