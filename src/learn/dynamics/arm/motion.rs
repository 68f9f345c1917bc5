//! An arm's mean motion over two neighbouring windows, with as little of the sensors' noise as they
//! allow.
//!
//! The acceleration is a regressor, so its noise would bias a fit towards a lighter arm. The change
//! between two windows' mean velocities has far less of it than that between two readings. It is
//! exactly the mean acceleration under a weight that rises through the first window and falls through
//! the second. All else gets that weight too, so the smoothing itself biases nothing.

use super::sensing::SensorNoise;
use crate::data::Window;
use crate::model::dynamics::Structure;
use crate::robot::arm::{Arm, MAX_JOINTS, PerJoint, Sliding};
use crate::robot::wrap;

#[derive(Debug, Clone)]
pub struct Motion {
    pub state: Vec<f64>,
    pub accelerations: PerJoint,
    pub commands: PerJoint,
    pub sliding: Sliding,
    /// The square of the share of each joint's dry friction that is unknown.
    pub stuck: PerJoint,
    /// The seconds between the windows' middles.
    pub duration: f64,
    /// Whether its first window was the last motion's second.
    pub continues: bool,
}

/// The integrals over a window, under a rising or a falling weight.
#[derive(Debug, Clone)]
struct Ramp {
    /// For each joint: of the position less the window's mean, of the command, and of `stuck`.
    sums: Vec<[f64; 3]>,
    sliding: Sliding,
}

/// What a window leaves for the next.
#[derive(Debug, Clone, Copy)]
struct Half {
    duration: f64,
    positions: PerJoint,
    velocities: PerJoint,
    is_first: bool,
}

/// Turns a stream of windows into motions, without allocating.
#[derive(Debug, Clone)]
pub struct Smoother {
    /// For each joint: its sensors, the width of its friction, and whether it is prismatic.
    joints: Vec<(SensorNoise, f64, bool)>,
    /// At the last step.
    sliding: Sliding,
    last: Option<Half>,
    /// Of the last window rising and this one falling, and of this one rising.
    ramps: [Ramp; 2],
    motion: Motion,
}

impl Smoother {
    pub fn new(arm: &Arm, sensors: &[SensorNoise]) -> Self {
        let (sliding, zeros) = (Sliding::new(arm), [0.0; MAX_JOINTS]);
        let ramp = Ramp { sums: vec![[0.0; 3]; sensors.len()], sliding: sliding.clone() };
        let each = sensors.iter().zip(&arm.drives).zip(&arm.joints);
        Self {
            joints: each.map(|((&sensor, drive), it)| (sensor, drive.width, it.slides)).collect(),
            last: None,
            ramps: [ramp.clone(), ramp],
            motion: Motion {
                state: vec![0.0; 2 * sensors.len()],
                accelerations: zeros,
                commands: zeros,
                sliding: sliding.clone(),
                stuck: zeros,
                duration: 0.0,
                continues: false,
            },
            sliding,
        }
    }

    /// With the sensors as a model of `arm` found them.
    pub fn of(arm: &Arm, Structure { noise, drives, .. }: &Structure) -> Self {
        let sensor = |(j, &lag_error): (usize, &f64)| {
            let [position, velocity] = [j, arm.joints.len() + j].map(|state| noise[state].sensor);
            SensorNoise { position, velocity, lag_error }
        };
        Self::new(arm, &drives.lag_errors.iter().enumerate().map(sensor).collect::<Vec<_>>())
    }

    /// `None` for the first window of a stretch.
    pub fn push(&mut self, window: &Window) -> Option<&Motion> {
        let Self { joints, sliding, ramps, motion, .. } = self;
        let (count, seconds) = (joints.len(), window.duration());
        let last = self.last.filter(|_| window.continues);
        let [positions, velocities, mut speeds] = [[0.0; MAX_JOINTS]; 3];
        let mut half = Half { duration: seconds, positions, velocities, is_first: last.is_none() };
        motion.duration = last.map_or(seconds, |last| last.duration.midpoint(seconds));
        let (mut trusts, step) = ([[0.0; 2]; MAX_JOINTS], seconds / window.steps().count() as f64);
        for (j, (sensor, width, _)) in joints.iter().enumerate() {
            half.positions[j] = window.state[j];
            half.velocities[j] = sensor.mean_velocity(*width, window, j).0;
            motion.accelerations[j] = last
                .map_or(0.0, |last| (half.velocities[j] - last.velocities[j]) / motion.duration);
            trusts[j] = sensor.trusts(*width, step);
        }
        let offset = |j: usize, position: f64| match joints[j].2 {
            true => position - half.positions[j],
            false => wrap(position - half.positions[j]),
        };

        ramps.swap(0, 1);
        ramps[1].sums.fill([0.0; 3]);
        ramps[1].sliding.clear();
        let mut elapsed = 0.0;
        for ((share, state, y), rates) in window.steps().zip(window.step_rates()) {
            let middle = elapsed + share / 2.0;
            for (j, [read, changed]) in trusts[..count].iter().enumerate() {
                let line = half.velocities[j] + motion.accelerations[j] * (middle - 0.5) * seconds;
                speeds[j] = line + read * (state[count + j] - line) + changed * (rates[j] - line);
            }
            sliding.advance(&speeds, (last.is_some() || elapsed > 0.0).then_some(share * seconds));
            elapsed += share;
            let weights = [1.0 - middle, middle].map(|part| part * share * seconds);
            for j in 0..count {
                let values = [offset(j, state[j]), y[1 + j], sliding.slips[j].stuck()];
                for (ramp, weight) in ramps.iter_mut().zip(weights) {
                    ramp.sums[j].iter_mut().zip(values).for_each(|(sum, x)| *sum += weight * x);
                }
            }
            ramps.iter_mut().zip(weights).for_each(|(it, weight)| it.sliding.add(weight, sliding));
        }
        self.last = Some(half);

        let (last, per_second) = (last?, motion.duration.recip());
        let earlier = last.duration / (last.duration + seconds);
        for (j, sums) in ramps[0].sums.iter().enumerate() {
            let ([away, command, stuck], velocity) =
                (sums.map(|it| it * per_second), half.velocities[j]);
            motion.state[j] = half.positions[j] + away + earlier * offset(j, last.positions[j]);
            motion.state[count + j] = velocity + earlier * (last.velocities[j] - velocity);
            (motion.commands[j], motion.stuck[j]) = (command, stuck);
        }
        motion.sliding.clear();
        motion.sliding.add(per_second, &ramps[0].sliding);
        motion.continues = !last.is_first;
        Some(motion)
    }
}
