//! The obstacles around an arm. Nothing here allocates after `new`.

use std::fmt;

use super::Vector;
use crate::error::{ensure, input_errors};
use crate::robot::arm::{Placed, Pose, halves};
use crate::robot::urdf::Shape;

const MAX_OBSTACLES: usize = 256;
const MAX_NAME_BYTES: usize = 63;
/// In m and m/s.
const LARGEST: f64 = 1e4;
/// An obstacle moves on at its velocity for so many seconds. With no news by then, it rests where
/// it was last said to be.
pub const SILENCE: f64 = 0.25;
/// One whose surface is set further than so many metres from where it was has appeared there. If that is
/// inside the arm, a barrier would throw the arm out of it.
const LEAP: f64 = 0.03;

/// That of a link or an obstacle. It is of fixed size, so that a step can copy it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Name {
    bytes: [u8; MAX_NAME_BYTES],
    length: u8,
}

impl Name {
    pub fn new(text: &str) -> Result<Self, ObstacleError> {
        ensure!((1..=MAX_NAME_BYTES).contains(&text.len()), ObstacleError::Name);
        Ok(Self::cut(text))
    }

    /// As much of `text` as fits.
    pub fn cut(text: &str) -> Self {
        let length = (0..=MAX_NAME_BYTES).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0);
        let mut bytes = [0; MAX_NAME_BYTES];
        bytes[..length].copy_from_slice(&text.as_bytes()[..length]);
        Self { bytes, length: length as u8 }
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length.into()]).unwrap_or_default()
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum ObstacleError {
    #[error("its name must have 1 to {MAX_NAME_BYTES} bytes")]
    Name,
    #[error("it needs exactly one of `sphere`, `box` and `cylinder`")]
    Shape,
    #[error("its sizes must be finite, from 0 to {LARGEST} m")]
    Size,
    #[error("its {0} must be finite, and within ±{LARGEST}")]
    NotFinite(&'static str),
    #[error("its orientation must be a finite quaternion x, y, z, w other than zero")]
    Orientation,
    #[error("there are {MAX_OBSTACLES} obstacles already, which is the limit")]
    TooMany,
    #[error(
        "the robot has no body to keep from it: that takes a URDF with `<collision>` geometry, and no `collision: none`"
    )]
    NoBody,
}

input_errors!(ObstacleError);

/// A solid that the arm keeps clear of, in the root link's frame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Obstacle {
    /// Its shape and its size.
    pub shape: Shape,
    /// Of its centre, in metres.
    pub position: [f64; 3],
    /// A quaternion x, y, z, w.
    pub orientation: [f64; 4],
    /// In m/s.
    pub velocity: [f64; 3],
}

impl Obstacle {
    /// One that is at rest, and not turned.
    pub fn new(shape: Shape, position: [f64; 3]) -> Self {
        Self { shape, position, orientation: [0.0, 0.0, 0.0, 1.0], velocity: [0.0; 3] }
    }

    pub(crate) fn placed(&self) -> Result<Placed, ObstacleError> {
        let is_sized = self.shape.sizes().iter().all(|size| (0.0..=LARGEST).contains(size));
        ensure!(is_sized, ObstacleError::Size);
        for (what, values) in [("position", self.position), ("velocity", self.velocity)] {
            ensure!(values.iter().all(|x| x.abs() <= LARGEST), ObstacleError::NotFinite(what));
        }
        let rotation = Pose::rotation_of(self.orientation).ok_or(ObstacleError::Orientation)?;
        let mut placed = Placed::new(self.position.into(), rotation);
        placed.twist.linear = self.velocity.into();
        Ok(placed)
    }
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub name: Name,
    pub shape: Shape,
    pub placed: Placed,
    /// Where it was said to be, and the time of the first step after that, or NaN.
    given: Vector,
    since: f64,
    /// Whether it has come to be where it is without moving there.
    pub is_new: bool,
}

/// Each keeps its place until it is removed.
#[derive(Debug)]
pub struct Obstacles(pub(super) Vec<Option<Entry>>);

impl Obstacles {
    pub const MOST: usize = MAX_OBSTACLES;

    pub fn new() -> Self {
        Self(Vec::with_capacity(MAX_OBSTACLES))
    }

    fn find(&self, name: &Name) -> Option<usize> {
        self.0.iter().position(|it| it.as_ref().is_some_and(|it| it.name == *name))
    }

    /// Adds it, or replaces the one of that name. If it is refused, nothing changes.
    pub fn set(&mut self, name: Name, obstacle: &Obstacle) -> Result<(), ObstacleError> {
        let (placed, known) = (obstacle.placed()?, self.find(&name));
        let place = known.or_else(|| self.0.iter().position(Option::is_none));
        let place = place.unwrap_or(self.0.len());
        ensure!(place < MAX_OBSTACLES, ObstacleError::TooMany);
        self.0.resize(self.0.len().max(place + 1), None);
        let (shape, given) = (obstacle.shape, placed.pose.position);
        let size = |shape: &Shape| shape.sizes().iter().sum::<f64>();
        let is_new = self.0[place].as_ref().is_none_or(|it| {
            let [shift, turn] = halves(&it.placed.pose.way_to(&placed.pose));
            let growth = (size(&shape) - size(&it.shape)).abs();
            it.is_new || shift + turn * size(&shape) / 2.0 + growth > LEAP
        });
        self.0[place] = Some(Entry { name, shape, placed, given, since: f64::NAN, is_new });
        Ok(())
    }

    /// Returns whether there was one.
    pub fn remove(&mut self, name: &Name) -> bool {
        self.find(name).map(|place| self.0[place] = None).is_some()
    }

    /// Moves each to where it is at `now`.
    #[inline]
    pub fn advance(&mut self, now: f64) {
        for it in self.0.iter_mut().flatten().filter(|it| it.placed.twist.linear != Vector::zeros())
        {
            it.since = if it.since.is_nan() { now } else { it.since };
            let (age, Placed { pose, twist, .. }) = (now - it.since, &mut it.placed);
            if (0.0..=SILENCE).contains(&age) {
                pose.position = it.given + age * twist.linear;
            } else {
                (pose.position, twist.linear, it.is_new) = (it.given, Vector::zeros(), true);
            }
        }
    }
}
