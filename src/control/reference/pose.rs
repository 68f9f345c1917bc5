//! Turns targets for the tool's pose into a smooth joint reference within the limits.
//!
//! ```text
//! Δ = the joints' way to the target, by damped least squares and with a pull to the posture
//! q̇ₛ = Δ / (the time until the next target is due), within the speeds and the accelerations
//! q_ref = qₛ through three lags of 1/w
//! ```
//!
//! So the tool goes from one target to the next on a line, and their rate leaves no ripple in the
//! acceleration, where it would meet the gears' resonance.

use nalgebra::{Matrix3, Vector3};

use super::governor::{Governor, Joint};
use crate::robot::arm::{Jacobian, LeastSquares, MAX_JOINTS, PerJoint, Pose, Six, Tool, halves};
use crate::system::System;
use crate::task::Reference;

/// In seconds: the lag behind a stream, of which the filter gets what the interval leaves, and its least.
const LAG: [f64; 2] = [0.095, 0.03];
/// A target that it can't reach in time adds half the delay to the filter's lag, up to the first in seconds,
/// and that fades with the second time constant. So a long move starts and ends gently.
const EASING: [f64; 2] = [0.12, 1.0];
/// Targets that are further apart in seconds are no stream.
const PAUSE: f64 = 0.25;
/// The share of the interval by which a target may be late, and by which one gap changes its estimate.
const JITTER: f64 = 0.08;
const FOLLOWING: f64 = 0.25;
/// The tool's greatest speed, in the arm's reach and in rad each second. It plans for a quarter of a second.
const FASTEST: [f64; 2] = [1.0, 3.0];
const AHEAD: f64 = 0.25;
/// The damping's variance is the first plus the second times the way that is left unsolved, in units of
/// the reach. That is the curvature which a stretched arm meets, so it does not swing about its singularity.
const DAMPING: [f64; 2] = [1e-4, 0.5];
/// Per second, the rate at which a spare joint goes to the posture.
const POSTURE: f64 = 1.0;
/// The shares of a joint's speed and acceleration that it plans with, and of its range that it stays inside by.
const SPEED: f64 = 0.85;
const BRAKING: f64 = 0.6;
const MARGIN: f64 = 0.01;
/// In rad/s, and per second again: a reference that is slower rests.
const RESTING: f64 = 1e-7;

#[derive(Debug)]
pub struct PoseFollower {
    pub tool: Tool,
    reach: f64,
    period: f64,
    /// One that has not been taken up: its time, its position and any orientation.
    pub pending: Option<(f64, Vector3<f64>, Option<Matrix3<f64>>)>,
    target: Pose,
    /// The seconds since that, and usually between two.
    age: f64,
    interval: f64,
    /// The filter's w, and what far targets have added to its lag.
    pace: f64,
    easing: f64,
    /// The joints' positions that were asked for, and those at the first target.
    pub posture: [Option<f64>; MAX_JOINTS],
    first: PerJoint,
    /// qₛ, and the way that its last solution left.
    solved: PerJoint,
    unsolved: [f64; 2],
    /// q_ref, and its first three derivatives.
    smooth: [PerJoint; 4],
}

impl PoseFollower {
    /// `None` for a robot from equations.
    pub fn new(system: &System) -> Option<Box<Self>> {
        let (arm, settings) = system.require_arm("").ok()?;
        let (mut tool, zeros) = (Tool::new(arm, &settings.tool.link), [0.0; MAX_JOINTS]);
        Some(Box::new(Self {
            target: tool.at(&zeros).0,
            tool,
            reach: arm.reach(),
            period: system.period(),
            pending: None,
            age: f64::INFINITY,
            interval: LAG[0] - LAG[1],
            pace: LAG[0].recip(),
            easing: 0.0,
            posture: [None; MAX_JOINTS],
            first: zeros,
            solved: zeros,
            unsolved: [0.0; 2],
            smooth: [zeros; 4],
        }))
    }

    /// Sets the filter's w, and the qₛ with which that leaves its jerk as it is.
    fn set_pace(&mut self) {
        let lag = (LAG[0] - self.interval).max(LAG[1]) + self.easing;
        let ([_, v, a, jerk], w) = (&self.smooth, (3.0 / lag).min(0.25 / self.period));
        let before = std::mem::replace(&mut self.pace, w);
        for (j, solved) in self.solved.iter_mut().enumerate() {
            let lead = |w: f64| (3.0 * v[j] + (3.0 * a[j] + jerk[j] / w) / w) / w;
            *solved += lead(w) - lead(before);
        }
    }

    /// Goes on from `reference`.
    pub fn start(&mut self, reference: &Reference) {
        let (joints, w) = (reference.state.len() / 2, self.pace);
        for j in 0..joints {
            let [q, v, a] = [reference.state[j], reference.rate[j], reference.rate[joints + j]];
            (self.smooth[0][j], self.smooth[1][j], self.smooth[2][j]) = (q, v, a);
            self.solved[j] = q + 3.0 * (v + a / w) / w;
        }
        (self.target, self.first) = (self.tool.at(&self.solved).0, self.solved);
        (self.age, self.unsolved, self.smooth[3]) = (f64::INFINITY, [0.0; 2], [0.0; MAX_JOINTS]);
    }

    /// Writes the `reference` of the time `now`, which is `seconds` after the last.
    pub fn advance(
        &mut self,
        governor: &Governor,
        reference: &mut Reference,
        [now, seconds]: [f64; 2],
    ) {
        self.age += seconds;
        if let Some((_, position, rotation)) = self.pending.take() {
            if self.age < PAUSE {
                self.interval += FOLLOWING * (self.age - self.interval);
            }
            let rotation = rotation.unwrap_or(self.target.rotation);
            (self.target, self.age) = (Pose { position, rotation }, 0.0);
        }
        let late = (JITTER * self.interval).max(2.0 * self.period.max(seconds));
        let velocities = self.velocities(governor, (self.interval - self.age).max(0.0) + late);

        self.easing *= 1.0 - (seconds / EASING[1]).min(1.0);
        self.set_pace();
        let (w, [q, v, a, jerk]) = (self.pace, &mut self.smooth);
        let steps = (0.8 * seconds / self.period).ceil();
        for (j, Joint { position, .. }) in governor.joints.iter().enumerate() {
            let (solved, step) = (&mut self.solved[j], seconds / steps);
            for _ in 0..steps as usize {
                *solved = position.inside(*solved + step * velocities[j]);
                jerk[j] = w * (w * (w * (*solved - q[j]) - 3.0 * v[j]) - 3.0 * a[j]);
                a[j] += step * jerk[j];
                v[j] += step * a[j];
                q[j] += step * v[j];
            }
        }
        let count = governor.joints.len();
        let moves = f64::from(v.iter().chain(&*a).any(|rate| rate.abs() > RESTING));
        let all = |k: usize, order: usize| self.smooth[order + k / count][k % count];
        reference.follow(now, |k| (all(k, 0), moves * all(k, 1)));
        // To look ahead by the jerk would only amplify the targets' noise.
        reference.acceleration.fill(0.0);
        reference.acceleration[..count].copy_from_slice(&reference.rate[count..]);
        reference.jerk.fill(0.0);
    }

    /// q̇ₛ, to reach the target in so many `seconds`.
    fn velocities(&mut self, governor: &Governor, seconds: f64) -> PerJoint {
        let (pose, jacobian) = self.tool.at(&self.solved);
        let fastest = [FASTEST[0] * self.reach, FASTEST[1]];
        let mut way = pose.way_to(&self.target);
        let lengths = halves(&way);
        (0..6).for_each(|i| way[i] *= (AHEAD * fastest[i / 3] / lengths[i / 3]).min(1.0));

        let mut change = [0.0; MAX_JOINTS];
        for (j, Joint { position, .. }) in governor.joints.iter().enumerate() {
            let posture =
                self.posture[j].map_or(self.first[j], |it| position.beside(it, self.solved[j]));
            change[j] = POSTURE * seconds * (posture - self.solved[j]);
        }
        // The position and then the orientation, which may not move the tool. A turn that is hard to reach
        // would else take it far off its way.
        let mut half = Six::from_fn(|i, _| way[i] * f64::from(i < 3));
        let held = &half.as_slice()[..if jacobian.joints < 6 { 3 } else { 6 }];
        change = self.solve(governor, &jacobian, (held, self.unsolved), change);
        half = jacobian.twist(&change);
        half.fixed_rows_mut::<3>(3).copy_from(&way.fixed_rows::<3>(3));
        change =
            self.solve(governor, &jacobian, (half.as_slice(), [0.0, self.unsolved[1]]), change);
        let travel: Six = jacobian.twist(&change);
        self.unsolved = halves(&(way - travel));

        // The filter's velocity trails q̇ₛ by 3/w times its acceleration, so a bound on that gap limits it.
        let (w, lengths) = (self.pace, halves(&travel));
        let gap = |joint: &Joint| 3.0 * joint.agility / w;
        let mut rate = seconds.recip().min(fastest[0] / lengths[0]).min(fastest[1] / lengths[1]);
        for (joint, change) in governor.joints.iter().zip(change.map(f64::abs)) {
            let braked = (gap(joint).powi(2) + 2.0 * BRAKING * joint.agility * change).sqrt();
            rate = rate.min(braked.min(SPEED * governor.share() * joint.speed) / change);
        }
        self.easing = self.easing.max(((rate.recip() - seconds) / 2.0).min(EASING[0]));
        let present = &self.smooth[1];
        let lacking: PerJoint = std::array::from_fn(|j| rate * change[j] - present[j]);
        let shares = governor.joints.iter().zip(lacking).map(|(it, lack)| gap(it) / lack.abs());
        let share = shares.fold(1.0, f64::min);
        std::array::from_fn(|j| present[j] + share * lacking[j])
    }

    /// The change of the joints nearest to `prior` that takes the tool along the first axes' `way`.
    fn solve(
        &self,
        governor: &Governor,
        jacobian: &Jacobian,
        (way, unsolved): (&[f64], [f64; 2]),
        prior: PerJoint,
    ) -> PerJoint {
        let mut fit = LeastSquares::new(prior, jacobian.joints);
        for (i, (row, &way)) in jacobian.rows.iter().zip(way).enumerate() {
            let unit = [self.reach, 1.0][i / 3];
            fit.add(row, way, unit * (DAMPING[0] * unit + DAMPING[1] * unsolved[i / 3]));
        }
        let excess = |j: usize, change: f64| {
            let position = &governor.joints[j].position;
            let margin = MARGIN * (position.max - position.min).min(std::f64::consts::PI);
            change.abs() - (position.room(self.solved[j], change) - margin).max(0.0)
        };
        for _ in 0..jacobian.joints {
            let all = (0..jacobian.joints).map(|j| (j, excess(j, fit.mean[j])));
            let worst = all.filter(|it| it.1 > 1e-6).max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((joint, excess)) = worst else { break };
            let unit = std::array::from_fn(|j| f64::from(j == joint));
            fit.add(&unit, fit.mean[joint] - excess.copysign(fit.mean[joint]), 1e-14);
        }
        fit.mean
    }
}
