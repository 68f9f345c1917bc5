//! The supervisor's parameters and services. Nothing here runs on the control thread.

mod services;

use std::path::Path;
use std::sync::Arc;

use r2r::std_msgs::msg::Bool;
use tokio::sync::{Mutex, watch};
use tokio::task::block_in_place;

use super::folder;
use super::node::Node;
use super::parameters::within;
use super::transfer::{PAUSED, latched};
use crate::error::{Result, Within};
use crate::files::read_bounded;
use crate::model::MAX_MODEL_BYTES;
use crate::supervisor::store::{BagFolder, Claim, ModelFolder};
use crate::supervisor::{Engine, ModelHistory, Shared, Supervisor};

pub(crate) struct Host {
    pub shared: Shared,
    /// True while the running model's bounds fail, or the loop does under it. The reporter sets it.
    pub alarm: watch::Sender<bool>,
    saved: Option<BagFolder>,
    _claim: Option<Claim>,
}

impl Host {
    /// Runs before the first step. An error ends the node before it has sent any command.
    pub fn start(
        node: &mut Node,
        supervisor: Supervisor,
        engine: impl Engine + Send + 'static,
    ) -> Result<Self> {
        let folder = folder::declare(node)?;
        let parameters = &mut node.parameters;
        let path = parameters.fixed("model", String::new(), "A model file to start from")?;
        let description = "Run a model although validation refused it";
        let allows_refused = parameters.fixed("allow_refused_model", false, description)?;
        let description = "Keep the models and the buffer on disk, and start from them";
        let persist = parameters.fixed("persist", true, description)?;
        let description = "Samples in the rolling buffer";
        let capacity =
            parameters.checked("buffer_size", 60_000, description, within(1..=10_000_000))?;
        let description = "Go back to the model before when the alarm fires";
        let auto_rollback = parameters.live("auto_rollback", false, description, |_| Ok(()))?;
        let description = "Seconds of control without an alarm after which a new model is kept";
        let trial = Supervisor::patience(&node.system);
        let trial = parameters.checked("trial_period", trial, description, within(0.0..=1e300))?;

        // Without `persist`, nothing in the folder is read or written.
        let claim = persist.then(|| Claim::new(&folder)).transpose()?;
        let (folder, log) = (folder.join("controller"), node.log.clone());
        let shared = Shared::new(supervisor, engine, capacity as usize, log.clone());
        let saved = persist.then(|| BagFolder(folder.join("buffer")));
        saved.iter().for_each(|saved| shared.lock().restore(saved));
        declare_adapt(node, &shared)?;

        let kept = persist.then(|| ModelFolder(folder.join("models")));
        let history = block_in_place(|| {
            ModelHistory::restore(shared.clone(), kept, (trial, allows_refused), log.clone())
        });
        let paused = node.topics.create_publisher(PAUSED, latched())?;
        let mut models = Models { history, paused };
        models.announce();
        let law = shared.lock().supervisor.law;
        if !path.is_empty() && law.learns() {
            let bytes = read_bounded(Path::new(&path), MAX_MODEL_BYTES)?;
            models.change(|history| history.install(bytes)).within(&path)?;
        } else if !path.is_empty() {
            log.warn(format!("ignoring {path}: the law `{}` uses no model", law.name()));
        }

        let (models, alarm) = (Arc::new(Mutex::new(models)), watch::Sender::new(false));
        services::serve(node, &shared, &models)?;
        tokio::spawn(roll_back_on_alarm(models, alarm.subscribe(), auto_rollback));
        Ok(Self { shared, alarm, saved, _claim: claim })
    }

    /// Saves the buffer, after the last sample.
    pub fn finish(self) -> Result<()> {
        self.saved.as_ref().map_or(Ok(()), |saved| self.shared.lock().save(saved))
    }
}

/// The supervisor keeps this parameter, since a rollback sets it too.
fn declare_adapt(node: &mut Node, shared: &Shared) -> Result<()> {
    let [checked, read, written] = std::array::from_fn(|_| shared.clone());
    let log = node.log.clone();
    node.parameters.kept(
        "adapt",
        "Keep learning while running; when switched off, the model stays as it is",
        move |is_on| if *is_on { checked.lock().supervisor.require_adaptable() } else { Ok(()) },
        move || read.lock().supervisor.is_adapting,
        move |is_on| {
            written.lock().supervisor.set_adapting(is_on).unwrap_or_else(|it| log.warn(it))
        },
    )
}

struct Models {
    history: ModelHistory,
    paused: r2r::Publisher<Bool>,
}

impl Models {
    fn change(&mut self, job: impl FnOnce(&mut ModelHistory) -> Result<String>) -> Result<String> {
        let message = block_in_place(|| job(&mut self.history))?;
        self.history.log.info(&message);
        self.announce();
        Ok(message)
    }

    /// Tells the trainer whether automatic retraining is paused.
    fn announce(&self) {
        let data = self.history.shared.lock().standing.is_paused;
        let _ = self.paused.publish(&Bool { data });
    }
}

async fn roll_back_on_alarm(
    models: Arc<Mutex<Models>>,
    mut alarm: watch::Receiver<bool>,
    mut is_on: watch::Receiver<bool>,
) {
    while tokio::select! { it = alarm.changed() => it, it = is_on.changed() => it }.is_ok() {
        // With the models locked, the alarm is that of the running model.
        let mut models = models.lock().await;
        let is_on = *is_on.borrow();
        match is_on.then(|| block_in_place(|| models.history.judge())).flatten() {
            Some(Ok(message)) => models.history.log.info(message),
            Some(Err(error)) => models.history.log.warn(format!("cannot roll back: {error}")),
            None => {}
        }
    }
}
