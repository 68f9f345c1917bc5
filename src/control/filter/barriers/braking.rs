//! How hard the inputs could brake for a barrier.

use crate::control::local::{Frame, LocalModel, Point};
use crate::robot::arm::Kinematics;
use crate::robot::{MAX_INPUTS, Robot};

/// An input that can't even hold the robot is taken to have this share of its range left, so that
/// the robot may still creep.
const LEAST_ROOM: f64 = 0.05;
/// An arm brakes near where its speed would take it in these seconds, and may be weaker there.
const BRAKING_POSE: f64 = 0.35;
/// The share of its efforts' rates that an arm counts on. A brake that builds up slowly acts over a
/// long way, along which the forces between the joints change too.
const ARMS_RATE: f64 = 0.5;

#[derive(Debug)]
pub struct Brakes {
    kinematics: Option<Kinematics>,
    /// The command that would hold the robot where it will brake.
    holding: Point,
}

impl Brakes {
    pub fn new(robot: &Robot) -> Self {
        Self { kinematics: robot.dynamics.arm().map(Kinematics::new), holding: [0.0; MAX_INPUTS] }
    }

    /// Finds what an arm's weight and `load` will take of its efforts, where it would brake from `state`.
    pub fn foresee(&mut self, local: &LocalModel, robot: &Robot, state: &[f64], load: &[f64]) {
        self.holding = local.frame.origin;
        let (Some(kinematics), Some(mechanics)) = (&mut self.kinematics, local.model.mechanics())
        else {
            return;
        };
        let (arm, (positions, velocities)) = (&mechanics.arm, state.split_at(mechanics.joints()));
        let (mut pose, still) = ([0.0; MAX_INPUTS], [0.0; MAX_INPUTS]);
        for (j, (q, v)) in positions.iter().zip(velocities).enumerate() {
            pose[j] = (q + BRAKING_POSE * v).max(robot.states[j].min).min(robot.states[j].max);
        }
        kinematics.place(&pose[..positions.len()]);
        let firmware = arm.firmware_efforts(kinematics);
        kinematics.accelerate(&still, &still);
        let weight = kinematics.efforts(&arm.inertias);
        for (j, (drive, load)) in arm.drives.iter().zip(&load[positions.len()..]).enumerate() {
            self.holding[j] = (weight[j] + drive.offset + load) / drive.gain - firmware[j];
        }
    }

    /// With z going from zero along `slopes`, the most that the input limits allow of slopes·z, and
    /// the rate limits of its rate.
    pub fn authority(&self, frame: &Frame, slopes: &[f64], robot: &Robot) -> [f64; 2] {
        let change = frame.change(slopes);
        // Reciprocals, so that a limit which is not in the way counts as zero.
        let (mut tightest, mut slowest) = (0.0f64, 0.0f64);
        let share = if self.kinematics.is_some() { ARMS_RATE } else { 1.0 };
        for (j, input) in robot.inputs.iter().enumerate() {
            let (change, now, later) = (change[j], frame.origin[j], self.holding[j]);
            let room =
                if change > 0.0 { input.max - now.max(later) } else { now.min(later) - input.min };
            let least = LEAST_ROOM * input.scale().unwrap_or(0.0);
            tightest = tightest.max(change.abs() / room.max(least));
            // An arm needs some of the rate only to get to the efforts that hold it in that pose.
            let taken = (change.signum() * (later - now) / BRAKING_POSE).max(0.0);
            let left = (input.max_rate - taken).max(LEAST_ROOM * input.max_rate);
            slowest = slowest.max(change.abs() / (share * left));
        }
        for row in &robot.limits.rows {
            let room = row.room(&frame.origin).max(LEAST_ROOM * row.room(&robot.limits.interior));
            tightest = tightest.max(row.along(&change) / room);
        }
        let square: f64 = slopes.iter().map(|slope| slope * slope).sum();
        [square / tightest, square / slowest]
    }
}
