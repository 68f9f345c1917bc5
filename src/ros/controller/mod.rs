//! The `controller` node: a shell around [`Controller`](crate::Controller).
//!
//! ```text
//! inlet, references ─► control thread ─► command topic
//!                       ▲          │ one record for each step
//! tuning, goal, motions,│ orders   ▼
//!                 host ─┘       reporter ─► supervisor ─► status, guidance, /diagnostics, samples
//! ```
//!
//! In the [`plugin`], ros2_control's `update` takes the place of the inlet and the control thread.

#[cfg(has_control_msgs)]
mod action;
#[cfg(has_control_msgs)]
mod action_server;
mod goal;
mod handle;
mod inlet;
mod motions;
mod obstacles;
mod outlet;
pub mod plugin;
mod realtime;
mod references;
mod reporter;
mod rivals;
mod server;
mod stepper;
mod thread;
mod tool;
#[cfg(has_trajectory_msgs)]
mod trajectories;
mod tuning;

use std::process::ExitCode;

use super::node::{self, Node};
use crate::error::Result;
use crate::runtime::Clock;
use crate::supervisor::Supervisor;
use handle::Handle;
use inlet::Inlet;
use references::References;
use server::Server;
use stepper::Order;
use thread::ControlThread;

/// Runs the node until a signal stops it.
pub fn main() -> ExitCode {
    node::run("controller", run)
}

async fn run(mut node: Node) -> Result<()> {
    let mut controller = server::controller(&mut node)?;
    let description = "Take the states, the time, the reference and the commands that acted from the node `player`";
    let is_replay = node.parameters.fixed("replay", false, description)?;
    if is_replay {
        controller = controller.without_stop();
    }
    let supervisor = Supervisor::new(&controller)?;

    let clock = Clock::new(node.use_sim_time);
    let (mut inlet, latest) = Inlet::new(&mut node, clock.clone(), is_replay)?;
    let (mut references, queue) = References::new(&mut node, clock.clone(), is_replay)?;
    let (control, records) =
        ControlThread::spawn(&mut node, controller, clock.clone(), latest, queue)?;
    let (handle, reception) = (control.handle.clone(), inlet.intake.reception.clone());
    let mut server =
        Server::start(&mut node, supervisor, (&handle, records), clock, reception).await?;
    server.host.shared.lock().is_replay = is_replay;

    let received = move || {
        references.drain(&handle);
        inlet.drain(&handle);
    };
    let (mut rivals, warning) = (control.rivals.clone(), server.reporter.rivals.clone());
    let mut running = node.spin_and_look(received, move |node| rivals.look(node, &warning))?;
    // Moved, so that on any way out it is dropped before the node that publishes its last command.
    let mut control = control;
    control.handle.order(Order::Start).await?;
    server.run(&mut running, || false).await;
    let stopped = control.stop();
    stopped.and(server.finish().await)
}
