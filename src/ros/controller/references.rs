//! Receives `controller/reference` and the tool's targets, and queues them for the control thread.

use futures::StreamExt;
use futures::stream::BoxStream;
use r2r::gp_clf::msg::Reference;

use super::{Handle, tool};
use crate::control::{Controller, Refusal, ToolOrder};
use crate::data::seconds;
use crate::error::{Result, ensure};
use crate::robot::MAX_STATES;
use crate::ros::node::{Node, time_of, waiting};
use crate::ros::player::recorded;
use crate::runtime::Clock;

/// Each reference is handed over, since the newest may be refused and the one before must then hold.
const QUEUE: usize = 128;

/// It is of fixed size.
#[expect(clippy::large_enum_variant, reason = "the control thread frees no box")]
pub(super) enum Waypoint {
    Reference {
        /// Seconds on the controller's clock.
        time: f64,
        states: usize,
        state: [f64; MAX_STATES],
        rate: Option<[f64; MAX_STATES]>,
    },
    Tool(ToolOrder),
}

pub(super) type Received = Result<Waypoint, Refusal>;

impl Waypoint {
    pub fn give(&self, controller: &mut Controller) -> Result<(), Refusal> {
        match self {
            Self::Reference { time, states, state, rate } => {
                let rate = rate.as_ref().map(|rate| &rate[..*states]);
                controller.try_reference(*time, &state[..*states], rate)
            }
            Self::Tool(order) => controller.try_order(*order),
        }
    }
}

pub(super) struct References {
    stream: BoxStream<'static, Reference>,
    tool: Option<tool::Orders>,
    clock: Clock,
    states: usize,
    timeout: f64,
    queue: rtrb::Producer<Received>,
}

impl References {
    pub fn new(
        node: &mut Node,
        clock: Clock,
        is_replay: bool,
    ) -> Result<(Self, rtrb::Consumer<Received>)> {
        let qos = r2r::QosProfile::default().best_effort().keep_last(10);
        let topic = if is_replay { &recorded("references") } else { "controller/reference" };
        let stream = node.topics.subscribe(topic, qos)?.boxed();
        let (queue, received) = rtrb::RingBuffer::new(QUEUE);
        let states = node.system.robot.states.len();
        let timeout = node.system.controller.reference_timeout;
        Ok((Self { stream, tool: tool::subscribe(node)?, clock, states, timeout, queue }, received))
    }

    /// Handles every waiting message, since r2r drops the newest once ten are waiting.
    pub fn drain(&mut self, control: &Handle) {
        while let Some(message) = waiting(&mut self.stream) {
            // Before the first /clock there is no step to follow it.
            let Some(now) = self.clock.now() else { continue };
            self.push(self.read(&message, now), control);
        }
        while let Some(order) = self.tool.as_mut().and_then(waiting) {
            self.push(order.map(Waypoint::Tool), control);
        }
    }

    fn push(&mut self, received: Received, control: &Handle) {
        let _ = self.queue.push(received);
        // The next step may be far off: the rate may be low, or the simulated time paused.
        if self.queue.slots() < QUEUE / 2 {
            control.wake();
        }
    }

    fn read(&self, message: &Reference, now: i64) -> Received {
        let whole = |what, values: &[f64]| {
            let found = values.len();
            ensure!(found == self.states, Refusal::WrongSize { what, found });
            Ok::<_, Refusal>(std::array::from_fn(|i| values.get(i).copied().unwrap_or(0.0)))
        };
        let state = whole("reference", &message.state)?;
        let rate = (!message.rate.is_empty()).then(|| whole("reference's rate", &message.rate));
        let stamp = time_of(&message.stamp);
        // The steps' clock is steady, and parts from ROS time when the system's time is set.
        let lead = if stamp == 0 { 0.0 } else { seconds(stamp.saturating_sub(self.clock.stamp())) };
        ensure!(lead.abs() <= self.timeout, Refusal::Stamp(lead));
        Ok(Waypoint::Reference {
            time: seconds(now) + lead,
            states: self.states,
            state,
            rate: rate.transpose()?,
        })
    }
}
