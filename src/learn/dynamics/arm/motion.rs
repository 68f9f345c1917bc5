//! An arm's mean motion over two neighbouring windows, with as little of the sensors' noise as they
//! allow.
//!
//! The acceleration is a regressor, so its noise would bias a fit towards a lighter arm. The change
//! between two windows' mean velocities has far less of it than that between two readings. It is
//! exactly the mean acceleration under a weight that rises through the first window and falls through
//! the second. All else gets that weight too, so the smoothing itself biases nothing.

use super::sensing::SensorNoise;
use crate::data::Window;
use crate::robot::arm::{Arm, MAX_JOINTS, PerJoint};
use crate::robot::wrap;

#[derive(Debug, Clone, Default)]
pub struct Motion {
    pub positions: PerJoint,
    pub velocities: PerJoint,
    pub accelerations: PerJoint,
    pub commands: PerJoint,
    /// The share of each joint's dry friction that acted, and the square of the share that is unknown.
    pub directions: PerJoint,
    pub stuck: PerJoint,
    /// The seconds between the windows' middles.
    pub duration: f64,
    /// Whether its first window was the last motion's second.
    pub continues: bool,
}

/// One joint's integrals over a window, under a rising or a falling weight.
#[derive(Debug, Clone, Copy, Default)]
struct Ramp {
    /// Of the position less the window's mean.
    offset: f64,
    command: f64,
    direction: f64,
    stuck: f64,
}

/// What a window leaves for the next.
#[derive(Debug, Clone, Default)]
struct Half {
    duration: f64,
    positions: PerJoint,
    velocities: PerJoint,
    rising: [Ramp; MAX_JOINTS],
    is_first: bool,
}

/// Turns a stream of windows into motions, without allocating.
#[derive(Debug, Clone)]
pub struct Smoother {
    sensors: Vec<SensorNoise>,
    last: Option<Half>,
    motion: Motion,
}

impl Smoother {
    pub fn new(sensors: &[SensorNoise]) -> Self {
        Self { sensors: sensors.into(), last: None, motion: Motion::default() }
    }

    /// `None` for the first window of a stretch. Only the kinds of the joints of `arm`, and the
    /// widths of their friction, matter.
    pub fn push(&mut self, arm: &Arm, window: &Window) -> Option<&Motion> {
        let (joints, seconds) = (self.sensors.len(), window.duration());
        let last = self.last.take().filter(|_| window.continues);
        let mut half = Half { duration: seconds, is_first: last.is_none(), ..Half::default() };
        let motion = &mut self.motion;
        motion.duration = last.as_ref().map_or(seconds, |last| last.duration.midpoint(seconds));
        for (j, (sensor, drive)) in self.sensors.iter().zip(&arm.drives).enumerate() {
            let position = window.state[j];
            let (velocity, _) = sensor.mean_velocity(drive, window, j);
            let acceleration =
                last.as_ref().map_or(0.0, |last| (velocity - last.velocities[j]) / motion.duration);
            let offset =
                |x: f64| if arm.joints[j].slides { x - position } else { wrap(x - position) };
            let trust = sensor.trust(drive);
            let (mut falling, mut elapsed) = (Ramp::default(), 0.0);
            for (share, state, y) in window.steps() {
                let middle = elapsed + share / 2.0;
                elapsed += share;
                let line = velocity + acceleration * (middle - 0.5) * seconds;
                let speed = line + trust * (state[joints + j] - line);
                let step = Ramp {
                    offset: offset(state[j]),
                    command: y[1 + j],
                    direction: drive.direction(speed),
                    stuck: drive.stuck(speed).powi(2),
                };
                half.rising[j].add(share * seconds * middle, step);
                falling.add(share * seconds * (1.0 - middle), step);
            }
            (half.positions[j], half.velocities[j]) = (position, velocity);

            let Some(last) = &last else { continue };
            let mut mean = Ramp::default();
            mean.add(motion.duration.recip(), last.rising[j]);
            mean.add(motion.duration.recip(), falling);
            let earlier = last.duration / (last.duration + seconds);
            motion.positions[j] = position + mean.offset + earlier * offset(last.positions[j]);
            motion.velocities[j] = velocity + earlier * (last.velocities[j] - velocity);
            motion.accelerations[j] = acceleration;
            motion.commands[j] = mean.command;
            motion.directions[j] = mean.direction;
            motion.stuck[j] = mean.stuck;
        }
        self.last = Some(half);
        motion.continues = !last?.is_first;
        Some(motion)
    }
}

impl Ramp {
    fn add(&mut self, weight: f64, other: Self) {
        self.offset += weight * other.offset;
        self.command += weight * other.command;
        self.direction += weight * other.direction;
        self.stuck += weight * other.stuck;
    }
}
