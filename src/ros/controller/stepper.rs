//! The engine between its queues, for whoever runs it in real time: the node's control thread, or
//! ros2_control's `update`. Nothing here takes a lock, writes a log or allocates, after `new`.

use std::time::Instant;

use super::goal::GoalOrder;
use super::obstacles::Change;
use super::references::{Received, Waypoint};
use crate::control::motion::{Hindrance, Trajectory};
use crate::control::{Controller, Observation, PreparedModel, Step, ToolOrder};
use crate::data::seconds;
use crate::runtime::Snapshot;
use crate::supervisor::{Record, Recorder, Timing};

/// Values are checked before they are sent. Each order comes back as its own reply, so that what it
/// holds, such as the old model after a swap, is freed on another thread.
pub(super) enum Order {
    /// Nothing is published before this.
    Start,
    Enable(bool),
    Tune {
        beta: Option<f64>,
        decay_rate: f64,
        /// Without a model, and with one.
        dither: (Vec<f64>, Vec<f64>),
    },
    Swap(Option<PreparedModel>),
    Goal(GoalOrder),
    Move {
        /// `None` asks for the excitation. The trajectory before comes back here.
        trajectory: Option<Box<Trajectory>>,
        answer: Option<Result<u64, Hindrance>>,
    },
    /// With the motion's number.
    Cancel(u64),
    Obstacles(Vec<Change>),
}

/// Where orders go in, and come back.
pub(super) type Orders = (rtrb::Producer<Order>, rtrb::Consumer<Order>);

pub(super) struct Stepper {
    pub controller: Controller,
    references: rtrb::Consumer<Received>,
    recorder: Recorder,
    orders: rtrb::Consumer<Order>,
    replies: rtrb::Producer<Order>,
    records: rtrb::Producer<Record>,
}

impl Stepper {
    /// With the other ends of its queues.
    pub fn new(
        controller: Controller,
        references: rtrb::Consumer<Received>,
    ) -> (Self, Orders, rtrb::Consumer<Record>) {
        let (order_sender, orders) = rtrb::RingBuffer::new(1);
        let (replies, reply_receiver) = rtrb::RingBuffer::new(1);
        // Two seconds of steps, for when the thread that reads them is kept waiting.
        let capacity = (2.0 * controller.system().controller.rate_hz).clamp(512.0, 16384.0);
        let (records, record_receiver) = rtrb::RingBuffer::new(capacity as usize);
        let recorder = Recorder::default();
        let stepper = Self { controller, references, recorder, orders, replies, records };
        (stepper, (order_sender, reply_receiver), record_receiver)
    }

    /// Only those that are waiting now, so that no sender can keep the step from running.
    pub fn take_references(&mut self) {
        for _ in 0..self.references.slots() {
            let Ok(received) = self.references.pop() else { break };
            let verdict = received.and_then(|waypoint| waypoint.give(&mut self.controller));
            self.recorder.rejection = verdict.err().or(self.recorder.rejection);
        }
    }

    /// Of those that have come while there was no step. A stiffness moves nothing, and stays.
    pub fn drop_references(&mut self) {
        for _ in 0..self.references.slots() {
            if let Ok(Ok(Waypoint::Tool(order @ ToolOrder::Stiffness(_)))) = self.references.pop() {
                let _ = self.controller.try_order(order);
            }
        }
    }

    /// Obeys the order that is waiting, if any. Its sender waits for the [`reply`](Self::reply).
    pub fn take_order(&mut self) -> Option<Order> {
        let mut order = self.orders.pop().ok()?;
        self.obey(&mut order);
        Some(order)
    }

    pub fn reply(&mut self, order: Order) {
        // There is room: each sender waits for its reply.
        let _ = self.replies.push(order);
    }

    fn obey(&mut self, order: &mut Order) {
        let controller = &mut self.controller;
        match order {
            Order::Start => {}
            Order::Enable(enabled) => controller.set_enabled(*enabled),
            Order::Tune { beta, decay_rate, dither } => {
                let _ = beta.map(|beta| controller.set_beta(beta));
                let _ = controller.set_decay_rate(*decay_rate);
                let _ = controller.set_dither_per_input(&dither.0, &dither.1);
            }
            Order::Swap(model) => {
                // The node prepares models for its own system only.
                let _ = controller.swap_model(model);
                self.recorder.note_model(controller);
            }
            Order::Goal(goal) => goal.obey(controller),
            Order::Move { trajectory, answer } => {
                *answer = Some(controller.start_motion(trajectory))
            }
            Order::Cancel(motion) => controller.cancel_motion(*motion),
            Order::Obstacles(changes) => changes.iter_mut().for_each(|it| it.obey(controller)),
        }
    }

    /// Returns the step, and as much of its timing as is known before it is sent.
    pub fn step(&mut self, now: i64, snapshot: &Snapshot) -> (&Step, Timing) {
        // A state may arrive between reading the clock and reading the snapshot.
        let age = snapshot.oldest.map(|arrived| (now - arrived).max(0));
        let state = &snapshot.state[..self.controller.system().robot.states.len()];
        let observation = age.map(|age| Observation { age: seconds(age), state });
        let begun = Instant::now();
        let step = self.controller.observe(seconds(now), observation);
        (step, Timing { solve: begun.elapsed(), age, ..Timing::default() })
    }

    /// Hands the last step to the reporter, who sees from the records' numbers when the queue was full.
    pub fn record(&mut self, snapshot: &Snapshot, timing: Timing) {
        let _ = self.records.push(self.recorder.record(&mut self.controller, snapshot, timing));
    }

    /// Whether the reporter has gone.
    pub fn is_abandoned(&self) -> bool {
        self.records.is_abandoned()
    }
}
