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
    /// For each input, upwards and downwards: one over the room that it has left, and one over the rate.
    /// So a limit which is not in the way counts as zero.
    tightness: [[[f64; 2]; 2]; MAX_INPUTS],
}

impl Brakes {
    pub fn new(robot: &Robot) -> Self {
        let kinematics = robot.dynamics.arm().map(Kinematics::new);
        Self { kinematics, tightness: Default::default() }
    }

    /// Finds what the inputs have left for braking from `state`, under this `load`.
    pub fn foresee(&mut self, local: &LocalModel, robot: &Robot, state: &[f64], load: &[f64]) {
        let holding = self.holding(local, robot, state, load);
        let share = if self.kinematics.is_some() { ARMS_RATE } else { 1.0 };
        for (j, input) in robot.inputs.iter().enumerate() {
            let (now, later) = (local.frame.origin[j], holding[j]);
            let least = LEAST_ROOM * input.scale().unwrap_or(0.0);
            let rooms = [(input.max - now.max(later), 1.0), (now.min(later) - input.min, -1.0)];
            self.tightness[j] = rooms.map(|(room, sign)| {
                // An arm needs some of the rate only to get to the efforts that hold it in that pose.
                let taken = (sign * (later - now) / BRAKING_POSE).max(0.0);
                let left = (input.max_rate - taken).max(LEAST_ROOM * input.max_rate);
                [room.max(least).recip(), (share * left).recip()]
            });
        }
    }

    /// The command that would hold the robot where it will brake.
    fn holding(&mut self, local: &LocalModel, robot: &Robot, state: &[f64], load: &[f64]) -> Point {
        let mut holding = local.frame.origin;
        let (Some(kinematics), Some(mechanics)) = (&mut self.kinematics, local.model.mechanics())
        else {
            return holding;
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
            holding[j] = (weight[j] + drive.offset + load) / drive.gain - firmware[j];
        }
        holding
    }

    /// With z going from zero along `slopes`, the most that the input limits allow of slopes·z, and
    /// the rate limits of its rate.
    pub fn authority(&self, frame: &Frame, slopes: &[f64], robot: &Robot) -> [f64; 2] {
        let change = frame.change(slopes);
        let (mut tightest, mut slowest) = (0.0f64, 0.0f64);
        for (change, sides) in change.iter().zip(&self.tightness).take(robot.inputs.len()) {
            let [by_room, by_rate] = sides[usize::from(*change < 0.0)].map(|it| it * change.abs());
            tightest = if by_room > tightest { by_room } else { tightest };
            slowest = if by_rate > slowest { by_rate } else { slowest };
        }
        for row in &robot.limits.rows {
            let room = row.room(&frame.origin).max(LEAST_ROOM * row.room(&robot.limits.interior));
            tightest = tightest.max(row.along(&change) / room);
        }
        let square: f64 = slopes.iter().map(|slope| slope * slope).sum();
        [square / tightest, square / slowest]
    }
}
