//! The `controller` node: a shell around [`Controller`].
//!
//! ```text
//! inlet, references ─► control thread ─► command topic
//!                       ▲          │ one record for each step
//! tuning, goal, motions,│ orders   ▼
//!                 host ─┘       reporter ─► supervisor ─► status, guidance, /diagnostics, samples
//! ```

#[cfg(has_control_msgs)]
mod action;
#[cfg(has_control_msgs)]
mod action_server;
mod goal;
mod handle;
mod inlet;
mod motions;
mod outlet;
mod realtime;
mod references;
mod reporter;
mod rivals;
mod thread;
#[cfg(has_trajectory_msgs)]
mod trajectories;
mod tuning;

use std::process::ExitCode;
use std::time::Duration;

use super::host::Host;
use super::node::{self, Node};
use super::parameters::within;
use crate::control::{Controller, Law};
use crate::error::{Result, Within};
use crate::runtime::Clock;
use crate::supervisor::{Health, Supervisor};
use handle::{ControlThread, Handle};
use inlet::Inlet;
use motions::Motions;
use references::References;
use reporter::Reporter;
use thread::Order;

/// How often the records of the control thread are read.
const REPORT_PERIOD: Duration = Duration::from_millis(10);
/// For the last status to get out, and for the caller of a motion to hear that it was cut short.
const LINGER: Duration = Duration::from_millis(500);

/// Runs the node until a signal stops it.
pub fn main() -> ExitCode {
    node::run("controller", run)
}

fn start(node: &mut Node, law: Law) -> Result<Controller> {
    let description = "How fast the integrator of the law `pid` cancels a disturbance, per second";
    let check = |rate: &Option<f64>| rate.iter().try_for_each(tuning::not_negative);
    let rate = node.parameters.checked("integral_rate", None, description, check)?;
    if law != Law::Pid && rate.is_some() {
        node.log
            .warn(format!("ignoring `integral_rate`: the law `{}` has no integrator", law.name()));
    }
    match law {
        Law::Pid => Controller::pid(&node.system, rate),
        _ => law.start(&node.system),
    }
    .within("parameter `law`")
}

async fn run(mut node: Node) -> Result<()> {
    let description =
        "nominal, plant, pid, gp-qp or gp-socp; the last two are nominal without a model";
    let law = node.parameters.fixed("law", Law::GpSocp.name().to_owned(), description)?;
    let law: Law = law.parse().within("parameter `law`")?;
    let mut controller = start(&mut node, law)?;
    if node.system.arm.is_some() {
        controller.set_holding(true)?;
    }
    let description = "Take the states, the time, the reference and the commands that acted from the node `player`";
    let is_replay = node.parameters.fixed("replay", false, description)?;
    if is_replay {
        controller = controller.without_stop();
    }
    // By default a new dither in each run, so that a second recording adds something to the first.
    let description = "The seed of the dither; by default a new one in each run";
    let seed = Clock::new(false).stamp();
    let seed = node.parameters.checked("seed", seed, description, within(0..=i64::MAX))?;
    controller.set_seed(seed.unsigned_abs());
    let supervisor = Supervisor::new(&controller)?;

    let clock = Clock::new(node.use_sim_time);
    let (mut inlet, latest) = Inlet::new(&mut node, clock.clone(), is_replay)?;
    let (mut references, queue) = References::new(&mut node, clock.clone(), is_replay)?;
    let control = ControlThread::spawn(&mut node, controller, clock.clone(), latest, queue)?;
    let (mut rivals, reception) = (control.rivals.clone(), inlet.intake.reception.clone());
    let health = Health::new(&node.system, law, reception.clone(), node.log.clone())?;
    let mut reporter = Reporter::new(&mut node, clock.clone(), health, rivals.clone())?;
    let host = Host::start(&mut node, supervisor, control.handle.clone())?;
    host.shared.lock().is_replay = is_replay;
    tuning::start(&mut node, &control.handle, host.alarm.subscribe(), reception).await?;
    goal::serve(&mut node, control.handle.clone())?;
    let motions = Motions::new(&node, control.handle.clone(), reporter.bulletin.clone());
    motions.serve_excite(&mut node)?;
    #[cfg(has_trajectory_msgs)]
    if node.system.arm.is_some() {
        trajectories::serve(&mut node, motions, clock)?;
    }

    let thread = control.handle.thread.clone();
    let received = move || {
        references.drain(&thread);
        inlet.drain(&thread);
    };
    let mut running = node.spin_and_look(received, move |node| rivals.look(node))?;
    // Moved, so that on any way out it is dropped before the node that publishes its last command.
    let mut control = control;
    control.handle.order(Order::Start).await?;
    while !control.has_ended() {
        tokio::select! {
            () = running.signalled() => break,
            () = tokio::time::sleep(REPORT_PERIOD) => {
                reporter.drain(&mut control.records, &host);
            }
        }
    }

    let stopped = control.stop();
    reporter.is_stopping = true;
    reporter.drain(&mut control.records, &host);
    let finished = host.finish();
    tokio::time::sleep(LINGER).await;
    stopped.and(finished)
}
