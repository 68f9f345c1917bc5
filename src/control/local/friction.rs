//! What dry friction may do besides what the command makes up for.

use super::Point;
use crate::robot::arm::{Mechanics, Sliding};
use crate::robot::{MAX_INPUTS, Robot};

/// With no model: the dry friction, and the viscous at unit speed, over the size of a joint's efforts.
pub const FRICTION: f64 = 0.1;
/// The share of the bodies' efforts that a URDF may miss.
pub const BODIES: f64 = 0.2;
/// That of a friction which is anywhere within ±1.
const STICTION_VARIANCE: f64 = 1.0 / 3.0;
/// A share of a joint's dry friction.
const NEGLIGIBLE: f64 = 0.01;

/// With no model, the effort that a URDF may miss in a joint whose efforts are of this `scale`, at this
/// `velocity` and under this `load` of the bodies.
#[inline]
pub fn unmodelled(scale: f64, velocity: f64, load: f64) -> f64 {
    FRICTION * scale * (1.0 + velocity.abs()) + BODIES * load.abs()
}

#[derive(Debug)]
pub struct Friction {
    /// What ẋ gains with it at the measured velocities, and not the reference's.
    pub slip: Vec<f64>,
    /// For each of an arm's joints that is slow enough to stick or to turn round, the most that its
    /// friction may then add to the accelerations.
    stiction: Vec<(usize, Point)>,
    /// Each of an arm's joints' dry friction, and by how much the friction that acts may differ from
    /// the command's.
    pub dry: Point,
    pub unknown: Point,
    /// Each joint's friction at its measured velocity, and the share of its dry friction that is unknown.
    pub measured: Point,
    pub stuck: Point,
    /// Of an arm, as measured.
    sliding: Option<Sliding>,
}

impl Friction {
    pub fn new(robot: &Robot) -> Self {
        let slip = vec![0.0; robot.states.len()];
        let sliding = robot.dynamics.arm().map(Sliding::new);
        let (stiction, none) = (Vec::with_capacity(robot.inputs.len()), [0.0; MAX_INPUTS]);
        Self { slip, stiction, dry: none, unknown: none, measured: none, stuck: none, sliding }
    }

    pub(super) fn set_arm(&mut self, mechanics: &Mechanics) {
        let (joints, mut slip) = (mechanics.joints(), [0.0; MAX_INPUTS]);
        self.stiction.clear();
        let Some(sliding) = &mut self.sliding else { return };
        sliding.advance(&mechanics.velocities, None);
        sliding.blunt();
        let (measured, dry) = (mechanics.friction_at(sliding), mechanics.dry());
        for (j, (drive, &speed)) in
            mechanics.arm.drives.iter().zip(&mechanics.velocities).enumerate()
        {
            slip[j] = mechanics.friction[j] - measured[j];
            let stuck = drive.stuck(speed);
            (self.dry[j], self.unknown[j]) = (dry[j].abs(), slip[j].abs() + stuck * dry[j].abs());
            (self.measured[j], self.stuck[j]) = (measured[j], stuck);
            if stuck > NEGLIGIBLE {
                let effects = mechanics.mobility(j).map(|entry| entry * dry[j] * stuck);
                self.stiction.push((joints + j, effects));
            }
        }
        self.slip[joints..].copy_from_slice(&mechanics.solve(&slip)[..joints]);
    }

    /// The variance that stiction gives direction·ẋ. A joint's own friction only ever slows it, and
    /// so can't take that joint past a barrier.
    pub fn stiction(&self, direction: &[(usize, f64)]) -> f64 {
        let is_own = |velocity: usize| matches!(direction, [(only, _)] if *only == velocity);
        let others = self.stiction.iter().filter(|entry| !is_own(entry.0));
        let joints = self.slip.len() / 2;
        let effect = |column: &Point| -> f64 {
            direction.iter().map(|&(state, slope)| slope * column[state - joints]).sum()
        };
        others.map(|entry| effect(&entry.1).powi(2)).sum::<f64>() * STICTION_VARIANCE
    }
}
