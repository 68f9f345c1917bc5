//! The stiffness and the damping that an arm has in one pose.
//!
//! Each axis is critically damped for the mass m = 1/(jM⁻¹jᵀ) that the tool has along it. No joint gets a
//! greater gain from that than its loop bears.

use crate::control::Lowered;
use crate::control::local::Gains;
use crate::robot::arm::{Jacobian, MAX_JOINTS, Mechanics, PerJoint, Six};

/// A joint's spring has up to this multiple of its bandwidth, and then half of the critical damping.
/// Past its bandwidth, it has no more than the second over the latency.
const STIFFEST: [f64; 2] = [2.0, 0.3];
/// In rad/s: an axis with no spring is damped as one of this frequency is.
const SLOWEST: f64 = 0.25;
/// In m/s and rad/s: the damper lets a wrench that meets nothing drive the tool no faster.
const DRIVEN: [f64; 2] = [0.25, 1.0];
/// The posture's frequency, over that of the tool's position.
const POSTURE: f64 = 0.5;

pub struct Spring {
    pub stiffness: Six,
    pub damping: Six,
    /// The root of the share of the damper's gain that each joint bears.
    shares: PerJoint,
    /// In rad/s.
    posture: f64,
}

impl Spring {
    #[inline]
    pub fn new(
        (mechanics, gains): (&Mechanics, &Gains),
        jacobian: &Jacobian,
        [asked, exerted]: [Six; 2],
        latency: f64,
    ) -> Self {
        let joints = jacobian.joints;
        // What the position's half and the orientation's give a joint's own gain.
        let at_joint = |of_axes: &Six, j: usize| {
            let term = |i: usize| of_axes[i] * jacobian.rows[i][j].powi(2);
            [0, 3].map(|first| (first..first + 3).map(term).sum::<f64>())
        };
        let mut kept = [1.0f64; 2];
        for (j, &w) in gains.bandwidths[..joints].iter().enumerate() {
            let frequency = (STIFFEST[0] * w).min(w.max(STIFFEST[1] / latency));
            let (most, parts) = (frequency.powi(2) * mechanics.mass[j][j], at_joint(&asked, j));
            for half in 0..2 {
                kept[half] = kept[half].min((most - parts[1 - half]).max(most / 2.0) / parts[half]);
            }
        }
        let stiffness = Six::from_fn(|i, _| kept[i / 3] * asked[i]);
        let mobility = Six::from_fn(|i, _| {
            let row = &jacobian.rows[i];
            row.iter().zip(mechanics.solve(row)).map(|(a, b)| a * b).sum::<f64>().max(1e-6)
        });
        let frequencies = stiffness.component_mul(&mobility).map(f64::sqrt);
        let damping = Six::from_fn(|i, _| {
            (2.0 * frequencies[i].max(SLOWEST) / mobility[i]).max(exerted[i].abs() / DRIVEN[i / 3])
        });
        let (mut shares, mut posture) = ([0.0; MAX_JOINTS], frequencies.fixed_rows::<3>(0).mean());
        for (j, &w) in gains.bandwidths[..joints].iter().enumerate() {
            let gain: f64 = at_joint(&damping, j).iter().sum();
            shares[j] = (2.0 * w * mechanics.mass[j][j] / gain).min(1.0).sqrt();
            posture = posture.min(w);
        }
        Self { stiffness, damping, shares, posture: POSTURE * posture }
    }

    /// If it has less than was `asked`.
    #[inline]
    pub fn lowered(&self, asked: &Six) -> Option<Lowered> {
        let most = [0, 3].map(|first| self.stiffness.fixed_rows::<3>(first).max());
        (self.stiffness != *asked).then_some(Lowered::Stiffness(most))
    }

    /// The damper's efforts, for joints that are so much faster than their reference.
    #[inline]
    pub fn damp(&self, jacobian: &Jacobian, speeds: &[f64]) -> PerJoint {
        let mut borne = self.shares;
        borne.iter_mut().zip(speeds).for_each(|(share, speed)| *share *= speed);
        let efforts = jacobian.efforts(&self.damping.component_mul(&jacobian.twist(&borne)));
        std::array::from_fn(|j| -self.shares[j] * efforts[j])
    }

    /// The efforts on the errors that do not move the tool.
    #[inline]
    pub fn posture(
        &self,
        mechanics: &Mechanics,
        jacobian: &Jacobian,
        [errors, speeds]: [&[f64]; 2],
    ) -> PerJoint {
        let (w, mut wanted) = (self.posture, [0.0; MAX_JOINTS]);
        (0..errors.len()).for_each(|j| wanted[j] = -w * (w * errors[j] + 2.0 * speeds[j]));
        let null = jacobian.invert(&Six::zeros(), [0.0; MAX_JOINTS]);
        null.project(&mechanics.times(&null.project(&wanted)))
    }
}
