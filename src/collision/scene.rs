//! The arm at one state, among its obstacles. Nothing here allocates after `new`.

use std::ops::Range;
use std::sync::Arc;

use super::body::Body;
use super::chart::Chart;
use super::obstacles::Entry;
use super::tree::{Couple, Other, Probe};
use super::{Cell, Name, Obstacles};
use crate::robot::arm::{Arm, Kinematics, MAX_JOINTS, PerJoint, Placed};

/// A link, and the link or the obstacle that it is near.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pair {
    names: [Name; 2],
    /// The metres between their spheres, which are negative where those overlap. For neighbours that are kept
    /// apart by their joints' angles, it is 0.2 m for each radian that those may still turn.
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
    /// For each checked pair, its place on any chart.
    points: Vec<Placed>,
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
        let points = vec![Placed::base(); body.checked.len()];
        Self { body, obstacles, moving, kinematics: Kinematics::new(arm), placed, points }
    }

    #[inline]
    pub fn place(&mut self, state: &[f64]) {
        let (positions, velocities) = state.split_at(state.len() / 2);
        self.kinematics.place(positions);
        self.kinematics.unfold(velocities, &mut self.placed);
        for (kept, point) in self.body.checked.iter().zip(&mut self.points) {
            kept.chart.iter().for_each(|chart| chart.place(positions, velocities, point));
        }
    }

    #[inline]
    fn chart(&self, number: usize) -> Option<&Chart> {
        self.body.checked.get(number)?.chart.as_ref()
    }

    /// How many numbers there are.
    #[inline]
    pub fn count(&self) -> usize {
        self.numbers(self.obstacles.0.len()).start
    }

    /// How many there may come to be.
    pub fn capacity(&self) -> usize {
        self.body.checked.len() + Obstacles::MOST * self.moving.len()
    }

    #[inline]
    fn of_part(&self, part: usize) -> &Placed {
        &self.placed[self.body.parts[part].joint.unwrap_or(self.placed.len() - 1)]
    }

    /// The numbers of an obstacle's couples.
    #[inline]
    pub fn numbers(&self, place: usize) -> Range<usize> {
        let first = self.body.checked.len() + place * self.moving.len();
        first..first + self.moving.len()
    }

    /// Each with its number.
    #[inline]
    pub fn couples(&self) -> impl Iterator<Item = (usize, Couple<'_>)> {
        let own = (0..self.body.checked.len()).filter_map(|k| Some((k, self.couple(k)?)));
        let entries = self.obstacles.0.iter().enumerate();
        let entries = entries.filter_map(|(place, entry)| Some((place, entry.as_ref()?)));
        own.chain(entries.flat_map(move |(place, entry)| {
            self.numbers(place).zip(self.moving.iter().map(|&part| self.against(part, entry)))
        }))
    }

    /// `None` if its obstacle is gone.
    #[inline]
    pub fn couple(&self, number: usize) -> Option<Couple<'_>> {
        if let Some(chart) = self.chart(number) {
            return Some(chart.couple(&self.points[number], self.placed.last()?));
        }
        let parts = &self.body.parts;
        Some(match self.members(number) {
            (a, Ok(b)) => Couple {
                tree: &parts[a].tree,
                other: Other::Tree(&parts[b].tree),
                placed: [self.of_part(a), self.of_part(b)],
            },
            (part, Err(place)) => self.against(part, self.obstacles.0[place].as_ref()?),
        })
    }

    #[inline]
    fn against<'a>(&'a self, part: usize, entry: &'a Entry) -> Couple<'a> {
        let (other, placed) = (Other::Solid(&entry.shape), [self.of_part(part), &entry.placed]);
        Couple { tree: &self.body.parts[part].tree, other, placed }
    }

    /// A couple's part, and its other part or else its obstacle's place.
    #[inline]
    fn members(&self, number: usize) -> (usize, Result<usize, usize>) {
        match number.checked_sub(self.body.checked.len()) {
            None => (self.body.checked[number].parts[0], Ok(self.body.checked[number].parts[1])),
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
        if let Some(chart) = self.chart(number) {
            return chart.gradient(probe);
        }
        let ((part, other), mut gradient) = (self.members(number), [0.0; MAX_JOINTS]);
        let moment = probe.balls[0].centre.cross(&probe.normal);
        for (part, sign) in [(Some(part), 1.0), (other.ok(), -1.0)] {
            let body = part.and_then(|part| self.body.parts[part].joint);
            for (joint, axis) in self.kinematics.axes(body, &self.placed) {
                gradient[joint] +=
                    sign * (axis.linear.dot(&probe.normal) + axis.angular.dot(&moment));
            }
        }
        gradient
    }
}
