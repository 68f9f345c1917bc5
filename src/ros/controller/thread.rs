//! The control thread. Everything reaches it and leaves it through lock-free queues; our code on
//! it takes no lock, writes no log and allocates nothing.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::handle::Handle;
use super::outlet::Outlet;
use super::realtime::Placement;
use super::references::Received;
use super::rivals::Rivals;
use super::stepper::{Order, Stepper};
use crate::control::Controller;
use crate::data::nanoseconds;
use crate::data::wire::CommandCodec;
use crate::error::{Error, Result};
use crate::ros::node::Node;
use crate::runtime::{Clock, Schedule, Sent, Snapshot, Turn};
use crate::supervisor::{Record, Timing};

/// The most that an arm gets to come to rest at exit. `ros2 launch` waits for five seconds.
const BRAKING: Duration = Duration::from_secs(2);

struct ControlLoop {
    stepper: Stepper,
    clock: Clock,
    schedule: Schedule,
    latest: triple_buffer::Output<Snapshot>,
    outlet: Outlet,
    stop: Arc<AtomicBool>,
}

impl ControlLoop {
    /// Runs until told to stop, and leaves the safe command behind. Returns false after a panic.
    fn run(mut self) -> bool {
        let mut started = false;
        let clean = catch_unwind(AssertUnwindSafe(|| self.steps(&mut started))).is_ok();
        // The process is about to end, and with it DDS's chance to send a lost message again.
        for _ in 0..if started { 3 } else { 0 } {
            self.outlet.send(&self.clock, self.stepper.controller.stop());
            std::thread::sleep(Duration::from_millis(20));
        }
        clean
    }

    fn steps(&mut self, started: &mut bool) {
        while !self.stop.load(Ordering::Acquire) {
            self.stepper.take_references();
            if let Some(order) = self.stepper.take_order() {
                *started |= matches!(order, Order::Start);
                let halts = *started && matches!(order, Order::Enable(false));
                // An arm takes no motion until a step has found where it is.
                let holds = *started && self.is_arm() && matches!(order, Order::Enable(true));
                // The next step may be far off: the rate may be low, or the simulated time paused.
                if halts || holds {
                    self.step_now();
                }
                self.stepper.reply(order);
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
        self.stepper.controller.set_enabled(false);
        self.step_now();
        while self.stepper.controller.is_moving() && begun.elapsed() < BRAKING {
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

    /// A step beside the schedule.
    fn step_now(&mut self) {
        if let Some(now) = self.clock.now() {
            self.step(now, 0);
        }
    }

    fn is_arm(&self) -> bool {
        self.stepper.controller.system().arm.is_some()
    }

    fn step(&mut self, now: i64, late: i64) {
        let (stepper, snapshot) = (&mut self.stepper, self.latest.read());
        // The player holds the clock a nanosecond short of a message's time. A command of this very
        // moment stands for this step's, and an earlier one for the last step's.
        let earlier = snapshot.acted.filter(|acted: &Sent| acted.time + 1 < now);
        earlier.inspect(|acted| stepper.controller.set_acted(&acted.command));

        let (step, timing) = stepper.step(now, snapshot);
        let stamp = self.outlet.send(&self.clock, step);

        let (sent, unsent) = (self.clock.now().unwrap_or(now), self.outlet.unsent);
        let overruns = self.schedule.overruns;
        stepper.record(snapshot, Timing { sent, stamp, late, overruns, unsent, ..timing });
        snapshot.acted.inspect(|acted| stepper.controller.set_acted(&acted.command));
    }
}

/// Owns the control thread. Dropping it sends the safe command, whatever ends the node.
pub(super) struct ControlThread {
    pub handle: Handle,
    pub rivals: Rivals,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<bool>>,
}

impl ControlThread {
    /// The thread takes orders at once, and steps after [`Order::Start`]. Its records come beside it.
    pub fn spawn(
        node: &mut Node,
        controller: Controller,
        clock: Clock,
        latest: triple_buffer::Output<Snapshot>,
        references: rtrb::Consumer<Received>,
    ) -> Result<(Self, rtrb::Consumer<Record>)> {
        let system = &node.system;
        let topics = system.topics()?;
        let description = "The topic for commands, in place of the system file's";
        let topic =
            node.parameters.fixed("command_topic", topics.command.topic.clone(), description)?;
        if topic == topics.command.topic {
            topics.require_commands()?;
        }
        let codec = CommandCodec::new(topics);
        let (publisher, rivals) = Rivals::advertise(&mut node.topics, &topic, codec.type_name())?;
        let placement = Placement::declare(&mut node.parameters)?;

        let (stepper, orders, records) = Stepper::new(controller, references);
        let stop = Arc::new(AtomicBool::new(false));
        let control = ControlLoop {
            stepper,
            clock,
            schedule: Schedule::new(nanoseconds(system.period())),
            latest,
            outlet: Outlet::new(publisher, codec),
            stop: stop.clone(),
        };
        let log = node.log.clone();
        let run = move || {
            placement.apply().iter().for_each(|warning| log.warn(warning));
            control.run()
        };
        let thread = std::thread::Builder::new().name("control".into()).spawn(run);
        let thread = thread.map_err(Error::failed)?;
        let sleeper = thread.thread().clone();
        let handle = Handle::new(orders, move || sleeper.unpark());
        Ok((Self { handle, rivals, stop, thread: Some(thread) }, records))
    }

    /// Returns once the safe command has been sent.
    pub fn stop(&mut self) -> Result<()> {
        self.stop.store(true, Ordering::Release);
        self.handle.wake();
        match self.thread.take().map(JoinHandle::join) {
            None | Some(Ok(true)) => Ok(()),
            Some(_) => Err(Error::failed("the control thread failed")),
        }
    }
}

impl Drop for ControlThread {
    fn drop(&mut self) {
        // Only an earlier error leads here with a running thread, and that is the one to report.
        let _ = self.stop();
    }
}
