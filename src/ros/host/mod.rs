//! The controller node's keeper of samples and models. Nothing here runs on the control thread.

mod buffer;
mod keeper;
mod services;
mod watch;

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch::{Receiver, Sender};

use super::controller::Handle;
use super::node::{Log, Node};
use super::parameters::within;
use super::store::{self, BagFolder, ModelFolder};
use crate::data::Sample;
use crate::error::{Result, Within};
use crate::files::read_bounded;
use crate::model::MAX_MODEL_BYTES;
use crate::study::Law;
use crate::system::System;
use buffer::Buffer;
use keeper::Keeper;
use watch::Watch;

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
    buffer: Buffer,
    watch: Option<Watch>,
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
    pub async fn start(node: &mut Node, control: Handle, law: Law) -> Result<Self> {
        let folder = store::folder(node)?.join("controller");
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
        let mut buffer = Buffer::new(capacity as usize);
        if let Some(Err(error)) = saved.as_ref().map(|saved| buffer.restore(&system, saved, &log)) {
            log.warn(format!("not restoring the buffer: {error}"));
        }
        let (sender, alarm) = tokio::sync::watch::channel(false);
        let observed = Observed { buffer, watch: None, alarm: sender, alarm_first: None };
        let shared = Shared(Arc::new(Mutex::new(observed)));

        let mut keeper = Keeper {
            system: system.clone(),
            law,
            control,
            shared: shared.clone(),
            log: log.clone(),
            folder: persist.then(|| ModelFolder(folder.join("models"))),
            history: Vec::new(),
            on_trial: false,
        };
        if let Err(error) = keeper.restore().await {
            log.warn(format!("not restoring a model: {error}"));
        }
        if !path.is_empty() && law.learns() {
            let bytes = read_bounded(Path::new(&path), MAX_MODEL_BYTES)?;
            keeper.install(bytes).await.within(&path)?;
        } else if !path.is_empty() {
            log.warn(format!("ignoring {path}: the law `{}` uses no model", law.name()));
        }

        let keeper = Arc::new(tokio::sync::Mutex::new(keeper));
        services::serve(node, &shared, &keeper)?;
        tokio::spawn(guard(keeper, alarm.clone(), auto_rollback));
        Ok(Self { alarm, system, log, shared, saved })
    }

    /// Takes each new sample. The status and the diagnostics wait meanwhile.
    pub fn offer(&self, sample: Sample) {
        let Observed { buffer, watch, alarm, alarm_first } = &mut *self.shared.lock();
        let on = watch.as_mut().is_some_and(|watch| watch.take(&sample));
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
        self.shared.lock().buffer.save(&self.system, saved, &self.log).within("the buffer")
    }
}

pub(crate) const ALARM: &str = "the measured z keeps leaving the model's bounds: if the plant has \
    changed, call retrain with `since_alarm: true`; if the model is bad, call controller/rollback";

/// Takes back a new model that raises the alarm.
async fn guard(
    keeper: Arc<tokio::sync::Mutex<Keeper>>,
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
        // With the keeper locked, the alarm is that of the running model.
        let mut keeper = keeper.lock().await;
        let due = *alarm.borrow() && *auto_rollback.borrow() && keeper.on_trial;
        if due && let Err(error) = keeper.roll_back().await {
            keeper.log.warn(format!("cannot roll back: {error}"));
        }
    }
}
