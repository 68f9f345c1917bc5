//! All that stands around the stepper, in the node and in the plugin: the parameters, the services,
//! the action, the supervisor and the reports.

use std::time::Duration;

use super::motions::Motions;
use super::reporter::Reporter;
use super::{Handle, goal, obstacles, tuning};
use crate::control::{Controller, Law};
use crate::error::{Result, Within};
use crate::ros::host::Host;
use crate::ros::node::{Node, Running};
use crate::ros::parameters::within;
use crate::runtime::{Clock, Reception};
use crate::supervisor::{Health, Record, Supervisor};

/// How often the records of the steps are read.
const REPORT_PERIOD: Duration = Duration::from_millis(10);
/// For the last status to get out, and for the caller of a motion to hear that it was cut short.
const LINGER: Duration = Duration::from_millis(500);

/// The controller that the parameters ask for.
pub(super) fn controller(node: &mut Node) -> Result<Controller> {
    let description =
        "nominal, plant, pid, gp-qp or gp-socp; the last two are nominal without a model";
    let law = node.parameters.fixed("law", Law::GpSocp.name().to_owned(), description)?;
    let law: Law = law.parse().within("parameter `law`")?;
    let mut controller = start(node, law)?;
    if node.system.arm.is_some() {
        controller.set_holding(true)?;
    }
    // By default a new dither in each run, so that a second recording adds something to the first.
    let description = "The seed of the dither; by default a new one in each run";
    let seed = Clock::new(false).stamp();
    let seed = node.parameters.checked("seed", seed, description, within(0..=i64::MAX))?;
    controller.set_seed(seed.unsigned_abs());
    Ok(controller)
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

pub(super) struct Server {
    pub host: Host,
    pub reporter: Reporter,
    records: rtrb::Consumer<Record>,
}

impl Server {
    /// The stepper behind `control` must be taking orders.
    pub async fn start(
        node: &mut Node,
        supervisor: Supervisor,
        (control, records): (&Handle, rtrb::Consumer<Record>),
        clock: Clock,
        reception: Reception,
    ) -> Result<Self> {
        let health =
            Health::new(&node.system, supervisor.law, reception.clone(), node.log.clone())?;
        let reporter = Reporter::new(node, clock.clone(), health)?;
        let host = Host::start(node, supervisor, control.clone())?;
        tuning::start(node, control, host.alarm.subscribe(), reception).await?;
        goal::serve(node, control.clone())?;
        let motions = Motions::new(node, control.clone(), reporter.bulletin.clone());
        motions.serve_excite(node)?;
        if node.system.arm.is_some() {
            obstacles::serve(node, control.clone(), motions.clone(), clock.clone())?;
        }
        #[cfg(has_trajectory_msgs)]
        if node.system.arm.is_some() {
            super::trajectories::serve(node, motions, clock)?;
        }
        Ok(Self { host, reporter, records })
    }

    /// Reports the steps, until a signal comes or the stepper has gone.
    pub async fn run(&mut self, running: &mut Running, is_stopping: impl Fn() -> bool) {
        while !self.records.is_abandoned() {
            tokio::select! {
                () = running.signalled() => break,
                () = tokio::time::sleep(REPORT_PERIOD) => self.report(is_stopping()),
            }
        }
    }

    /// After the last step.
    pub async fn finish(mut self) -> Result<()> {
        self.report(true);
        let finished = self.host.finish();
        tokio::time::sleep(LINGER).await;
        finished
    }

    fn report(&mut self, is_stopping: bool) {
        self.reporter.is_stopping = is_stopping;
        self.reporter.drain(&mut self.records, &self.host);
    }
}
