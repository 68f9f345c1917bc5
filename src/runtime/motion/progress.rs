//! How far a motion has come. It is all of fixed size.

use super::Ending;
use crate::robot::arm::{MAX_JOINTS, PerJoint};

/// An arm's positions, then its velocities, and zeros after them.
type State = [f64; 2 * MAX_JOINTS];

/// Where an arm should be.
#[derive(Debug, Clone, Copy, Default)]
pub struct Target {
    pub state: State,
    pub accelerations: PerJoint,
}

#[derive(Debug, Clone, Copy)]
pub struct Progress {
    /// Counts the motions.
    pub motion: u64,
    /// `None` while it runs.
    pub ending: Option<Ending>,
    /// That of the motion before, for a reader who looks only now and then.
    before: Ending,
    /// Seconds along the motion.
    pub time: f64,
    pub desired: Target,
    pub actual: State,
    /// Desired less actual, the short way round a continuous joint.
    pub error: State,
}

impl Default for Progress {
    fn default() -> Self {
        Self {
            motion: 0,
            ending: Some(Ending::Reached),
            before: Ending::Reached,
            time: 0.0,
            desired: Target::default(),
            actual: State::default(),
            error: State::default(),
        }
    }
}

impl Progress {
    pub(super) fn next(&self) -> Self {
        let before = self.ending.unwrap_or(Ending::Preempted);
        Self { motion: self.motion + 1, ending: None, before, ..*self }
    }

    /// `None` until that motion has ended.
    pub fn ending_of(&self, motion: u64) -> Option<Ending> {
        match self.motion.checked_sub(motion)? {
            0 => self.ending,
            1 => Some(self.before),
            _ => Some(Ending::Preempted),
        }
    }
}
