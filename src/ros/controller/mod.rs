//! The `controller` node: a shell around [`Controller`].
//!
//! ```text
//! inlet, references ─► control thread ─► command topic
//!                       ▲          │ one record for each step
//! tuning, goal, motions,│ orders   ▼
//!                 host ─┘       reporter ─► status, guidance, /diagnostics, samples ─► host
//! ```

#[cfg(has_control_msgs)]
mod action;
#[cfg(has_control_msgs)]
mod action_server;
mod goal;
mod guide;
mod handle;
mod health;
mod inlet;
mod motions;
mod notices;
mod outlet;
mod realtime;
mod record;
mod recorded;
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
use crate::control::Controller;
use crate::error::{Result, Within};
use crate::runtime::Clock;
use crate::study::Law;
use crate::system::not_negative;
use handle::{ControlThread, Handle};
use inlet::Inlet;
use motions::Motions;
use references::References;
use reporter::Reporter;
use thread::Order;

/// How often the records of the control thread are read.
const REPORT_PERIOD: Duration = Duration::from_millis(10);
/// For the caller of a motion to hear that the node's end has cut it short.
const LINGER: Duration = Duration::from_millis(500);

/// Runs the node until a signal stops it.
pub fn main() -> ExitCode {
    node::run("controller", run)
}

fn start(node: &mut Node, law: Law) -> Result<Controller> {
    let description = "How fast the integrator of the law `pid` cancels a disturbance, per second";
    let check = |rate: &Option<f64>| {
        rate.map_or(Ok(()), |rate| not_negative(tuning::VALUE, rate).map(drop))
    };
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
    // A new dither in each run, so that a second recording adds something to the first.
    controller.set_seed(Clock::new(false).stamp().unsigned_abs());

    let clock = Clock::new(node.use_sim_time);
    let description =
        "Take the states, the time and the commands that acted from the node `player`";
    let is_replay = node.parameters.fixed("replay", false, description)?;
    let (mut inlet, latest) = Inlet::new(&mut node, clock.clone(), is_replay)?;
    let recorded = is_replay.then(|| recorded::subscribe(&mut node, clock.clone()));
    let (mut command_inlet, recorded) = recorded.transpose()?.unzip();
    let (mut references, queue) = References::new(&mut node, clock.clone())?;
    let control = ControlThread::spawn(&mut node, controller, clock.clone(), latest, queue)?;
    let mut rivals = control.rivals.clone();
    let mut reporter =
        Reporter::new(&mut node, law, clock.clone(), inlet.reception.clone(), rivals.clone())?;
    reporter.recorded = recorded;
    let handle = control.handle.clone();
    let host = Host::start(&mut node, law, Box::new(move |model| handle.swap(model)))?;
    tuning::start(&mut node, &control.handle, host.alarm.clone(), inlet.reception.clone()).await?;
    goal::serve(&mut node, control.handle.clone())?;
    let motions = Motions::new(&node, control.handle.clone(), reporter.bulletin());
    motions.serve_excite(&mut node)?;
    #[cfg(has_trajectory_msgs)]
    if node.system.arm.is_some() {
        trajectories::serve(&mut node, motions, clock)?;
    }

    let thread = control.handle.thread.clone();
    let received = move || {
        inlet.drain(&thread);
        references.drain(&thread);
        command_inlet.iter_mut().for_each(recorded::CommandInlet::drain);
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

    let was_moving = reporter.bulletin().progress.borrow().ending.is_none();
    let stopped = control.stop();
    reporter.stopping = true;
    reporter.drain(&mut control.records, &host);
    let finished = host.finish();
    if was_moving {
        tokio::time::sleep(LINGER).await;
    }
    stopped.and(finished)
}
