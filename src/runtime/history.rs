//! The running model and the ones before it: checked, swapped, and kept on disk.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::error::RuntimeError;
use super::speed::step_seconds;
use super::store::{ModelFolder, sweep};
use crate::control::{Controller, PreparedModel};
use crate::error::{Error, Result, Within, ensure};
use crate::files::{read_bounded, write_atomic};
use crate::model::{MAX_MODEL_BYTES, Model};
use crate::system::System;

/// The models that are kept, the running one among them.
const HISTORY: usize = 8;
/// The share of a period that a step may take.
const STEP_BUDGET: f64 = 0.5;

/// The program that runs the controller.
pub trait ModelHost {
    fn prepare(&self, model: &Model) -> Result<PreparedModel>;
    /// Returns once the controller has made the change.
    fn run(&mut self, handover: Handover) -> Result<()>;
}

/// A change of the running model. With no model, the controller is the nominal one.
pub struct Handover {
    pub prepared: Option<PreparedModel>,
    pub model: Option<Model>,
    /// False for a rollback, or a model of the last run.
    pub is_new: bool,
}

/// Its methods block, on the disk and on the host. None is for the control thread.
pub struct ModelHistory<H> {
    system: Arc<System>,
    host: H,
    folder: Option<ModelFolder>,
    /// Oldest first. The last is running.
    models: Vec<StoredModel>,
    on_trial: bool,
    is_paused: bool,
    dropped: Option<String>,
}

pub struct StoredModel {
    pub id: String,
    /// Its file's contents.
    pub bytes: Vec<u8>,
    pub file: Option<PathBuf>,
}

impl<H: ModelHost> ModelHistory<H> {
    /// Without a folder, nothing outlives the process.
    pub fn new(system: Arc<System>, host: H, folder: Option<ModelFolder>) -> Self {
        Self {
            system,
            host,
            folder,
            models: Vec::new(),
            on_trial: false,
            is_paused: false,
            dropped: None,
        }
    }

    pub fn running(&self) -> Option<&StoredModel> {
        self.models.last()
    }

    /// Whether the running model is a new one, which an alarm may take back. It is not after a
    /// rollback, so that one alarm cannot undo the whole history.
    pub fn on_trial(&self) -> bool {
        self.on_trial
    }

    /// Whether an operator has taken a model back, and nobody has given a new one since. An
    /// automatic retrain would bring the same model again, from the same data.
    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    /// Why the last run's model is not running, until there is a new one.
    pub fn dropped(&self) -> Option<&str> {
        self.dropped.as_deref()
    }

    /// Goes back to the models of the last run. One that cannot run is passed over, and left on
    /// disk; the reasons are returned.
    pub fn restore(&mut self) -> Result<Vec<Error>> {
        let mut skipped = Vec::new();
        let Some(folder) = &self.folder else { return Ok(skipped) };
        sweep(&folder.0);
        self.is_paused = folder.pause_mark().exists();
        let listed = folder.list().inspect_err(|error| self.dropped = Some(error.to_string()))?;
        for (_, path) in listed.into_iter().rev().take(HISTORY) {
            match self.recall(&path) {
                Ok(model) => self.models.insert(0, model),
                Err(error) => {
                    if self.models.is_empty() {
                        self.dropped.get_or_insert_with(|| error.to_string());
                    }
                    skipped.push(error);
                }
            }
        }
        Ok(skipped)
    }

    /// The first model that is recalled becomes the running one.
    fn recall(&mut self, path: &Path) -> Result<StoredModel> {
        let bytes = read_bounded(path, MAX_MODEL_BYTES)?;
        let model = self.read(&bytes).within(path.display())?;
        if self.models.is_empty() {
            self.require_speed(&model).within(path.display())?;
            self.run(Some(&model), false)?;
        }
        Ok(StoredModel { id: model.id().into(), bytes, file: Some(path.into()) })
    }

    /// Makes a model file the running model and says so, or refuses it and changes nothing.
    pub fn install(&mut self, bytes: Vec<u8>) -> Result<String> {
        let model = self.read(&bytes)?;
        let id = model.id().to_owned();
        if self.running().is_some_and(|running| running.bytes == bytes) {
            return Ok(format!("model {id} is running already"));
        }
        self.require_speed(&model)?;
        self.run(Some(&model), true)?;

        let mut message = format!("model {id} is running");
        self.dropped = None;
        if std::mem::take(&mut self.is_paused) {
            // A mark that stays only pauses the next run too.
            let _ = self.folder.as_ref().map(|folder| std::fs::remove_file(folder.pause_mark()));
        }
        let saved = self.folder.as_ref().map(|folder| keep(folder, &id, &bytes));
        if let Some(Err(error)) = &saved {
            message += &format!(", but will not be after a restart: {error}");
        }
        self.models.push(StoredModel { id, bytes, file: saved.and_then(Result::ok) });
        self.models.drain(..self.models.len().saturating_sub(HISTORY));
        Ok(message)
    }

    /// Goes back to the model before, or to the nominal controller, and says which.
    pub fn roll_back(&mut self) -> Result<String> {
        ensure!(!self.models.is_empty(), RuntimeError::NothingToRollBack);
        let before = self.models.iter().nth_back(1).map(|stored| self.read(&stored.bytes));
        let before = before.transpose()?;
        self.run(before.as_ref(), false)?;

        let now = before.map_or("the nominal controller".into(), |m| format!("model {}", m.id()));
        let mut message = format!("rolled back to {now}");
        // Unlike a note of the rollback, a removal also works on a full disk.
        if let Some(file) = self.models.pop().and_then(|stored| stored.file)
            && let Err(error) = std::fs::remove_file(&file)
            && file.exists()
        {
            message += &format!(", but a restart will bring back {}: {error}", file.display());
        }
        Ok(message)
    }

    /// The same at an operator's word, which also pauses automatic retraining.
    pub fn overrule(&mut self) -> Result<String> {
        let mut message = self.roll_back()?;
        self.is_paused = true;
        message += "; automatic retraining is paused until you retrain or set a model";
        let mark = self.folder.as_ref().map(|folder| write_atomic(&folder.pause_mark(), &[]));
        if let Some(Err(error)) = mark {
            message += &format!(", or restart: {error}");
        }
        Ok(message)
    }

    fn read(&self, bytes: &[u8]) -> Result<Model> {
        let model = Model::from_bytes(bytes)?;
        model.require_system(&self.system)?;
        Ok(model)
    }

    fn require_speed(&self, model: &Model) -> Result<()> {
        let mut trial = Controller::new(&self.system);
        trial.swap_model(&mut Some(self.host.prepare(model)?))?;
        let step = step_seconds(&self.system, &mut trial);
        let allowed = STEP_BUDGET * self.system.period();
        let rate_hz = self.system.controller.rate_hz;
        let points = model.basis_points();
        ensure!(step <= allowed, RuntimeError::TooSlow { rate_hz, step, allowed, points });
        Ok(())
    }

    fn run(&mut self, model: Option<&Model>, is_new: bool) -> Result<()> {
        let prepared = model.map(|model| self.host.prepare(model)).transpose()?;
        self.host.run(Handover { prepared, model: model.cloned(), is_new })?;
        self.on_trial = is_new;
        Ok(())
    }
}

fn keep(folder: &ModelFolder, id: &str, bytes: &[u8]) -> Result<PathBuf> {
    folder.add(id, bytes).inspect(|_| folder.trim(HISTORY))
}
