//! The `trainer` node. It shares no files with the controller, so it may run on another computer.

mod job;
mod link;
mod pace;

use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::{FutureExt, StreamExt};
use r2r::QosProfile;
use r2r::gp_clf::msg::Status;
use r2r::gp_clf::srv::Retrain::{Request, Response, Service};
use r2r::std_msgs::msg::Bool;
use tokio::sync::{Mutex, watch};

use super::folder;
use super::node::{self, Log, Node, printable, respond, verdict};
use super::parameters::within;
use super::transfer::{PAUSED, latched};
use crate::error::{Error, Result};
use crate::supervisor::store::{BagFolder, ModelFolder, Sources};
use job::Job;
use link::{Link, Paused};

/// How much less of a busy CPU the trainer gets, as for `nice`.
const NICENESS: i32 = 10;
/// Seconds; a year.
const LONGEST: f64 = 31_536_000.0;

/// Runs the node until a signal stops it.
pub fn main() -> ExitCode {
    // SAFETY: this takes an integer and touches no memory. Later threads inherit the priority.
    unsafe { libc::nice(NICENESS) };
    node::run("trainer", run)
}

async fn run(mut node: Node) -> Result<()> {
    let job = Arc::new(Mutex::new(declare(&mut node)?));
    let paused = follow(&mut node, PAUSED, latched(), |message: Bool| message.data)?;
    let trainer = Trainer { job, log: node.log.clone(), paused };
    let mut seconds = |name, description| {
        let value = node.parameters.checked(name, 0.0, description, within(0.0..=LONGEST))?;
        Result::<_>::Ok((value > 0.0).then(|| Duration::from_secs_f64(value)))
    };
    let period = seconds("retrain_period", "Seconds between automatic retrains; 0 for none")?;
    let description = "Seconds of alarm after which to retrain on the data since; 0 for never";
    if let Some(delay) = seconds("retrain_after_alarm", description)? {
        let qos = QosProfile::default().best_effort().keep_last(1);
        let alarm = follow(&mut node, "status", qos, |status: Status| status.alarm)?;
        tokio::spawn(trainer.clone().on_alarm(alarm, delay));
    }
    if let Some(period) = period {
        tokio::spawn(trainer.clone().periodically(period));
    }

    let qos = QosProfile::services_default();
    let mut requests = node.services.create_service::<Service>("retrain", qos)?;
    tokio::spawn(async move {
        while let Some(request) = requests.next().await {
            let trainer = trainer.clone();
            tokio::spawn(async move {
                let response = trainer.retrain(&request.message, None).await;
                respond(request, response);
            });
        }
    });
    node.spin(|| ())?.signalled().await;
    Ok(())
}

fn declare(node: &mut Node) -> Result<Job> {
    let folder = folder::declare(node)?;
    let parameters = &mut node.parameters;
    let description = "Folders besides the bag folder in which a request may name bags";
    let read_folders: Vec<String> = parameters.fixed("read_folders", Vec::new(), description)?;
    let description = "Past this size, the oldest bags that the trainer wrote are removed";
    let cap = parameters.checked("max_bag_megabytes", 500.0, description, within(0.0..=1e9))?;
    let description = "Past this number, the oldest files in models/ are removed";
    let max_models = parameters.checked("max_models", 100, description, within(1..=1_000_000))?;
    let description = "Seconds without an answer from the controller after which a retrain fails";
    let timeout = parameters.checked("timeout", 20.0, description, within(0.1..=3600.0))?;
    Ok(Job {
        system: node.system.clone(),
        log: node.log.clone(),
        link: Link::new(node, Duration::from_secs_f64(timeout))?,
        sources: Sources {
            bags: BagFolder(folder.join("bags")),
            read_folders: read_folders.into_iter().map(PathBuf::from).collect(),
            horizon_file: folder.join("horizon.json"),
        },
        models: ModelFolder(folder.join("models")),
        max_bag_bytes: (cap * 1e6) as u64,
        max_models: max_models as usize,
        patience: timeout,
        folder,
    })
}

/// Follows a flag in a topic's messages.
fn follow<T: r2r::WrappedTypesupport + Send + 'static>(
    node: &mut Node,
    topic: &str,
    qos: QosProfile,
    flag: fn(T) -> bool,
) -> Result<watch::Receiver<bool>> {
    let mut messages = node.topics.subscribe::<T>(topic, qos)?;
    let (sender, receiver) = watch::channel(false);
    tokio::spawn(async move {
        while let Some(message) = messages.next().await {
            sender.send_replace(flag(message));
        }
    });
    Ok(receiver)
}

#[derive(Clone)]
struct Trainer {
    job: Arc<Mutex<Job>>,
    log: Log,
    paused: Paused,
}

impl Trainer {
    /// With `paused`, the retrain is an automatic one, which gives way to a rollback.
    async fn retrain(&self, request: &Request, paused: Option<&Paused>) -> Response {
        let (begun, nan) = (Instant::now(), f64::NAN);
        let mut reply = Response {
            input_delay: nan,
            rmse: nan,
            nominal_rmse: nan,
            running_rmse: nan,
            coverage: nan,
            ..Default::default()
        };
        let outcome = self.attempt(request, paused, &mut reply).await;
        (reply.success, reply.message) = verdict(outcome);
        reply.warnings = reply.warnings.iter().map(printable).collect();
        reply.duration = begun.elapsed().as_secs_f64();
        reply.warnings.iter().for_each(|warning| self.log.warn(warning));
        match reply.success {
            true => self.log.info(&reply.message),
            false => self.log.warn(format!("the retrain failed: {}", reply.message)),
        }
        reply
    }

    /// A call during another is refused at once: the data that it would add are only seconds old.
    async fn attempt(
        &self,
        request: &Request,
        paused: Option<&Paused>,
        reply: &mut Response,
    ) -> Result<String> {
        job::check(request)?;
        let busy = |_| Error::failed("another retrain is running; call again when it has ended");
        let mut job = self.job.try_lock().map_err(busy)?;
        self.log.info("retraining");
        let outcome = AssertUnwindSafe(job.run(request, paused, reply)).catch_unwind().await;
        outcome.unwrap_or(Err(Error::failed("the trainer has a bug; see its output")))
    }

    /// While paused, this only waits for the pause to end.
    async fn automatically(&mut self, request: &Request) {
        if *self.paused.borrow() {
            self.log
                .info("automatic retraining is paused by a rollback; call retrain to resume it");
            let _ = self.paused.wait_for(|&paused| !paused).await;
        } else {
            self.retrain(request, Some(&self.paused)).await;
        }
    }

    async fn periodically(mut self, period: Duration) {
        loop {
            tokio::time::sleep(period).await;
            self.automatically(&Request::default()).await;
        }
    }

    /// Tries again for as long as the alarm lasts, each time with more data.
    async fn on_alarm(mut self, mut alarm: watch::Receiver<bool>, delay: Duration) {
        while alarm.wait_for(|&on| on).await.is_ok() {
            if tokio::time::timeout(delay, alarm.wait_for(|&on| !on)).await.is_err() {
                self.automatically(&Request { since_alarm: true, ..Default::default() }).await;
            }
        }
    }
}
