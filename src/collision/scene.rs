//! The arm at one state, among its obstacles. Nothing here allocates after `new`.

use std::sync::Arc;

use super::body::Body;
use super::tree::{Couple, Other, Probe};
use super::{Cell, Name, Obstacles};
use crate::robot::arm::{Arm, Kinematics, MAX_JOINTS, PerJoint, Placed};
use crate::robot::urdf::Shape;

/// A link, and the link or the obstacle that it is near.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pair {
    names: [Name; 2],
    /// The metres between their spheres, which are negative where those overlap.
    pub distance: f64,
}

impl Pair {
    /// The link's, and the other's.
    pub fn names(&self) -> [&str; 2] {
        [self.names[0].as_str(), self.names[1].as_str()]
    }
}

/// Its couples are numbered: the checked pairs of parts, and then each obstacle with each part
/// that moves.
#[derive(Debug)]
pub struct Scene {
    pub body: Arc<Body>,
    pub obstacles: Obstacles,
    moving: Vec<usize>,
    kinematics: Kinematics,
    /// The bodies, and then the base.
    placed: Vec<Placed>,
}

impl Scene {
    pub fn new(arm: &Arm, cell: &Cell) -> Self {
        let (body, mut obstacles) = (cell.body.clone(), Obstacles::new());
        for (name, obstacle) in &cell.obstacles {
            // They were checked with the file.
            _ = obstacles.set(*name, obstacle);
        }
        let moving = (0..body.parts.len()).filter(|&k| body.parts[k].joint.is_some()).collect();
        let placed = vec![Placed::base(); arm.bodies() + 1];
        Self { body, obstacles, moving, kinematics: Kinematics::new(arm), placed }
    }

    #[inline]
    pub fn place(&mut self, state: &[f64]) {
        let (positions, velocities) = state.split_at(state.len() / 2);
        self.kinematics.place(positions);
        self.kinematics.unfold(velocities, &mut self.placed);
    }

    /// How many numbers there may come to be.
    pub fn capacity(&self) -> usize {
        self.body.checked.len() + Obstacles::MOST * self.moving.len()
    }

    #[inline]
    fn of_part(&self, part: usize) -> &Placed {
        &self.placed[self.body.parts[part].joint.unwrap_or(self.placed.len() - 1)]
    }

    /// Each with its number, and whether its obstacle is new.
    #[inline]
    pub fn couples(&self) -> impl Iterator<Item = (usize, Couple<'_>, bool)> {
        let Body { parts, checked, .. } = &*self.body;
        let own = checked.iter().enumerate().map(move |(number, &[a, b])| {
            let (other, placed) = (Other::Tree(&parts[b].tree), [self.of_part(a), self.of_part(b)]);
            (number, Couple { tree: &parts[a].tree, other, placed }, false)
        });
        let entries = self.obstacles.0.iter().enumerate();
        let entries = entries.filter_map(|(place, entry)| Some((place, entry.as_ref()?)));
        own.chain(entries.flat_map(move |(place, entry)| {
            let first = checked.len() + place * self.moving.len();
            self.moving.iter().enumerate().map(move |(k, &a)| {
                let (other, placed) = (Other::Solid(&entry.shape), [self.of_part(a), &entry.placed]);
                (first + k, Couple { tree: &parts[a].tree, other, placed }, entry.is_new)
            })
        }))
    }

    /// A couple's part, and its other part or else its obstacle's place.
    #[inline]
    fn members(&self, number: usize) -> (usize, Result<usize, usize>) {
        match number.checked_sub(self.body.checked.len()) {
            None => (self.body.checked[number][0], Ok(self.body.checked[number][1])),
            Some(k) => (self.moving[k % self.moving.len()], Err(k / self.moving.len())),
        }
    }

    pub fn pair(&self, number: usize, distance: f64) -> Option<Pair> {
        let (part, other) = self.members(number);
        let other = match other {
            Ok(part) => self.body.parts[part].name,
            Err(place) => self.obstacles.0[place].as_ref()?.name,
        };
        Some(Pair { names: [self.body.parts[part].name, other], distance })
    }

    /// That of the gap between two spheres of a couple, in the joints' positions.
    #[inline]
    pub fn gradient(&self, number: usize, probe: &Probe) -> PerJoint {
        let ((part, other), mut gradient) = (self.members(number), [0.0; MAX_JOINTS]);
        let moment = probe.balls[0].centre.cross(&probe.normal);
        for (part, sign) in [(Some(part), 1.0), (other.ok(), -1.0)] {
            let body = part.and_then(|part| self.body.parts[part].joint);
            for (joint, axis) in self.kinematics.axes(body, &self.placed) {
                gradient[joint] += sign * (axis.linear.dot(&probe.normal) + axis.angular.dot(&moment));
            }
        }
        gradient
    }

    /// Its rate, and its second derivative while no joint accelerates. That leaves out the curvature
    /// of a box's edges and of a cylinder, which only helps.
    #[inline]
    pub fn rates(&self, number: usize, probe: &Probe) -> Option<[f64; 2]> {
        let (part, other) = self.members(number);
        let (other, is_round) = match other {
            Ok(part) => (self.of_part(part), true),
            Err(place) => {
                let entry = self.obstacles.0[place].as_ref()?;
                (&entry.placed, matches!(entry.shape, Shape::Sphere(_)))
            }
        };
        let (own, [a, b]) = (self.of_part(part), &probe.balls);
        let velocity = own.twist.at(&a.centre) - other.twist.at(&b.centre);
        let acceleration = own.acceleration(&a.centre) - other.acceleration(&b.centre);
        let (rate, apart) = (probe.normal.dot(&velocity), a.radius + b.radius + probe.gap.max(0.0));
        let passing = (velocity.norm_squared() - rate * rate) / apart.max(1e-3);
        Some([rate, probe.normal.dot(&acceleration) + if is_round { passing } else { 0.0 }])
    }
}
