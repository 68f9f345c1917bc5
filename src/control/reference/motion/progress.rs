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

impl Target {
    /// From a whole state and its derivative.
    pub fn new(state: &[f64], rate: &[f64]) -> Self {
        let (mut target, joints) = (Self::default(), state.len() / 2);
        target.state[..state.len()].copy_from_slice(state);
        target.accelerations[..joints].copy_from_slice(&rate[joints..]);
        target
    }

    /// The derivative of `state`.
    pub fn rate(&self, joints: usize) -> State {
        let mut rate = State::default();
        rate[..joints].copy_from_slice(&self.state[joints..2 * joints]);
        rate[joints..2 * joints].copy_from_slice(&self.accelerations[..joints]);
        rate
    }
}

/// How the last trajectory or excitation stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Motion {
    /// It has not ended, or the arm has not come to rest at its end.
    Running,
    /// The arm is at rest after its end.
    Succeeded,
    /// It could not start, or a fault, a goal or a reference has ended it.
    Aborted,
    /// It has slowed to rest after [`Controller::cancel`](crate::Controller::cancel).
    Canceled,
}

impl Motion {
    /// The name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Aborted => "aborted",
            Self::Canceled => "canceled",
        }
    }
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

    /// `None` before the first motion.
    pub fn status(&self) -> Option<Motion> {
        (self.motion > 0).then_some(match self.ending {
            None => Motion::Running,
            Some(Ending::Reached) => Motion::Succeeded,
            Some(Ending::Canceled) => Motion::Canceled,
            Some(_) => Motion::Aborted,
        })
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
