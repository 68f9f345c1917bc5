//! The controller inside ros2_control's manager. `plugin/` gives it a C interface and a C++ class.
//!
//! The manager calls no `update` while the controller is inactive, and orders must be taken then too.
//! So the cycle lies in a dock, where their senders run it, and leaves it for as long as it is active.

mod cycle;
mod guest;
mod wiring;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::JoinHandle;

use futures::FutureExt;
pub use r2r::ParameterValue;
use tokio::sync::oneshot;

use super::Handle;
use super::references::References;
use super::server::{self, Server};
use super::stepper::Stepper;
use crate::error::{Error, Result};
use crate::ros::node::{self, Node};
use crate::runtime::{Clock, Reception};
use crate::supervisor::Supervisor;
use cycle::Cycle;
pub use wiring::Interfaces;
use wiring::Wiring;

#[derive(Clone, Default)]
struct Dock(Arc<Mutex<Option<Box<Cycle>>>>);

impl Dock {
    fn lock(&self) -> MutexGuard<'_, Option<Box<Cycle>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A configured controller. Dropping it saves its buffer and joins its threads.
pub struct Plugin {
    dock: Dock,
    active: Option<Box<Cycle>>,
    /// Dropping the sender ends the thread.
    thread: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Plugin {
    /// Starts the threads, which inherit the caller's priority. `name` is the controller's, in full.
    ///
    /// # Errors
    /// Whatever would keep the node from starting, and a system that reads more than joints.
    pub fn configure(
        name: String,
        parameters: Vec<(String, ParameterValue)>,
    ) -> Result<(Self, Interfaces)> {
        let (dock, (stop, stopped)) = (Dock::default(), oneshot::channel());
        let (runtime, (ready, outcome)) = (node::runtime()?, mpsc::channel());
        let berth = dock.clone();
        let run = move || {
            let served = runtime.block_on(async {
                let node = guest::node(name, parameters, stopped.map(drop).boxed())?;
                serve(node, berth, |interfaces| drop(ready.send(Ok(interfaces)))).await
            });
            drop(served.map_err(|error| ready.send(Err(error))));
        };
        let thread = std::thread::Builder::new().name("gp_clf".into()).spawn(run);
        let plugin =
            Self { dock, active: None, thread: Some((stop, thread.map_err(Error::failed)?)) };
        let interfaces = outcome.recv().map_err(|_| Error::failed("the controller panicked"))??;
        Ok((plugin, interfaces))
    }

    /// `commands` are what the hardware has now. It may wait for one order, and fails after a panic.
    pub fn activate(&mut self, commands: &[f64]) -> bool {
        let mut dock = self.dock.lock();
        if dock.as_mut().is_some_and(|cycle| cycle.activate(commands)) {
            self.active = dock.take();
        }
        self.active.is_some()
    }

    /// One cycle, at a ROS time in nanoseconds, with the `states` if they could be read. A command
    /// that should stay as it is becomes NaN. Returns false once another controller should take over.
    pub fn update(&mut self, time: i64, states: Option<&[f64]>, commands: &mut [f64]) -> bool {
        commands.fill(f64::NAN);
        self.active.as_mut().is_some_and(|cycle| cycle.update(time, states, commands))
    }

    /// Writes the commands that stay behind, which need no feedback.
    pub fn deactivate(&mut self, commands: &mut [f64]) {
        commands.fill(f64::NAN);
        self.active.iter_mut().for_each(|cycle| cycle.let_go(commands));
        self.moor();
    }

    fn moor(&mut self) {
        if let Some(cycle) = self.active.take() {
            *self.dock.lock() = Some(cycle);
        }
    }
}

impl Drop for Plugin {
    fn drop(&mut self) {
        // A task that waits for an order's reply would keep the runtime from ending.
        self.moor();
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// Returns an error only before it has called `ready`.
async fn serve(mut node: Node, dock: Dock, ready: impl FnOnce(Interfaces)) -> Result<()> {
    let (wiring, interfaces) = Wiring::declare(&mut node)?;
    let controller = server::controller(&mut node)?;
    let supervisor = Supervisor::new(&controller)?;
    let clock = Clock::new(node.use_sim_time);
    let (mut references, queue) = References::new(&mut node, clock.clone(), false)?;
    let (stepper, orders, records) = Stepper::new(controller, queue);
    *dock.lock() = Some(Box::new(Cycle::new(stepper, wiring, clock.clone())?));
    let berth = dock.clone();
    let handle = Handle::new(orders, move || berth.lock().iter_mut().for_each(|it| it.idle()));
    let reception = Reception::default();
    let mut server =
        Server::start(&mut node, supervisor, (&handle, records), clock, reception).await?;

    let log = node.log.clone();
    let mut running = node.spin(move || references.drain(&handle))?;
    ready(interfaces);
    server.run(&mut running, || dock.lock().is_some()).await;
    server.finish().await.unwrap_or_else(|error| log.warn(error));
    Ok(())
}
