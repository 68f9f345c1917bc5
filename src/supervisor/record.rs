//! What an engine on its own thread hands out for each step. It is all of fixed size.

use std::time::Duration;

use super::outcome::Observed;
use crate::collision::Pair;
use crate::control::motion::Progress;
use crate::control::{Certified, Controller, Doubt, Lowered, Outcome, Refusal, Trip};
use crate::robot::{MAX_INPUTS, MAX_STATES};
use crate::runtime::Snapshot;

/// To judge a goal costs several steps, so an adapting model's is judged about once a second.
const UPDATES: u32 = 32;

#[derive(Clone, Copy)]
pub struct Record {
    /// Counts the steps.
    pub sequence: u64,
    pub snapshot: Snapshot,
    pub timing: Timing,
    pub command: [f64; MAX_INPUTS],
    pub outcome: Outcome,
    pub v: f64,
    pub mu: f64,
    pub sigma: f64,
    pub slack: f64,
    pub certificate: Certified,
    /// The nearest barrier, and its margin.
    pub barrier: Option<usize>,
    pub margin: f64,
    pub nearest: Option<Pair>,
    pub decay_rate: f64,
    /// The amplitude on each input.
    pub dither: [f64; MAX_INPUTS],
    pub tripped: Option<Trip>,
    pub model: Option<ModelId>,
    pub reference: [f64; MAX_STATES],
    /// See [`Controller::followed`].
    pub followed: Option<[[f64; MAX_STATES]; 2]>,
    pub goal: [f64; MAX_STATES],
    /// Why the running model can't hold the goal.
    pub obstacle: Option<Refusal>,
    /// Of the last reference that was refused since the step before.
    pub rejection: Option<Refusal>,
    pub motion: Progress,
    pub lowered: Option<Lowered>,
    pub doubt: Option<Doubt>,
    pub is_soft: bool,
    pub wrench: [f64; 6],
    pub wrench_deviation: [f64; 6],
}

/// What the host knows of a step. Times are in nanoseconds.
#[derive(Clone, Copy, Default)]
pub struct Timing {
    /// When the command was sent: on the controller's clock, and as messages are stamped.
    pub sent: i64,
    pub stamp: i64,
    pub solve: Duration,
    /// From the deadline to the step's start.
    pub late: i64,
    /// Since the oldest part of the state arrived.
    pub age: Option<i64>,
    /// Since the start: the periods that were missed, and the commands that could not be sent.
    pub overruns: u64,
    pub unsent: u64,
}

impl Record {
    pub(super) fn observed(&self) -> Observed<'_> {
        Observed {
            v: self.v,
            state: &self.snapshot.state,
            reference: &self.reference,
            command: &self.command,
            dither: &self.dither,
            decay_rate: self.decay_rate,
        }
    }
}

/// Makes the records, beside the engine.
#[derive(Default)]
pub struct Recorder {
    pub rejection: Option<Refusal>,
    sequence: u64,
    /// The goal that the running model has judged, and its verdict.
    judged: Option<([f64; MAX_STATES], Option<Refusal>)>,
    updates: u32,
}

impl Recorder {
    /// Call it after each swap.
    pub fn note_model(&mut self, controller: &Controller) {
        self.updates = if controller.is_adapted() { (self.updates + 1) % UPDATES } else { 0 };
        self.judged.take_if(|_| self.updates == 0);
    }

    /// Of the step just taken.
    pub fn record(
        &mut self,
        controller: &mut Controller,
        snapshot: &Snapshot,
        timing: Timing,
    ) -> Record {
        let ([mut goal, mut reference], mut command) = ([[0.0; MAX_STATES]; 2], [0.0; MAX_INPUTS]);
        goal[..controller.goal().len()].copy_from_slice(controller.goal());
        // A guiding hand moves the goal in each step.
        self.judged.take_if(|judged| judged.0 != goal && !controller.is_soft());
        let obstacle = self.judged.get_or_insert_with(|| (goal, controller.goal_obstacle())).1;
        controller.reference(&mut reference);
        let (.., step) = controller.last_step();
        command[..step.command.len()].copy_from_slice(&step.command);
        self.sequence += 1;
        Record {
            sequence: self.sequence - 1,
            snapshot: *snapshot,
            timing,
            command,
            outcome: step.outcome,
            v: step.v,
            mu: step.mu,
            sigma: step.sigma,
            slack: step.slack,
            certificate: step.certificate,
            barrier: step.barrier,
            margin: step.margin,
            nearest: step.nearest,
            decay_rate: controller.decay_rate(),
            dither: controller.dither_amplitudes(),
            tripped: controller.tripped(),
            model: controller.model_id().map(ModelId::new),
            reference,
            followed: controller.followed(),
            goal,
            obstacle,
            rejection: self.rejection.take(),
            motion: *controller.progress(),
            lowered: controller.lowered(),
            doubt: controller.doubt(),
            is_soft: controller.is_soft(),
            wrench: step.wrench,
            wrench_deviation: step.wrench_deviation,
        }
    }
}

/// A model's id, padded with zeros. The model itself may be gone by the time that it is read.
#[derive(Clone, Copy, PartialEq)]
pub struct ModelId([u8; 64]);

impl ModelId {
    fn new(id: &str) -> Self {
        let mut bytes = [0; 64];
        bytes.iter_mut().zip(id.bytes()).for_each(|(to, from)| *to = from);
        Self(bytes)
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0).trim_end_matches('\0').into()
    }
}
