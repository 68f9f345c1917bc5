//! How noisy each joint's two sensors are, and what follows for its labels.
//!
//! A window's mean velocity is measured twice: by the velocity's readings, and by the change of the
//! position. Their noise, and the lag of the readings, are found without a model.

use super::super::{WINDOW, affordable_window};
use crate::data::{Digest, Timing, Window};
use crate::robot::arm::Arm;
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
    /// The mean square by which the velocity's readings are off, since they come late.
    pub lag_error: f64,
}

impl SensorNoise {
    /// The mean velocity of `joint` by both sensors, and its variance. Where both are good the
    /// velocity's readings count most, since the controller acts on those.
    pub fn mean_velocity(&self, width: f64, window: &Window, joint: usize) -> (f64, f64) {
        let of_readings = self.velocity / window.steps().count() as f64 + self.lag_error;
        let of_change = 2.0 * self.position / window.duration().powi(2);
        let share = of_readings / (of_readings + of_change + (EXACT * width).powi(2));
        let read = window.state[window.state.len() / 2 + joint];
        let variance = share.powi(2) * of_change + (1.0 - share).powi(2) * of_readings;
        (read + share * (window.rate[joint] - read), variance)
    }

    /// How far one reading of the velocity, and the position's change over a `step`, tell which way
    /// friction acts. The rest of one is left to the line through the windows' means.
    pub fn trusts(&self, width: f64, step: f64) -> [f64; 2] {
        let variances = [self.velocity + self.lag_error, 2.0 * self.position / (step * step)];
        let weights = variances.map(|variance| (width / 2.0).powi(2) / (variance + 1e-18));
        weights.map(|weight| weight / (1.0 + weights[0] + weights[1]))
    }

    /// For each joint, from fourth differences of the readings, in which hardly any motion is left.
    /// Also returns the seconds by which the velocities trail the positions.
    pub fn measure(system: &System, digest: &Digest) -> (Vec<Self>, f64) {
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
        let (lag, powers) = lag(system, digest);
        let of_joint = |j: usize| Self {
            position: variances[j],
            velocity: variances[joints + j],
            lag_error: lag * lag * powers[j],
        };
        ((0..joints).map(of_joint).collect(), lag)
    }
}

/// Readings that are late by τ fall short of the position's rate by τ times their own rate. Returns τ,
/// as the median of the joints', and each joint's mean square acceleration.
fn lag(system: &System, digest: &Digest) -> (f64, Vec<f64>) {
    let joints = system.robot.inputs.len();
    let (mut rows, window) = (vec![Vec::new(); joints], affordable_window(digest, WINDOW));
    digest.windows(system, Timing { window, ..Timing::default() }, 0.0, |window| {
        for (j, rows) in rows.iter_mut().enumerate() {
            rows.push([window.rate[joints + j], window.rate[j] - window.state[joints + j]]);
        }
    });
    let (mut lags, mut powers) = (Vec::new(), Vec::new());
    for rows in rows {
        let power = trimmed_mean(rows.iter().map(|row| row[0] * row[0]).collect()).min(1e100);
        let usual = rows.iter().filter(|row| row[0] * row[0] <= 25.0 * power);
        let [along, across] = usual.fold([0.0; 2], |[a, b], [x, y]| [a + x * x, b + x * y]);
        lags.extend(Some(across / along).filter(|lag| lag.is_finite()));
        powers.push(power);
    }
    lags.sort_by(f64::total_cmp);
    (lags.get(lags.len() / 2).map_or(0.0, |lag| lag.clamp(0.0, 1.0)), powers)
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
                let (velocity, variance) = sensors[j].mean_velocity(drive.width, window, j);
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
