//! How the rates answer the inputs.

use nalgebra::DMatrix;

use super::means::{Mean, WINDOW};
use crate::data::regress::{regress, regressed_states};
use crate::model::dynamics::{ArmPredictor, DynamicsModel, FieldPredictor};
use crate::robot::Field;
use crate::robot::arm::{Arm, HEAVIEST_ROTOR, Mechanics};
use crate::system::System;

/// An input's effect may differ from the nominal one by this factor.
const GAIN: f64 = 5.0;
/// An inertia is too low by at least so many standard deviations.
const SURE: f64 = 3.0;
/// Two inputs are swapped if their exchange leaves this share of the residual's variance.
const SWAPPED: f64 = 0.5;
/// A regression needs this many windows for each coefficient.
pub const REDUNDANCY: usize = 3;

/// Each input whose learned effect is implausible, with that effect over the nominal one. Each rate
/// counts in units of its noise.
pub fn wrong_gains(system: &System, model: &DynamicsModel) -> Vec<(usize, f64)> {
    let (robot, structure) = (&system.robot, &model.structure);
    if let Some(arm) = &structure.arm {
        return wrong_drives(arm, model);
    }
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
    factors.filter(|&(_, factor)| is_beyond(factor)).collect()
}

fn is_beyond(factor: f64) -> bool {
    factor < GAIN.recip() || factor > GAIN
}

/// An arm's inertias may lie anywhere from its links' alone to those with the heaviest rotors. Only the
/// heaviest joint's links are sure to be there: a hand may have been taken off.
fn wrong_drives(nominal: &Arm, model: &DynamicsModel) -> Vec<(usize, f64)> {
    let (mut learned, mut guessed) =
        (ArmPredictor::new(nominal, &model.posterior), Mechanics::new(nominal));
    let (usual, joints) = (&model.structure.support[0], nominal.joints.len());
    learned.mechanics.set(usual, usual);
    guessed.set(usual, usual);
    let links = |j: usize| guessed.mass[j][j] - nominal.drives[j].rotor;
    let heaviest = (0..joints).map(links).fold(0.0, f64::max);
    let wrong = |j: usize| {
        let (gain, row) = (learned.mechanics.arm.drives[j].gain, learned.mechanics.mass[j]);
        let deviation = learned.inertia_deviation(j);
        let least = links(j) / if links(j) < heaviest { GAIN * GAIN } else { GAIN };
        let most = GAIN * (GAIN * guessed.mass[j][j]).max(HEAVIEST_ROTOR * nominal.drives[j].rotor);
        let is_wrong = row[j] + SURE * deviation < gain * least || row[j] > gain * most;
        is_beyond(gain)
            .then_some((j, gain))
            .or(is_wrong.then_some((j, gain * guessed.mass[j][j] / row[j])))
    };
    (0..joints).filter_map(wrong).collect()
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

pub fn swapped_inputs(system: &System, means: &[Mean]) -> Option<[usize; 2]> {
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
    (ratio < SWAPPED).then_some(pair)
}
