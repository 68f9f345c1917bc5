//! Tests of a model that need the built-in plant.

use nalgebra::DVector;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use crate::control::Law;
use crate::data::Sample;
use crate::error::{Error, Result};
use crate::eval::Calibration;
use crate::learn::{Comparison, Score};
use crate::model::Model;
use crate::sim::{Rollout, rollout};
use crate::system::System;

const ROLLOUTS: usize = 100;
const STEPS: f64 = 10.0;
/// As a share of the narrowest input's range.
const DITHER: f64 = 1.0 / 6.0;

/// Each of the four controllers, from the system file's initial state.
pub fn compare_laws(system: &System, model: &Model) -> Result<Vec<(Law, Rollout)>> {
    let (start, duration) = (&system.simulation.initial_state, system.simulation.duration);
    let run = |law: Law| {
        let mut controller = law.controller(system, Some(model))?;
        Ok((law, rollout(system, &mut controller, start, duration, 0)))
    };
    Law::PAPER.into_iter().map(run).collect()
}

/// Data that a model has not seen: short dithered rollouts of its controller.
#[derive(Debug, Default)]
pub struct HeldOut {
    pub samples: Vec<Sample>,
    /// The plant's true Δ at each step, against μ and σ without the noise.
    pub truth: Score,
    pub calibration: Calibration,
}

impl HeldOut {
    /// The starts are even in ln V over the top three decades of the certified set, or without one
    /// of the level set through the initial state. V must be quadratic, and some input must have
    /// both limits.
    pub fn collect(system: &System, model: &Model, seed: u64) -> Result<Self> {
        let mut controller = Law::GpSocp.controller(system, Some(model))?;
        let ranges = system.robot.inputs.iter().map(|input| input.max - input.min);
        controller.set_dither(0.0, DITHER * ranges.fold(f64::INFINITY, f64::min))?;
        let (mut nominal, mut plant) = (system.nominal(), system.plant()?);
        let initial_v = nominal.lie(&system.simulation.initial_state).v;
        let level = model.certificate.as_ref().map_or(initial_v, |certificate| certificate.level);
        // Exploration draws from the seed itself.
        let (mut rng, beta) = (Pcg64::seed_from_u64(!seed), model.beta(system));
        let mut held_out = Self::default();
        for _ in 0..ROLLOUTS {
            controller.set_seed(rng.random());
            let start = random_state(system, level * 1e-3f64.powf(rng.random()), &mut rng)?;
            let run = rollout(system, &mut controller, &start, STEPS * system.period(), seed);
            held_out.samples.extend(run.samples(system));
            for (mut state, step) in run.states.into_iter().zip(&run.steps) {
                system.canonicalise(&mut state);
                let rate = plant.lie(&state).v_dot(&step.command);
                let z = rate - nominal.lie(&state).v_dot(&step.command);
                held_out.truth.add(&Comparison { z, mean: step.mu, deviation: step.sigma }, beta);
                held_out.calibration.add(z - step.mu, step.sigma);
            }
        }
        Ok(held_out)
    }
}

/// A state at which V is `v`. With P = LLᵀ, L⁻ᵀ carries a sphere to that ellipsoid.
fn random_state(system: &System, v: f64, rng: &mut Pcg64) -> Result<Vec<f64>> {
    let tracked = &system.task.linear.states;
    let direction = DVector::<f64>::from_fn(tracked.len(), |_, _| rng.sample(StandardNormal));
    let error = (system.task.clf.matrix.clone().cholesky())
        .and_then(|factor| factor.l().tr_solve_lower_triangular(&direction.normalize()))
        .ok_or_else(|| Error::failed("the CLF is not positive definite"))?;
    let mut state = system.task.goal_state.clone();
    tracked.iter().zip(&error).for_each(|(&i, error)| state[i] += v.sqrt() * error);
    Ok(state)
}
