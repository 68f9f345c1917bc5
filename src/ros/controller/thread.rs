//! The control thread. Everything reaches it and leaves it through lock-free queues; our code on
//! it takes no lock, writes no log and allocates nothing.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::goal::GoalOrder;
use super::outlet::Outlet;
use super::references::Received;
use crate::control::motion::{Hindrance, Trajectory};
use crate::control::{Controller, Observation, PreparedModel};
use crate::data::seconds;
use crate::runtime::{Clock, Schedule, Sent, Snapshot, Turn};
use crate::supervisor::{Record, Recorder, Timing};

/// The most that an arm gets to come to rest at exit. `ros2 launch` waits for five seconds.
const BRAKING: Duration = Duration::from_secs(2);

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
}

pub(super) struct ControlLoop {
    pub controller: Controller,
    pub clock: Clock,
    pub schedule: Schedule,
    pub latest: triple_buffer::Output<Snapshot>,
    pub references: rtrb::Consumer<Received>,
    pub recorder: Recorder,
    pub outlet: Outlet,
    pub orders: rtrb::Consumer<Order>,
    pub replies: rtrb::Producer<Order>,
    pub records: rtrb::Producer<Record>,
    pub stop: Arc<AtomicBool>,
}

impl ControlLoop {
    /// Runs until told to stop, and leaves the safe command behind. Returns false after a panic.
    pub fn run(mut self) -> bool {
        let mut started = false;
        let clean = catch_unwind(AssertUnwindSafe(|| self.steps(&mut started))).is_ok();
        // The process is about to end, and with it DDS's chance to send a lost message again.
        for _ in 0..if started { 3 } else { 0 } {
            self.outlet.send(&self.clock, self.controller.stop());
            std::thread::sleep(Duration::from_millis(20));
        }
        clean
    }

    fn steps(&mut self, started: &mut bool) {
        while !self.stop.load(Ordering::Acquire) {
            self.take_references();
            if let Ok(mut order) = self.orders.pop() {
                *started |= matches!(order, Order::Start);
                let halts = *started && matches!(order, Order::Enable(false));
                // An arm takes no motion until a step has found where it is.
                let holds = *started && self.is_arm() && matches!(order, Order::Enable(true));
                self.obey(&mut order);
                // The next step may be far off: the rate may be low, or the simulated time paused.
                if halts || holds {
                    self.step_now();
                }
                // There is room: each sender waits for its reply.
                let _ = self.replies.push(order);
            }
            match self.clock.now().filter(|_| *started).map(|now| (now, self.schedule.poll(now))) {
                Some((now, Turn::Due { late })) => self.step(now, late),
                Some((now, Turn::Wait(time))) => self.wait(now, time),
                None => std::thread::park(),
            }
        }
        if *started {
            self.come_to_rest();
        }
    }

    /// The command that stays behind has no feedback, so an arm is braked first. The wall clock bounds
    /// that, since a simulated one may have stopped.
    fn come_to_rest(&mut self) {
        let begun = Instant::now();
        self.controller.set_enabled(false);
        self.step_now();
        while self.controller.is_moving() && begun.elapsed() < BRAKING {
            match self.clock.now().map(|now| (now, self.schedule.poll(now))) {
                Some((now, Turn::Due { late })) => self.step(now, late),
                _ => std::thread::sleep(Duration::from_micros(100)),
            }
        }
    }

    /// A simulator may hold its time at zero until it hears a command, and DDS loses one that is
    /// sent before the two have found each other. So that one is repeated while /clock repeats.
    fn wait(&mut self, now: i64, time: i64) {
        self.clock.sleep(time);
        if self.clock.now() != Some(now) {
            return;
        }
        if self.is_arm() && self.outlet.is_silent() {
            // The first state may have come after the step, and no later time will.
            self.step(now, 0);
        } else if now < self.schedule.period {
            self.outlet.publish();
        }
    }

    /// Only those that are waiting now, so that no sender can keep the step from running.
    fn take_references(&mut self) {
        for _ in 0..self.references.slots() {
            let Ok(received) = self.references.pop() else { break };
            let verdict = received.and_then(|waypoint| waypoint.give(&mut self.controller));
            self.recorder.rejection = verdict.err().or(self.recorder.rejection);
        }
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
        }
    }

    /// A step beside the schedule.
    fn step_now(&mut self) {
        if let Some(now) = self.clock.now() {
            self.step(now, 0);
        }
    }

    fn is_arm(&self) -> bool {
        self.controller.system().arm.is_some()
    }

    fn step(&mut self, now: i64, late: i64) {
        let (controller, snapshot) = (&mut self.controller, self.latest.read());
        // A state may arrive between reading the clock and reading the snapshot.
        let age = snapshot.oldest.map(|arrived| (now - arrived).max(0));
        let state = &snapshot.state[..controller.system().robot.states.len()];
        let observation = age.map(|age| Observation { age: seconds(age), state });
        // The player holds the clock a nanosecond short of a message's time. A command of this very
        // moment stands for this step's, and an earlier one for the last step's.
        let is_earlier = |acted: &Sent| acted.time + 1 < now;
        snapshot.acted.filter(is_earlier).inspect(|acted| controller.set_acted(&acted.command));

        let begun = Instant::now();
        let step = controller.observe(seconds(now), observation);
        let solve = begun.elapsed();
        let stamp = self.outlet.send(&self.clock, step);

        let (sent, unsent) = (self.clock.now().unwrap_or(now), self.outlet.unsent);
        let overruns = self.schedule.overruns;
        let timing = Timing { sent, stamp, solve, late, age, overruns, unsent };
        // The reader sees from the records' numbers when the queue was full.
        let _ = self.records.push(self.recorder.record(controller, snapshot, timing));
        snapshot.acted.inspect(|acted| controller.set_acted(&acted.command));
    }
}
