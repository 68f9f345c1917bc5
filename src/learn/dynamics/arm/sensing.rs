//! How noisy each joint's two sensors are, and what follows for its labels.
//!
//! A window's mean velocity is measured twice: by the velocity's readings, and by the change of the
//! position. Their noise is found without a model.

use super::super::{WINDOW, affordable_window};
use crate::data::{Digest, Timing, Window};
use crate::robot::arm::{Arm, Drive};
use crate::system::System;

/// A mean velocity is exact enough within this share of the width of its joint's friction.
const EXACT: f64 = 0.04;
/// Or if its noise makes this share of the accelerations' power, which is about the fit's bias.
const BIAS: f64 = 0.005;
/// The windows that are tried, in usual ones. A longer one would average the dither out.
const LENGTHS: [f64; 4] = [1.0, 1.5, 2.0, 3.0];
/// This share of the readings may be glitches.
const GLITCHES: f64 = 0.01;
/// The variance of the fourth difference of white noise.
const FOURTH_DIFFERENCE: f64 = 70.0;

/// The variances of one reading, if its noise were white.
#[derive(Debug, Clone, Copy)]
pub struct SensorNoise {
    pub position: f64,
    pub velocity: f64,
}

impl SensorNoise {
    /// The mean velocity of `joint` by both sensors, and its variance. Where both are good the
    /// velocity's readings count most, since the controller acts on those, with any lag of theirs.
    pub fn mean_velocity(&self, drive: &Drive, window: &Window, joint: usize) -> (f64, f64) {
        let of_readings = self.velocity / window.steps().count() as f64;
        let of_change = 2.0 * self.position / window.duration().powi(2);
        let share = of_readings / (of_readings + of_change + (EXACT * drive.width).powi(2));
        let read = window.state[window.state.len() / 2 + joint];
        let variance = share.powi(2) * of_change + (1.0 - share).powi(2) * of_readings;
        (read + share * (window.rate[joint] - read), variance)
    }

    /// How far one reading of the velocity tells which way friction acts, from 0 to 1.
    pub fn trust(&self, drive: &Drive) -> f64 {
        (1.0 + self.velocity / (drive.width / 2.0).powi(2)).recip()
    }

    /// For each joint, from fourth differences of the readings, in which hardly any motion is left.
    pub fn measure(system: &System, digest: &Digest) -> Vec<Self> {
        let joints = system.robot.inputs.len();
        let (mut changes, mut squares) = (vec![[0.0; 4]; 2 * joints], vec![Vec::new(); 2 * joints]);
        let mut unbroken = 0;
        digest.windows(system, Timing::default(), 0.0, |step| {
            unbroken = if step.continues { unbroken + 1 } else { 1 };
            for (i, (changes, squares)) in changes.iter_mut().zip(&mut squares).enumerate() {
                // Uneven steps are no noise in a position, and wrong stamps are.
                let seconds = if i < joints { digest.period } else { step.duration() };
                let [_, a, b, c] = *changes;
                *changes = [a, b, c, step.rate[i] * seconds];
                if unbroken >= changes.len() {
                    squares.push((changes[3] - 3.0 * (c - b) - a).powi(2) / FOURTH_DIFFERENCE);
                }
            }
        });
        let variances: Vec<_> =
            squares.into_iter().map(|squares| trimmed_mean(squares).min(1e100)).collect();
        let of_joint = |j| Self { position: variances[j], velocity: variances[joints + j] };
        (0..joints).map(of_joint).collect()
    }
}

/// Without the largest values, and zero if there are none.
fn trimmed_mean(mut values: Vec<f64>) -> f64 {
    let kept = values.len() - (GLITCHES * values.len() as f64) as usize;
    if kept < values.len() {
        values.select_nth_unstable_by(kept, f64::total_cmp);
    }
    values[..kept].iter().sum::<f64>() / kept.max(1) as f64
}

/// The shortest window that leaves little noise in every joint's accelerations, or else the longest.
pub fn window(system: &System, digest: &Digest, arm: &Arm, sensors: &[SensorNoise]) -> f64 {
    let is_quiet = |&window: &f64| {
        // For each joint: its last mean velocity, the noise in their changes, and what it may be.
        let mut sums = vec![[0.0; 3]; sensors.len()];
        digest.windows(system, Timing { window, ..Timing::default() }, 0.0, |window| {
            for (j, [last, noise, allowed]) in sums.iter_mut().enumerate() {
                let drive = &arm.drives[j];
                let (velocity, variance) = sensors[j].mean_velocity(drive, window, j);
                if window.continues {
                    *noise += variance;
                    *allowed += BIAS * (velocity - *last).powi(2) / 2.0;
                    *allowed += (EXACT * drive.width).powi(2);
                }
                *last = velocity;
            }
        });
        sums.iter().all(|[_, noise, allowed]| noise <= allowed)
    };
    let [shorter @ .., longest] = LENGTHS.map(|length| affordable_window(digest, length * WINDOW));
    shorter.into_iter().find(is_quiet).unwrap_or(longest)
}
