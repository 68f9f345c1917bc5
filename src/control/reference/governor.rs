//! Takes an arm to a stream that has jumped, or that is faster than its limits.
//!
//! It passes any other stream as it is. Once engaged, each joint closes in as its feedback would, but no
//! faster than it can brake, within its limits, until it has met the stream again.

use super::motion::CRUISE;
use crate::robot::State;
use crate::robot::arm::{MAX_JOINTS, Mechanics, PerJoint};
use crate::system::System;
use crate::task::{Reference, approach};

/// A joint accelerates by no more than this share of its efforts gives, and takes at least so many seconds
/// to the speed that it may have: to close in, and to follow the tool's targets.
const EFFORT: f64 = 0.25;
const SECONDS: [f64; 2] = [0.5, 0.25];
/// It plans to brake with this share of that.
const BRAKING: f64 = 0.7;
/// The share of the speed limit that it keeps to: with no model, whose arm overshoots, and with one.
const SPEEDS: [f64; 2] = [0.6, CRUISE];
/// With no model, it engages so many seconds before the stream would reach that limit.
const AHEAD: f64 = 0.1;
/// It stops short of a limit that the stream passes, by the share that it spares of this many rad or m.
const MARGIN: f64 = 0.1;
/// It has met the stream when it would correct by less than this share of its acceleration.
const MET: f64 = 1e-3;

#[derive(Debug)]
pub struct Joint {
    pub position: State,
    pub speed: f64,
    /// To close in, to stop, and to follow the tool's targets.
    acceleration: f64,
    braking: f64,
    pub agility: f64,
    bandwidth: f64,
}

#[derive(Debug)]
pub struct Governor {
    pub joints: Vec<Joint>,
    /// The reference's positions, velocities and accelerations in the last step. With none, the next
    /// sample is taken as it is.
    last: Option<[PerJoint; 3]>,
    is_engaged: bool,
    pub has_model: bool,
}

impl Governor {
    /// `None` for a robot from equations.
    pub fn new(system: &System) -> Option<Self> {
        let (arm, settings) = system.require_arm("").ok()?;
        let (mut mechanics, home) = (Mechanics::new(arm), &system.task.goal_state);
        mechanics.set(home, home);
        let joint = |j: usize| {
            let (rating, bandwidth) = (&settings.ratings[j], settings.bandwidths[j]);
            let by_effort = EFFORT * rating.scale / mechanics.mass[j][j];
            Joint {
                position: system.robot.states[j].clone(),
                speed: rating.velocity,
                acceleration: by_effort.min(rating.velocity / SECONDS[0]),
                braking: by_effort,
                agility: by_effort.min(rating.velocity / SECONDS[1]),
                bandwidth,
            }
        };
        let joints = (0..arm.joints.len()).map(joint).collect();
        Some(Self { joints, last: None, is_engaged: false, has_model: false })
    }

    /// Of the speed limits, that a reference keeps to.
    pub fn share(&self) -> f64 {
        SPEEDS[usize::from(self.has_model)]
    }

    pub fn forget(&mut self) {
        (self.last, self.is_engaged) = (None, false);
    }

    /// Goes on from `state`, which has this `rate`.
    #[inline]
    pub fn start(&mut self, state: &[f64], rate: &[f64]) {
        let (joints, last) = (self.joints.len(), self.last.get_or_insert([[0.0; MAX_JOINTS]; 3]));
        for (last, values) in last.iter_mut().zip([state, &state[joints..], &rate[joints..]]) {
            last[..joints].copy_from_slice(&values[..joints]);
        }
        self.is_engaged = false;
    }

    /// Puts the `reference` back where it was in the last step.
    #[inline]
    pub fn rewind(&self, reference: &mut Reference) {
        let (joints, Some([q, v, a])) = (self.joints.len(), &self.last) else { return };
        for j in 0..joints {
            (reference.state[j], reference.state[joints + j]) = (q[j], v[j]);
            (reference.rate[j], reference.rate[joints + j]) = (v[j], a[j]);
        }
    }

    /// Slows a `reference` that has begun to brake harder than the joints should, if they have the room.
    pub fn soften(&self, reference: &mut Reference) {
        let (mut lag, mut most) = (0.0f64, f64::INFINITY);
        for (j, Joint { position, braking, .. }) in self.joints.iter().enumerate() {
            let velocity = reference.state[self.joints.len() + j];
            lag = lag.max(velocity.abs() / braking);
            most = most.min(BRAKING * position.room(reference.state[j], velocity) / velocity.abs());
        }
        let bandwidths = self.joints.iter().map(|joint| joint.bandwidth);
        if bandwidths.clone().all(|w| w * lag.min(most) > 1.0) {
            reference.soften(lag.min(most), bandwidths);
        }
    }

    /// Takes a stream's `reference`, `seconds` after the last step.
    #[inline]
    pub fn govern(&mut self, reference: &mut Reference, seconds: f64) {
        let (count, share, mut is_apart) = (self.joints.len(), self.share(), false);
        let Some([q, v, a]) = &mut self.last else {
            return self.start(&reference.state, &reference.rate);
        };
        for (j, Joint { position, speed, acceleration, bandwidth, .. }) in
            self.joints.iter().enumerate()
        {
            q[j] += seconds * (v[j] + seconds / 2.0 * a[j]);
            v[j] += seconds * a[j];
            let (w, most) = (bandwidth.min(0.5 / seconds), share * speed);
            let (target, velocity) = (reference.state[j], reference.state[count + j]);
            let (way, rate) = (position.beside(target, q[j]) - q[j], reference.rate[count + j]);
            let least =
                if self.is_engaged { MET * acceleration } else { acceleration + rate.abs() };
            is_apart |= w * w * way.abs() + 2.0 * w * (velocity - v[j]).abs() > least;
            let ahead = if self.has_model { 0.0 } else { AHEAD * rate };
            is_apart |= velocity.abs().max((velocity + ahead).abs()) > SPEEDS[1] * speed;

            // Each is a velocity to have, and the rate at which that changes.
            let toward = |way: f64, velocity: f64, rate: f64| {
                let (closing, slope) = approach(way, w, BRAKING * acceleration);
                [velocity + closing, rate + slope * (velocity - v[j])]
            };
            let [slowest, fastest] =
                [(position.min, -most), (position.max, most)].map(|(end, most)| {
                    let short =
                        if (target - end) * most > 0.0 { MARGIN * (1.0 - share) } else { 0.0 };
                    let braked = toward(end - short.copysign(most) - q[j], 0.0, 0.0);
                    if braked[0] / most < 1.0 { braked } else { [most, 0.0] }
                });
            let [slowest, wanted, fastest] = [slowest, toward(way, velocity, rate), fastest]
                .map(|[velocity, rate]| rate + w * (velocity - v[j]));
            let most = acceleration + rate.abs().min(*acceleration);
            a[j] = wanted.min(fastest).max(slowest).clamp(-most, most);
        }
        self.is_engaged = is_apart;
        if is_apart {
            self.rewind(reference);
            reference.acceleration.fill(0.0);
            reference.acceleration[..count].copy_from_slice(&reference.rate[count..]);
            reference.jerk.fill(0.0);
        } else {
            self.start(&reference.state, &reference.rate);
        }
    }
}
