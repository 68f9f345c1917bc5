//! A tree of rigid bodies on a fixed base, with a motor in each joint:
//!
//! gain·(u + firmware(q)) = M(q)a + h(q, v) + rotor·a + dry·tanh(v/width) + viscous·v + offset + kinds
//!
//! The state is each joint's position q, and then each joint's velocity v.

mod bodies;
mod inertia;
mod kinds;
mod kinematics;
mod mechanics;
mod sliding;
mod weights;

pub use bodies::RigidBodies;
pub use inertia::Inertia;
pub use kinds::{Feature, Kind, Span};
pub use kinematics::Kinematics;
pub use mechanics::Mechanics;
pub use sliding::Sliding;
pub use weights::Weight;

use serde::{Deserialize, Serialize};

pub const MAX_JOINTS: usize = super::MAX_INPUTS;

/// A rotor's inertia is at most this many times its guess.
pub const HEAVIEST_ROTOR: f64 = 50.0;

/// A value for each joint, and zeros after them.
pub type PerJoint = [f64; MAX_JOINTS];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Arm {
    pub joints: Vec<Joint>,
    /// For each joint, all that it moves and no later joint does, in the joint's frame.
    pub inertias: Vec<Inertia>,
    pub drives: Vec<Drive>,
    /// The inertias whose weight the robot's firmware adds to each command, if it does.
    pub firmware: Option<Vec<Inertia>>,
    /// Its further kinds of term, and their weights, which are empty while they are zero.
    #[serde(default)]
    pub kinds: Vec<Kind>,
    #[serde(skip)]
    pub values: Vec<f64>,
    /// The dynamics need none of these.
    #[serde(skip)]
    pub links: Vec<Link>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Joint {
    pub name: String,
    /// The joint that carries it, or `None` for the base.
    pub parent: Option<usize>,
    /// Its frame in its parent's, at position zero. The rotation is given column by column.
    pub rotation: [[f64; 3]; 3],
    pub origin: [f64; 3],
    /// Of unit length, in its own frame.
    pub axis: [f64; 3],
    /// Whether it is prismatic.
    pub slides: bool,
}

/// What lies between a command and the bodies.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Drive {
    pub rotor: f64,
    pub dry: f64,
    /// The velocity within which dry friction turns.
    pub width: f64,
    pub viscous: f64,
    pub offset: f64,
    pub gain: f64,
}

/// The origin of a link's frame, in the frame of the joint that carries it.
#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    pub name: String,
    pub joint: Option<usize>,
    pub origin: [f64; 3],
}

impl Joint {
    /// The units of its position and of its effort.
    pub fn units(&self) -> (&'static str, &'static str) {
        if self.slides { ("m", "N") } else { ("rad", "N·m") }
    }
}

impl Drive {
    /// Without friction.
    pub fn ideal(joint: &Joint, rotor: f64) -> Self {
        let width = if joint.slides { 0.005 } else { 0.03 };
        Self { rotor, dry: 0.0, width, viscous: 0.0, offset: 0.0, gain: 1.0 }
    }

    /// Within a quarter of the loop's time, viscous friction of this `slope` takes as much effort as
    /// some inertia. This is what that has beyond the rotor.
    pub fn damped(&self, slope: f64, bandwidth: f64) -> f64 {
        (0.25 * slope / bandwidth - self.rotor).max(0.0)
    }

    /// The share of its dry friction that is unknown at this velocity, since it may be stuck.
    pub fn stuck(&self, velocity: f64) -> f64 {
        1.0 - (velocity / (crate::robot::physics::STUCK * self.width)).tanh().powi(2)
    }
}

impl Arm {
    /// `joint`, and then each joint that carries it, down to the base.
    pub fn chain(&self, joint: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(joint), |&joint| self.joints[joint].parent)
    }

    /// `joint`, and each joint that it carries.
    pub fn subtree(&self, joint: usize) -> impl Iterator<Item = usize> {
        (0..self.joints.len()).filter(move |&other| self.chain(other).any(|below| below == joint))
    }

    /// The joints that carry no other.
    pub fn tips(&self) -> impl Iterator<Item = usize> {
        (0..self.joints.len()).filter(|&joint| self.subtree(joint).count() == 1)
    }

    /// The metres from the first joint to the furthest mass, with the arm stretched out.
    pub fn reach(&self) -> f64 {
        let length = |joint: usize| match self.joints[joint].parent {
            Some(_) => self.joints[joint].origin.iter().map(|x| x * x).sum::<f64>().sqrt(),
            None => 0.0,
        };
        let own = |joint: usize| {
            let inertia = &self.inertias[joint];
            (inertia.tensor().trace() / 2.0 / inertia.mass().max(f64::MIN_POSITIVE)).min(1e4).sqrt()
        };
        let reaches = (0..self.joints.len())
            .map(|joint| self.chain(joint).map(length).sum::<f64>() + own(joint));
        reaches.fold(0.01, f64::max)
    }

    /// Whether a joint of this `state` is past the speed within which its friction turns.
    pub fn is_moving(&self, state: &[f64]) -> bool {
        let mut each = state[self.joints.len()..].iter().zip(&self.drives);
        each.any(|(velocity, drive)| velocity.abs() > drive.width)
    }

    /// In newtons.
    pub fn weight(&self) -> f64 {
        kinematics::GRAVITY * self.inertias.iter().map(Inertia::mass).sum::<f64>()
    }

    /// The metres from a last joint to its tool, which the URDF may leave out.
    pub fn hand(&self) -> f64 {
        let is_held = |link: &&Link| self.tips().any(|tip| link.joint == Some(tip));
        let length = |link: &Link| link.origin.iter().map(|x| x * x).sum::<f64>().sqrt();
        self.links.iter().filter(is_held).map(length).fold(self.reach() / 8.0, f64::max)
    }

    /// Whether it is a tree of this many joints, whose parts fit one another.
    pub fn is_valid(&self, joints: usize) -> bool {
        let firmware = self.firmware.as_ref().map_or(joints, Vec::len);
        (1..=MAX_JOINTS).contains(&joints)
            && [self.joints.len(), self.inertias.len(), self.drives.len(), firmware] == [joints; 4]
            && self.joints.iter().all(|joint| joint.parent.is_none_or(|parent| parent < joints))
            && (0..joints).all(|joint| self.chain(joint).nth(joints).is_none())
            && self.drives.iter().all(|drive| drive.width > 0.0)
            && self.kinds.iter().all(|kind| kind.is_valid(self))
    }
}
