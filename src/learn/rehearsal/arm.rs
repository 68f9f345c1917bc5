//! An arm's rehearsal. An arm is never let go far from its reference, so each run follows the motion
//! of `excite` around a pose of the data, and starts a little beside it.

use rand::Rng;
use rand::seq::IndexedRandom;

use crate::error::Result;
use crate::robot::arm::{Arm, Mechanics};
use crate::sim::Rates;
use crate::system::System;
use crate::task::Excitation;

/// The furthest start, in radians or in metres. Above this bandwidth it shrinks, so that the
/// feedback asks for no more effort.
const ASIDE: [f64; 2] = [0.03, 0.005];
const BANDWIDTH: f64 = 20.0;
/// The nearest start, as a share of the furthest.
const NEAREST: f64 = 0.3;

pub struct Course {
    motion: Excitation,
    /// The motion's time at the start of a run.
    begins: f64,
    offset: Vec<f64>,
}

impl Course {
    /// `rung` goes from 0 for the nearest start to 1 for the furthest.
    pub fn draw(
        system: &System,
        support: &[Vec<f64>],
        rung: f64,
        rng: &mut impl Rng,
    ) -> Result<Self> {
        let (arm, settings) = system.require_arm("a course")?;
        let seen = support.choose(rng).unwrap_or(&system.task.goal_state);
        let pose: Vec<_> =
            system.robot.states.iter().zip(seen).map(|(state, &x)| state.inside(x)).collect();
        let motion = system.excitation(&pose)?;
        let mut offset = vec![0.0; pose.len()];
        for ((offset, joint), w) in offset.iter_mut().zip(&arm.joints).zip(&settings.bandwidths) {
            let size = NEAREST.powf(1.0 - rung)
                * ASIDE[usize::from(joint.slides)]
                * (BANDWIDTH / w).powi(2).min(1.0);
            *offset = if rng.random() { size } else { -size };
        }
        Ok(Self { begins: rng.random_range(0.1..0.8) * motion.duration(), motion, offset })
    }

    /// Writes the reference and its rate, `time` seconds into a run.
    pub fn at(&self, time: f64, state: &mut [f64], rate: &mut [f64]) {
        self.motion.at(self.begins + time, state, rate);
    }

    /// With the distance from the reference multiplied by `stretch`.
    pub fn start(&self, system: &System, stretch: f64) -> Vec<f64> {
        let mut start = self.offset.clone();
        self.at(0.0, &mut start, &mut self.offset.clone());
        for ((value, offset), state) in start.iter_mut().zip(&self.offset).zip(&system.robot.states)
        {
            *value = state.inside(*value + stretch * offset);
        }
        start
    }
}

/// For steps of at most `step` seconds, around the state `home`. A steep friction is made as soft as
/// the integrator needs, and one that was drawn negative is left out.
pub fn softened(arm: &Arm, home: &[f64], step: f64) -> Mechanics {
    let mut mechanics = Mechanics::new(arm);
    mechanics.set(home, home);
    for joint in 0..arm.joints.len() {
        let mobility = mechanics.mobility(joint)[joint];
        let drive = &mut mechanics.arm.drives[joint];
        drive.dry = drive.dry.max(0.0);
        drive.width = drive.width.max(drive.dry * mobility * step);
        drive.viscous = drive.viscous.max(0.0).min((mobility * step).recip());
    }
    mechanics
}

impl Rates for Mechanics {
    fn rate(&mut self, state: &[f64], input: &[f64], rate: &mut [f64]) {
        self.set(state, state);
        Mechanics::rate(self, input, rate);
    }
}
