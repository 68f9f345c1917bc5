//! How the rates answer the inputs.

use nalgebra::DMatrix;

use super::Implausible;
use super::means::{Mean, WINDOW};
use crate::data::regress::{regress, regressed_states};
use crate::model::dynamics::{DynamicsModel, FieldPredictor};
use crate::robot::Field;
use crate::system::System;

/// An input's effect may differ from the nominal one by this factor.
const GAIN: f64 = 5.0;
/// Two inputs are swapped if their exchange leaves this share of the residual's variance.
const SWAPPED: f64 = 0.5;
/// A regression needs this many windows for each coefficient.
pub const REDUNDANCY: usize = 3;

/// Each input whose learned effect is implausible, with that effect over the nominal one. Each rate
/// counts in units of its noise.
pub fn wrong_gains(system: &System, model: &DynamicsModel) -> Vec<(usize, f64)> {
    let (robot, structure) = (&system.robot, &model.structure);
    let (mut learned, mut nominal) = (FieldPredictor::new(model), robot.dynamics.evaluator());
    let (n, mut sums) = (robot.states.len(), vec![[0.0; 2]; robot.inputs.len()]);
    for state in &structure.support {
        let entries = learned.at(state).iter().zip(nominal.field(state)).enumerate().skip(n);
        for (place, (learned, nominal)) in entries {
            let weight = nominal / structure.noise[place % n].variance(WINDOW);
            let sum = &mut sums[place / n - 1];
            *sum = [sum[0] + weight * learned, sum[1] + weight * nominal];
        }
    }
    let factors = sums.iter().map(|[learned, nominal]| learned / nominal).enumerate();
    let is_beyond = |factor: f64, limit: f64| factor < limit.recip() || factor > limit;
    let Some(arm) = &structure.arm else {
        return factors.filter(|&(_, factor)| is_beyond(factor, GAIN)).collect();
    };
    // A URDF has no rotors and no payload, so its joints' accelerations may be off by far more.
    let drives = arm.with_weights(&model.posterior.mean).drives;
    let wrong = factors.zip(drives).filter_map(|((input, factor), drive)| {
        let motor = is_beyond(drive.gain, GAIN).then_some((input, drive.gain));
        motor.or(is_beyond(factor, GAIN * GAIN).then_some((input, factor)))
    });
    wrong.collect()
}

pub fn drives(means: &[Mean], state: usize, input: usize) -> bool {
    means.iter().any(|mean| mean.gain(state, input) != 0.0)
}

/// Whether `state` may be judged by its answer to `input`. Each motor of an arm shakes every joint,
/// but acts on its own.
pub fn acts_on(system: &System, state: usize, input: usize) -> bool {
    system.arm.is_none() || state == system.robot.inputs.len() + input
}

/// A column for each window: what may explain the rate of `state`, and then that rate. In each of
/// `wiring`, the second input takes the nominal gain of the first.
pub fn regression(
    system: &System,
    means: &[Mean],
    state: usize,
    wiring: &[(usize, usize)],
) -> DMatrix<f64> {
    let mut values = Vec::new();
    for mean in means {
        values.extend([1.0, mean.drift(state), mean.state[state].signum()]);
        values.extend(
            regressed_states(system).iter().map(|&i| mean.state[i] - system.task.goal_state[i]),
        );
        values.extend(wiring.iter().map(|&(j, k)| mean.gain(state, j) * mean.input[k]));
        values.push(mean.rate[state]);
    }
    DMatrix::from_vec(values.len() / means.len(), means.len(), values)
}

pub fn swapped_inputs(system: &System, means: &[Mean]) -> Option<Implausible> {
    let (n, inputs) = (system.robot.states.len(), &system.robot.inputs);
    let residual = |state: usize, [a, b]: [usize; 2]| {
        let mut wires: Vec<_> = (0..inputs.len()).collect();
        wires.swap(a, b);
        let driving = (0..inputs.len()).filter(|&j| drives(means, state, j));
        let wiring: Vec<_> = driving.map(|j| (j, wires[j])).collect();
        let rows = regression(system, means, state, &wiring);
        (rows.ncols() >= REDUNDANCY * rows.nrows()).then_some(())?;
        Some(regress(&rows)?.1)
    };
    let wired: Vec<_> = (0..n).map(|state| residual(state, [0, 0])).collect();
    // Each of the two must explain some rate far better in the other's place.
    let ratio = |pair: [usize; 2]| {
        let ratios: Vec<_> = (0..n)
            .filter(|&state| pair.iter().any(|&j| drives(means, state, j)))
            .filter_map(|state| Some((state, residual(state, pair)? / wired[state]?)))
            .collect();
        let best = |j: usize| {
            let own = ratios.iter().filter(|ratio| drives(means, ratio.0, j));
            own.map(|ratio| ratio.1).fold(1.0, f64::min)
        };
        let is_better = ratios.iter().map(|ratio| ratio.1).product::<f64>() < SWAPPED;
        if is_better { best(pair[0]).max(best(pair[1])) } else { 1.0 }
    };
    let pairs = (0..inputs.len()).flat_map(|b| (0..b).map(move |a| [a, b]));
    let (ratio, pair) = pairs.map(|pair| (ratio(pair), pair)).min_by(|a, b| a.0.total_cmp(&b.0))?;
    let [first, second] = pair.map(|j| inputs[j].name.clone());
    (ratio < SWAPPED).then_some(Implausible::SwappedInputs { first, second })
}
