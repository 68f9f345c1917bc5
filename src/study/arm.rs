//! The arm study: excite once, and then follow a motion that the data have not seen.

use crate::control::{Controller, Law};
use crate::error::Result;
use crate::model::Model;
use crate::sim::{Rollout, steered_rollout};
use crate::system::System;

/// The test is the excitation around another pose, this many radians off in each joint, played
/// backwards and this much faster, for this many seconds.
const ASIDE: f64 = 0.25;
const FASTER: f64 = 1.5;
const SECONDS: f64 = 6.0;
/// The seconds that no figure counts, in which an integrator takes up the payload.
const SETTLING: f64 = 1.0;

/// One controller on the test.
pub struct ArmRun {
    pub law: Law,
    pub rollout: Rollout,
    /// At each step, the RMS over the joints.
    pub errors: Vec<f64>,
    /// The RMS of those, in radians.
    pub error: f64,
    /// The mean change of a command in one step, as a share of its limit.
    pub chatter: f64,
}

/// `reference` writes the state and its rate for a time.
fn follow(
    system: &System,
    controller: &mut Controller,
    reference: impl Fn(f64, &mut [f64], &mut [f64]),
    seconds: f64,
    seed: u64,
) -> Result<Rollout> {
    let mut start = system.task.goal_state.clone();
    let (mut state, mut rate) = (start.clone(), start.clone());
    reference(0.0, &mut start, &mut rate);
    let mut outcome = Ok(());
    let steer = &mut |time, controller: &mut Controller| {
        reference(time, &mut state, &mut rate);
        if let Err(refusal) = controller.set_reference(time, &state, Some(&rate)) {
            outcome = Err(refusal);
        }
    };
    let rollout = steered_rollout(system, controller, &start, seconds, seed, steer);
    outcome.map(|()| rollout)
}

/// The nominal controller on the reference of `excite`, with its dither.
pub fn excite(system: &System, seed: u64) -> Result<Rollout> {
    let excitation = system.excitation(&system.task.goal_state)?;
    let mut controller = Controller::new(system);
    controller.set_dither_per_input(excitation.dither(), &[0.0])?;
    controller.set_seed(seed);
    follow(
        system,
        &mut controller,
        |time, state, rate| excitation.at(time, state, rate),
        excitation.duration(),
        seed,
    )
}

pub fn compare_on_arm(system: &System, model: &Model, seed: u64) -> Result<Vec<ArmRun>> {
    let inputs = &system.robot.inputs;
    let joints = inputs.len();
    let pose: Vec<_> = system.task.goal_state.iter().map(|position| position + ASIDE).collect();
    let motion = system.excitation(&pose)?;
    let reference = |time: f64, state: &mut [f64], rate: &mut [f64]| {
        motion.at(motion.duration() - FASTER * time, state, rate);
        state[joints..].iter_mut().chain(&mut rate[..joints]).for_each(|speed| *speed *= -FASTER);
        rate[joints..].iter_mut().for_each(|acceleration| *acceleration *= FASTER * FASTER);
    };
    let run = |law: Law| {
        let mut controller = law.controller(system, Some(model))?;
        let rollout = follow(system, &mut controller, reference, SECONDS, seed.wrapping_add(1))?;
        let distance = |(state, target): (&Vec<f64>, &Vec<f64>)| {
            mean((0..joints).map(|j| (state[j] - target[j]).powi(2))).sqrt()
        };
        let errors: Vec<_> = rollout.states.iter().zip(&rollout.references).map(distance).collect();
        let first = (SETTLING / rollout.period) as usize;
        let changes = rollout.steps.windows(2).skip(first).flat_map(|pair| {
            (0..joints).map(|j| (pair[1].command[j] - pair[0].command[j]).abs() / inputs[j].max)
        });
        let chatter = mean(changes);
        let error = mean(errors.iter().skip(first).map(|error| error * error)).sqrt();
        Ok(ArmRun { law, rollout, errors, error, chatter })
    };
    [Law::Pid, Law::Nominal, Law::GpSocp, Law::Plant].into_iter().map(run).collect()
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}
