//! Chooses where an episode's rollouts start, and runs them.

use rand_pcg::Pcg64;

use super::{Start, design};
use crate::certify::{Band, Space, TrialInputs};
use crate::control::Law;
use crate::data::{Sample, nanoseconds};
use crate::error::Result;
use crate::model::Model;
use crate::sim::Integrator;

/// The steps of a rollout: one with the chosen input, and then the controller's. Later steps tell
/// little that these do not.
pub const STEPS: usize = 2;
/// The candidates for each start that is chosen.
const CANDIDATES: usize = 24;

pub struct Collector<'a> {
    pub space: Space<'a>,
    rng: Pcg64,
    /// Control periods since the first rollout.
    ticks: u64,
}

impl<'a> Collector<'a> {
    pub fn new(space: Space<'a>, rng: Pcg64) -> Self {
        Self { space, rng, ticks: 0 }
    }

    pub fn random(&mut self, shell: Band, count: usize) -> Vec<Start> {
        let draw = |_| {
            let (_, state) = self.space.draw(&mut self.rng, shell)?;
            let v = self.space.v(&state);
            Some(Start { state, input: TrialInputs::new(&self.space, v).draw(&mut self.rng) })
        };
        (0..count).filter_map(draw).collect()
    }

    /// For each shell, that many starts of the largest posterior variance. Each choice is
    /// conditioned on those before it, so that they do not pile up.
    pub fn most_uncertain(&mut self, model: &Model, shells: &[(Band, usize)]) -> Vec<Start> {
        let (mut starts, mut groups) = (Vec::new(), Vec::new());
        for &(shell, count) in shells {
            let first = starts.len();
            starts.extend(self.random(shell, CANDIDATES * count));
            groups.push(((first..starts.len()).collect::<Vec<_>>(), count));
        }
        let (mut design, mut chosen) = (design::of(self.space.system, model, &starts), Vec::new());
        for (mut open, count) in groups {
            for _ in 0..count {
                let variance = |slot: &usize| design.variances()[open[*slot]];
                let best = (0..open.len()).max_by(|a, b| variance(a).total_cmp(&variance(b)));
                let Some(index) = best.map(|slot| open.swap_remove(slot)) else { break };
                design.measure(index);
                chosen.push(starts[index].clone());
            }
        }
        chosen
    }

    /// Runs the plant from each start, under GP-CLF-SOCP, or the nominal CLF-QP without a model.
    pub fn run(&mut self, model: Option<&Model>, starts: &[Start]) -> Result<Vec<Sample>> {
        let (system, period) = (self.space.system, self.space.system.period());
        let law = if model.is_some() { Law::GpSocp } else { Law::Nominal };
        let mut controller = law.controller(system, model)?;
        let mut plant = Integrator::new(&system.simulation.plant, system.simulation.max_step);
        let (mut nominal, mut samples) = (system.nominal(), Vec::new());
        for start in starts {
            let Start { mut state, mut input } = start.clone();
            for tick in self.ticks..self.ticks + STEPS as u64 {
                let [time, end] = [tick, tick + 1].map(|tick| nanoseconds(tick as f64 * period));
                let mut next = state.clone();
                plant.advance(&mut next, &input, period);
                samples.push(Sample::new(system, &mut nominal, time, &state, end, &next, &input));
                controller.reset();
                let step = controller.step(0.0, &next);
                if step.outcome.is_fault() {
                    break;
                }
                (state, input) = (next, step.command.clone());
            }
            // A pause between rollouts shows any reader of the bag that the plant was reset.
            self.ticks += STEPS as u64 + 50;
        }
        samples.retain(|sample| sample.z.is_finite());
        Ok(samples)
    }
}
