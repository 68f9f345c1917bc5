//! What the control thread hands out for each step. It is all of fixed size.

use std::time::Duration;

use super::references::Rejection;
use crate::control::{Certified, Controller, Outcome, Refusal};
use crate::robot::{MAX_INPUTS, MAX_STATES};
use crate::runtime::motion::Progress;
use crate::runtime::{Observed, Sent, Snapshot};

#[derive(Clone, Copy)]
pub(super) struct Record {
    /// Counts the steps.
    pub sequence: u64,
    /// ROS time.
    pub stamp: i64,
    pub snapshot: Snapshot,
    pub sent: Sent,
    pub outcome: Outcome,
    pub v: f64,
    pub mu: f64,
    pub sigma: f64,
    pub slack: f64,
    pub certificate: Certified,
    pub is_standing: bool,
    /// The nearest barrier, and its margin.
    pub barrier: Option<usize>,
    pub margin: f64,
    pub decay_rate: f64,
    /// The amplitude on each input.
    pub dither: [f64; MAX_INPUTS],
    /// The state that left the envelope.
    pub tripped: Option<usize>,
    pub model: Option<ModelId>,
    pub course: Course,
    pub motion: Progress,
    pub timing: Timing,
    /// Commands that ROS has refused since the start.
    pub unsent: u64,
}

impl Record {
    pub fn observed(&self) -> Observed<'_> {
        Observed {
            time: self.sent.time,
            v: self.v,
            state: &self.snapshot.state,
            reference: &self.course.reference,
            command: &self.sent.command,
            dither: &self.dither,
            decay_rate: self.decay_rate,
        }
    }
}

/// Where the controller is taking the robot.
#[derive(Clone, Copy)]
pub(super) struct Course {
    pub reference: [f64; MAX_STATES],
    pub goal: [f64; MAX_STATES],
    /// Why the running model can't hold the goal.
    pub obstacle: Option<Refusal>,
    /// Of the last reference that was refused since the step before.
    pub rejection: Option<Rejection>,
    /// Whether `obstacle` is that of the running model.
    is_judged: bool,
    /// Of an adapting model, since it was judged.
    updates: u32,
}

impl Course {
    pub fn new() -> Self {
        let zeros = [0.0; MAX_STATES];
        Self {
            reference: zeros,
            goal: zeros,
            obstacle: None,
            rejection: None,
            is_judged: false,
            updates: 0,
        }
    }

    /// To judge a goal costs several steps, so after updates it is done about once a second.
    pub fn note_model(&mut self, is_update: bool) {
        const UPDATES: u32 = 32;
        self.updates = if is_update { (self.updates + 1) % UPDATES } else { 0 };
        self.is_judged &= self.updates != 0;
    }

    /// Returns the course of the step just taken.
    pub fn take(&mut self, controller: &mut Controller) -> Self {
        controller.reference(&mut self.reference);
        let goal = &mut self.goal[..controller.goal().len()];
        if !std::mem::replace(&mut self.is_judged, true) || goal != controller.goal() {
            goal.copy_from_slice(controller.goal());
            self.obstacle = controller.goal_obstacle();
        }
        Self { rejection: self.rejection.take(), ..*self }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub solve: Duration,
    /// Nanoseconds from the deadline to the step's start.
    pub late: i64,
    /// Nanoseconds since the oldest part of the state arrived.
    pub age: Option<i64>,
    /// Since the start.
    pub overruns: u64,
}

/// A model's id, padded with zeros. The model itself may be gone by the time that it is read.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct ModelId([u8; 64]);

impl ModelId {
    pub fn new(id: &str) -> Self {
        let mut bytes = [0; 64];
        bytes.iter_mut().zip(id.bytes()).for_each(|(to, from)| *to = from);
        Self(bytes)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0).trim_end_matches('\0').into()
    }
}
