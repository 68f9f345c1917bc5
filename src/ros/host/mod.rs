//! The controller node's samples and models. Nothing here runs on the control thread.

mod models;
mod services;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch::{Receiver, Sender};

use super::folder;
use super::node::{Log, Node};
use super::parameters::within;
use crate::control::PreparedModel;
use crate::data::Sample;
use crate::error::{Result, Within};
use crate::files::read_bounded;
use crate::model::MAX_MODEL_BYTES;
use crate::runtime::store::{BagFolder, ModelFolder};
use crate::runtime::{ResidualMonitor, SampleBuffer};
use crate::study::Law;
use crate::system::System;
use models::Models;

/// Gives the controller a model, or none, and returns once that is running.
pub(crate) type Swap = Box<dyn Fn(Option<PreparedModel>) -> Result<()> + Send>;

pub(crate) struct Host {
    /// True while the measured z keeps leaving the running model's bounds.
    pub alarm: Receiver<bool>,
    system: Arc<System>,
    log: Log,
    shared: Shared,
    saved: Option<BagFolder>,
}

/// What each sample updates.
struct Observed {
    buffer: SampleBuffer,
    monitor: Option<ResidualMonitor>,
    alarm: Sender<bool>,
    /// The first sample after the last alarm fired; only a new model clears it. The second before
    /// is no use for training: it holds the jolt of the change, which no input accounts for.
    alarm_first: Option<u64>,
}

#[derive(Clone)]
struct Shared(Arc<Mutex<Observed>>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Observed> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Host {
    /// Runs before the first step. An error ends the node before it has sent any command.
    pub fn start(node: &mut Node, law: Law, swap: Swap) -> Result<Self> {
        let folder = folder::declare(node)?.join("controller");
        let parameters = &mut node.parameters;
        let path = parameters.fixed("model", String::new(), "A model file to start from")?;
        let description = "Keep the models and the buffer on disk, and start from them";
        let persist = parameters.fixed("persist", true, description)?;
        let description = "Samples in the rolling buffer";
        let capacity =
            parameters.checked("buffer_size", 60_000, description, within(1..=10_000_000))?;
        let description = "Go back to the model before when the alarm fires";
        let auto_rollback = parameters.live("auto_rollback", false, description, |_| Ok(()))?;

        let (system, log) = (node.system.clone(), node.log.clone());
        let saved = persist.then(|| BagFolder(folder.join("buffer")));
        let mut buffer = SampleBuffer::new(capacity as usize);
        match saved.as_ref().map(|saved| buffer.restore(&system.robot.layout(), saved)) {
            Some(Ok(skipped)) => {
                skipped.iter().for_each(|why| log.warn(format!("not restoring {why}")))
            }
            Some(Err(error)) => log.warn(format!("not restoring the buffer: {error}")),
            None => {}
        }
        let (sender, alarm) = tokio::sync::watch::channel(false);
        let observed = Observed { buffer, monitor: None, alarm: sender, alarm_first: None };
        let shared = Shared(Arc::new(Mutex::new(observed)));

        let kept = persist.then(|| ModelFolder(folder.join("models")));
        let mut models = Models::restore(node, law, swap, shared.clone(), kept);
        if !path.is_empty() && law.learns() {
            let bytes = read_bounded(Path::new(&path), MAX_MODEL_BYTES)?;
            models.install(bytes).within(&path)?;
        } else if !path.is_empty() {
            log.warn(format!("ignoring {path}: the law `{}` uses no model", law.name()));
        }

        let models = Arc::new(tokio::sync::Mutex::new(models));
        services::serve(node, &shared, &models)?;
        tokio::spawn(guard(models, alarm.clone(), auto_rollback));
        Ok(Self { alarm, system, log, shared, saved })
    }

    /// Takes each new sample. The status and the diagnostics wait meanwhile.
    pub fn offer(&self, sample: Sample) {
        let Observed { buffer, monitor, alarm, alarm_first } = &mut *self.shared.lock();
        let on = monitor.as_mut().is_some_and(|monitor| monitor.take(&sample));
        buffer.push(sample);
        if *alarm.borrow() != on {
            alarm.send_replace(on);
            if on {
                *alarm_first = Some(buffer.next_number());
                self.log.warn(ALARM);
            } else {
                self.log.info("the model's bounds hold again");
            }
        }
    }

    /// Saves the buffer, after the last sample.
    pub fn finish(self) -> Result<()> {
        let Some(saved) = &self.saved else { return Ok(()) };
        let System { robot, ros, .. } = &*self.system;
        let bag =
            self.shared.lock().buffer.save(robot, ros.as_ref(), saved).within("the buffer")?;
        if let Some((path, count)) = bag {
            self.log.info(format!("saved {count} samples in {}", path.display()));
        }
        Ok(())
    }
}

pub(crate) const ALARM: &str = "the measured z keeps leaving the model's bounds: if the plant has \
    changed, call retrain with `since_alarm: true`; if the model is bad, call controller/rollback";

/// Takes back a new model that raises the alarm.
async fn guard(
    models: Arc<tokio::sync::Mutex<Models>>,
    mut alarm: Receiver<bool>,
    mut auto_rollback: Receiver<bool>,
) {
    loop {
        let changed = tokio::select! {
            changed = alarm.changed() => changed,
            changed = auto_rollback.changed() => changed,
        };
        if changed.is_err() {
            return;
        }
        // With the models locked, the alarm is that of the running model.
        let mut models = models.lock().await;
        let due = *alarm.borrow() && *auto_rollback.borrow() && models.history.on_trial();
        if due && let Err(error) = models.roll_back() {
            models.log.warn(format!("cannot roll back: {error}"));
        }
    }
}
