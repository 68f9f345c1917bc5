//! Lowers an arm's bandwidth while its error is large, so that the feedback keeps within the limits
//! on the efforts' rates. Past them a command comes late, and a heavy arm then swings ever wider.

use crate::control::local::{Gains, LocalModel};
use crate::robot::arm::{MAX_JOINTS, Mechanics, PerJoint};
use crate::system::System;

/// The share of a rate limit that the feedback may ask for, as it swings at its bandwidth.
const SHARE: f64 = 0.5;
/// With this multiple of the bandwidth to spare, the decay cone may add all its gain.
const AMPLE: f64 = 2.0;
/// The bandwidth comes back at this share of itself a second, so that it stays low through a swing.
const RECOVERY: f64 = 0.15;

#[derive(Debug, Clone)]
pub struct Softening {
    /// Empty if there is no limit.
    limits: Vec<f64>,
    /// The multiple of the bandwidth that the limits have lately allowed.
    allowed: f64,
}

impl Softening {
    pub fn new(system: &System) -> Self {
        let inputs = &system.robot.inputs;
        let is_limited = inputs.iter().any(|input| input.max_rate.is_finite());
        let limits = inputs.iter().filter(|_| is_limited).map(|input| input.max_rate);
        Self { limits: limits.collect(), allowed: AMPLE }
    }

    /// The share of its weight that the decay cone keeps.
    pub fn cone_share(&self) -> f64 {
        ((self.allowed - 1.0) / (AMPLE - 1.0)).max(1e-9)
    }

    /// The accelerations that the feedback asks for, at the `error` of the positions and velocities.
    pub fn feedback(&mut self, local: &LocalModel, error: &[f64], seconds: f64) -> PerJoint {
        let bandwidths =
            local.gains.as_ref().map_or(&[][..], |it| &it.bandwidths[..error.len() / 2]);
        let (mut springs, mut dampers) = ([0.0; MAX_JOINTS], [0.0; MAX_JOINTS]);
        for (j, w) in bandwidths.iter().enumerate() {
            (springs[j], dampers[j]) = (w * w * error[j], 2.0 * w * error[bandwidths.len() + j]);
        }
        let arm = local.model.mechanics().zip(local.gains.as_ref());
        let scale = arm.map_or(1.0, |arm| self.scale(arm, [springs, dampers], seconds));
        std::array::from_fn(|j| -scale * (scale * springs[j] + dampers[j]))
    }

    /// The share of the bandwidth at which a feedback with these accelerations keeps the limits.
    #[inline]
    pub fn scale(
        &mut self,
        (mechanics, gains): (&Mechanics, &Gains),
        [springs, dampers]: [PerJoint; 2],
        seconds: f64,
    ) -> f64 {
        if self.limits.is_empty() {
            return 1.0;
        }
        let fastest = gains.bandwidths.iter().copied().fold(0.0, f64::max);
        let regained = RECOVERY * self.allowed.min(1.0) * fastest * seconds;
        self.allowed = (self.allowed * regained.exp()).min(AMPLE);
        let efforts = mechanics.times(&springs).into_iter().zip(mechanics.times(&dampers));
        for ((spring, damper), limit) in efforts.zip(&self.limits) {
            let room = SHARE * limit / fastest;
            let most = (room / spring.abs()).cbrt().min((room / damper.abs()).sqrt());
            self.allowed = self.allowed.min(most).max(1e-3);
        }
        self.allowed.min(1.0)
    }
}
