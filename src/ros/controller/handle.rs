//! The control thread as the rest of the node sees it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{JoinHandle, Thread};
use std::time::Duration;

use super::outlet::Outlet;
use super::realtime::Placement;
use super::references::Received;
use super::rivals::Rivals;
use super::thread::{ControlLoop, Order};
use crate::control::{Controller, PreparedModel};
use crate::data::nanoseconds;
use crate::data::wire::CommandCodec;
use crate::error::{Error, Result};
use crate::ros::node::Node;
use crate::runtime::{Clock, Schedule, Snapshot};
use crate::supervisor::{Engine, Record, Recorder};

/// Gives orders to the control thread, which takes them between two steps.
#[derive(Clone)]
pub(super) struct Handle {
    queues: Arc<Mutex<(rtrb::Producer<Order>, rtrb::Consumer<Order>)>>,
    pub(super) thread: Thread,
}

impl Engine for Handle {
    /// This blocks, and frees the model before.
    fn swap(&mut self, model: Option<PreparedModel>) -> Result<()> {
        self.exchange(Order::Swap(model)).map(drop)
    }
}

impl Handle {
    /// Returns the order once it has been obeyed. Dropping the future does not withdraw it.
    pub async fn order(&self, order: Order) -> Result<Order> {
        let handle = self.clone();
        let exchange = tokio::task::spawn_blocking(move || handle.exchange(order));
        exchange.await.map_err(stopping)?
    }

    fn exchange(&self, order: Order) -> Result<Order> {
        let (orders, replies) = &mut *self.queues.lock().unwrap_or_else(PoisonError::into_inner);
        orders.push(order).map_err(stopping)?;
        self.thread.unpark();
        // Polling spares the control thread from waking anyone.
        while replies.is_empty() && !replies.is_abandoned() {
            std::thread::sleep(Duration::from_micros(200));
        }
        replies.pop().map_err(stopping)
    }
}

fn stopping<E>(_: E) -> Error {
    Error::failed("the controller is stopping")
}

/// Owns the control thread. Dropping it sends the safe command, whatever ends the node.
pub(super) struct ControlThread {
    pub handle: Handle,
    pub records: rtrb::Consumer<Record>,
    pub rivals: Rivals,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<bool>>,
}

impl ControlThread {
    /// The thread takes orders at once, and steps after [`Order::Start`].
    pub fn spawn(
        node: &mut Node,
        controller: Controller,
        clock: Clock,
        latest: triple_buffer::Output<Snapshot>,
        references: rtrb::Consumer<Received>,
    ) -> Result<Self> {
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

        let (order_sender, orders) = rtrb::RingBuffer::new(1);
        let (replies, reply_receiver) = rtrb::RingBuffer::new(1);
        // Two seconds of steps, for when the thread that reads them is kept waiting.
        let capacity = (2.0 * system.controller.rate_hz).clamp(512.0, 16384.0) as usize;
        let (records, record_receiver) = rtrb::RingBuffer::new(capacity);
        let stop = Arc::new(AtomicBool::new(false));
        let control = ControlLoop {
            controller,
            clock,
            schedule: Schedule::new(nanoseconds(system.period())),
            latest,
            references,
            recorder: Recorder::default(),
            outlet: Outlet::new(publisher, codec),
            orders,
            replies,
            records,
            stop: stop.clone(),
        };
        let log = node.log.clone();
        let run = move || {
            placement.apply().iter().for_each(|warning| log.warn(warning));
            control.run()
        };
        let thread = std::thread::Builder::new().name("control".into()).spawn(run);
        let thread = thread.map_err(Error::failed)?;
        let queues = Arc::new(Mutex::new((order_sender, reply_receiver)));
        let handle = Handle { queues, thread: thread.thread().clone() };
        Ok(Self { handle, records: record_receiver, rivals, stop, thread: Some(thread) })
    }

    pub fn has_ended(&self) -> bool {
        self.records.is_abandoned()
    }

    /// Returns once the safe command has been sent.
    pub fn stop(&mut self) -> Result<()> {
        self.stop.store(true, Ordering::Release);
        self.handle.thread.unpark();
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
