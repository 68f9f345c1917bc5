//! The safety filter: all that stands between a law's command and the robot.
//!
//! ```text
//! last command ─► rate limits ─► law ─► dither ─► input limits ─► control barrier functions
//! ```

mod barriers;
mod dither;
mod softening;

pub use barriers::{BarrierFilter, Surroundings};
pub use dither::{Dither, HOLD, check_amplitudes};
pub use softening::Softening;

use super::local::Point;
use super::{Outcome, Step};
use crate::robot::{Input, InputLimits, MAX_INPUTS};
use crate::solver::InputBox;
use crate::system::System;

/// In a barrier's unit: a robot that slides along one is no further past it than this.
const ROUNDING: f64 = 1e-6;

#[derive(Debug)]
pub struct SafetyFilter {
    pub dither: Dither,
    pub barriers: Option<Box<BarrierFilter>>,
    /// What the law may command in this step.
    pub bounds: InputBox,
    /// Whether the rate limits tie the next command to the last.
    pub is_continuous: bool,
    inputs: Vec<Input>,
    limits: InputLimits,
    period: f64,
    /// Whether the dither moves within the rate that the law leaves, as it does on an arm.
    slews: bool,
    /// What may be sent in this step, the last command that was, and the one before the barriers.
    allowed: InputBox,
    sent: Point,
    proposed: Point,
}

impl SafetyFilter {
    pub fn new(system: &System) -> Self {
        let (inputs, limits) = (&system.robot.inputs, &system.robot.limits);
        let bounds = InputBox { min: limits.min.clone(), max: limits.max.clone() };
        Self {
            dither: Dither::new(inputs.len(), system.period(), 0),
            barriers: BarrierFilter::new(system),
            allowed: bounds.clone(),
            bounds,
            is_continuous: true,
            inputs: inputs.clone(),
            limits: limits.clone(),
            period: system.period(),
            slews: system.arm.is_some() && inputs.iter().any(|input| input.max_rate.is_finite()),
            sent: [0.0; MAX_INPUTS],
            proposed: [0.0; MAX_INPUTS],
        }
    }

    /// Sets the law's bounds around the `last` command, `seconds` after it. A late step earns no
    /// larger change. While the reference has given way to the barriers, the law goes on from its own
    /// last command, as it would with none.
    #[inline]
    pub fn open(&mut self, last: &mut [f64], seconds: f64, has_given_way: bool) {
        let is_continuous = std::mem::replace(&mut self.is_continuous, true);
        let seconds = if is_continuous { seconds.min(self.period) } else { f64::INFINITY };
        if let Some(barriers) = &self.barriers {
            self.allowed.surround(&self.inputs, last, seconds);
            self.sent[..last.len()].copy_from_slice(last);
            if barriers.is_running && has_given_way {
                last.copy_from_slice(&self.proposed[..last.len()]);
            }
        }
        self.bounds.surround(&self.inputs, last, seconds);
        if self.slews {
            self.dither.lift(&mut self.bounds, last);
        }
    }

    /// Adds a dither of these `amplitudes` to the law's command, and keeps it within the limits.
    #[inline]
    pub fn add_dither(&mut self, amplitudes: &[f64], command: &mut [f64]) {
        if self.slews {
            self.dither.slew(amplitudes, &self.bounds, command);
        } else if amplitudes.iter().any(|&amplitude| amplitude > 0.0) {
            self.dither.add(amplitudes, &self.bounds, &self.limits.rows, command);
        }
        self.limits.confine(command);
    }

    /// Moves the command as little as the barriers need.
    #[inline]
    pub fn keep_barriers(&mut self, around: Surroundings, step: &mut Step) {
        let Some(barriers) = &mut self.barriers else { return };
        self.proposed[..step.command.len()].copy_from_slice(&step.command);
        barriers.apply(around, &self.sent, &self.allowed, step);
        self.limits.confine(&mut step.command);
        if step.margin < -ROUNDING && !step.outcome.is_fault() {
            step.outcome = Outcome::BarrierUnmet;
        }
    }
}
