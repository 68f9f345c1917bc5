//! The controller node's samples and models. Nothing here runs on the control thread.

mod adapting;
mod models;
mod observations;
mod services;

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use tokio::sync::watch::Receiver;

use super::folder;
use super::node::{Log, Node};
use super::parameters::within;
use crate::control::PreparedModel;
use crate::data::Sample;
use crate::error::{Result, Within};
use crate::files::read_bounded;
use crate::model::MAX_MODEL_BYTES;
use crate::runtime::store::{BagFolder, Claim, ModelFolder};
use crate::runtime::{Observed, SampleBuffer, Watch};
use crate::study::Law;
use crate::system::System;
use adapting::Adapting;
use models::Models;
use observations::Shared;
pub(crate) use observations::Standing;

/// Gives the controller a model, or none, and returns once that is running.
pub(crate) type Swap = Box<dyn Fn(Option<PreparedModel>) -> Result<()> + Send>;

pub(crate) struct Host {
    /// True while the running model's bounds fail, or the loop does under it.
    pub alarm: Receiver<bool>,
    system: Arc<System>,
    log: Log,
    shared: Shared,
    /// The parameter `adapt`, and the way to the thread that adapts.
    adapts: Receiver<bool>,
    lessons: SyncSender<(Sample, bool)>,
    saved: Option<BagFolder>,
    _claim: Option<Claim>,
}

impl Host {
    /// Runs before the first step. An error ends the node before it has sent any command.
    pub fn start(node: &mut Node, law: Law, swap: Swap) -> Result<Self> {
        let folder = folder::declare(node)?;
        let parameters = &mut node.parameters;
        let path = parameters.fixed("model", String::new(), "A model file to start from")?;
        let description = "Keep the models and the buffer on disk, and start from them";
        let persist = parameters.fixed("persist", true, description)?;
        let description = "Samples in the rolling buffer";
        let capacity =
            parameters.checked("buffer_size", 60_000, description, within(1..=10_000_000))?;
        let description = "Go back to the model before when the alarm fires";
        let auto_rollback = parameters.live("auto_rollback", false, description, |_| Ok(()))?;
        let description = "Seconds of control without an alarm after which a new model is kept";
        let trial = Watch::default_trial(&node.system);
        let trial = parameters.checked("trial_period", trial, description, within(0.0..=1e300))?;

        // Without `persist`, nothing in the folder is read or written.
        let claim = persist.then(|| Claim::new(&folder)).transpose()?;
        let folder = folder.join("controller");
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
        let (shared, alarm) = Shared::new(node, buffer, trial);

        let kept = persist.then(|| ModelFolder(folder.join("models")));
        let (adapting, lessons) = Adapting::start(node, law, swap, shared.clone())?;
        let adapts = adapting.lock().is_on();
        let mut models = Models::restore(node, law, adapting, shared.clone(), kept)?;
        if !path.is_empty() && law.learns() {
            let bytes = read_bounded(Path::new(&path), MAX_MODEL_BYTES)?;
            models.install(bytes).within(&path)?;
        } else if !path.is_empty() {
            log.warn(format!("ignoring {path}: the law `{}` uses no model", law.name()));
        }

        let models = Arc::new(tokio::sync::Mutex::new(models));
        services::serve(node, &shared, &models)?;
        tokio::spawn(guard(models, shared.clone(), alarm.clone(), auto_rollback));
        Ok(Self { alarm, system, log, shared, adapts, lessons, saved, _claim: claim })
    }

    /// Takes each step without a fault, the sample that it ends, and whether its reference stands. The
    /// status and the diagnostics wait meanwhile.
    pub fn offer(&self, step: Option<Observed>, sample: Option<Sample>, is_standing: bool) {
        let mut observations = self.shared.lock();
        // A model that has adapted is still scored there once `adapt` is off.
        let is_wanted = *self.adapts.borrow() || observations.adaptation.is_some();
        if let Some(sample) = sample.as_ref().filter(|_| is_wanted) {
            let _ = self.lessons.try_send((sample.clone(), is_standing));
        }
        observations.take(step, sample);
    }

    /// How far the model has moved from the checkpoint, if it has adapted.
    pub fn adaptation(&self) -> Option<f64> {
        self.shared.lock().adaptation
    }

    pub fn standing(&self) -> Standing {
        self.shared.lock().standing.clone()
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

/// Takes back a model that raises the alarm while it is on trial.
async fn guard(
    models: Arc<tokio::sync::Mutex<Models>>,
    shared: Shared,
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
        let due = *alarm.borrow()
            && *auto_rollback.borrow()
            && models.history.on_trial()
            && shared.lock().standing.is_on_trial;
        if due && let Err(error) = models.roll_back() {
            models.log.warn(format!("cannot roll back: {error}"));
        }
    }
}
