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
mod symmetric;
mod tool;
mod weights;

pub use bodies::RigidBodies;
pub use inertia::Inertia;
pub use kinds::{Feature, Kind, Span};
pub use kinematics::{Kinematics, Placed, Spatial};
pub use mechanics::Mechanics;
pub use sliding::Sliding;
pub use symmetric::combine;
pub use tool::{Jacobian, LeastSquares, Pose, Six, Tool, halves};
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
    /// The bodies are numbered as the joints are, and then come these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub followers: Vec<Follower>,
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
    /// The body that carries it, or `None` for the base.
    pub parent: Option<usize>,
    /// Its frame in its parent's, at position zero. The rotation is given column by column.
    pub rotation: [[f64; 3]; 3],
    pub origin: [f64; 3],
    /// Of unit length, in its own frame.
    pub axis: [f64; 3],
    /// Whether it is prismatic.
    pub slides: bool,
}

/// A joint of a linkage. It has no motor, and stands at `factor` times the position of `leader`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Follower {
    pub joint: Joint,
    pub leader: usize,
    pub factor: f64,
    /// Of its body. It is not learned.
    pub inertia: Inertia,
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

/// A link's frame, in that of the body that carries it.
#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    pub name: String,
    pub joint: Option<usize>,
    pub origin: [f64; 3],
    pub rotation: nalgebra::Matrix3<f64>,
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
    pub fn bodies(&self) -> usize {
        self.joints.len() + self.followers.len()
    }

    /// A body's own joint, and its inertia.
    pub fn body(&self, body: usize) -> (&Joint, &Inertia) {
        match body.checked_sub(self.joints.len()).map(|index| &self.followers[index]) {
            Some(follower) => (&follower.joint, &follower.inertia),
            None => (&self.joints[body], &self.inertias[body]),
        }
    }

    /// The joint whose motor moves a body on its parent, and how far for a unit of its own.
    pub fn leader(&self, body: usize) -> (usize, f64) {
        let follower = body.checked_sub(self.joints.len()).map(|index| &self.followers[index]);
        follower.map_or((body, 1.0), |follower| (follower.leader, follower.factor))
    }

    /// `body`, and then each body that carries it, down to the base.
    pub fn chain(&self, body: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(body), |&body| self.body(body).0.parent)
    }

    /// The kilograms of the bodies that `joint` moves, or of all.
    pub fn mass(&self, joint: Option<usize>) -> f64 {
        let moves = |&body: &usize| {
            joint.is_none_or(|joint| self.chain(body).any(|it| self.leader(it).0 == joint))
        };
        (0..self.bodies()).filter(moves).map(|body| self.body(body).1.mass()).sum()
    }

    /// The joints that carry no other.
    pub fn tips(&self) -> impl Iterator<Item = usize> {
        let carriers = || (0..self.joints.len()).flat_map(|joint| self.chain(joint).skip(1));
        (0..self.joints.len()).filter(move |&joint| carriers().all(|body| body != joint))
    }

    /// The metres from the first joint to the furthest mass, with the arm stretched out.
    pub fn reach(&self) -> f64 {
        let length = |body: usize| match self.body(body).0 {
            Joint { parent: None, .. } => 0.0,
            Joint { origin, .. } => origin.iter().map(|x| x * x).sum::<f64>().sqrt(),
        };
        let own = |body: usize| {
            let inertia = self.body(body).1;
            (inertia.tensor().trace() / 2.0 / inertia.mass().max(f64::MIN_POSITIVE)).min(1e4).sqrt()
        };
        let reaches =
            (0..self.bodies()).map(|body| self.chain(body).map(length).sum::<f64>() + own(body));
        reaches.fold(0.01, f64::max)
    }

    /// Whether a joint of this `state` is past the speed within which its friction turns.
    pub fn is_moving(&self, state: &[f64]) -> bool {
        let mut each = state[self.joints.len()..].iter().zip(&self.drives);
        each.any(|(velocity, drive)| velocity.abs() > drive.width)
    }

    /// In newtons.
    pub fn weight(&self) -> f64 {
        kinematics::GRAVITY * self.mass(None)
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
        let bodies = self.bodies();
        joints > 0
            && bodies <= MAX_JOINTS
            && [self.joints.len(), self.inertias.len(), self.drives.len(), firmware] == [joints; 4]
            && (0..bodies).all(|body| self.body(body).0.parent.is_none_or(|it| it < bodies))
            && (0..bodies).all(|body| self.chain(body).nth(bodies).is_none())
            && self.followers.iter().all(|follower| follower.leader < joints)
            && self.drives.iter().all(|drive| drive.width > 0.0)
            && self.kinds.iter().all(|kind| kind.is_valid(self))
    }
}
