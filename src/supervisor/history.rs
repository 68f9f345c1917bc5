//! The running model and the ones before it: checked, swapped, and kept on disk.

use std::path::{Path, PathBuf};

use super::Shared;
use super::error::RuntimeError;
use super::remote::name;
use super::speed::step_seconds;
use super::store::{ModelFolder, sweep};
use crate::control::{Controller, Law};
use crate::error::{Result, Within, ensure, require};
use crate::files::{read_bounded, write_atomic};
use crate::model::{MAX_MODEL_BYTES, Model};
use crate::runtime::Log;
use crate::system::System;

/// The models that are kept, the running one among them.
const HISTORY: usize = 8;
/// The share of a period that a step may take.
const STEP_BUDGET: f64 = 0.5;

/// Its methods block, on the disk and on the engine. None is for the control thread.
pub struct ModelHistory {
    system: System,
    law: Law,
    pub shared: Shared,
    pub log: Log,
    folder: Option<ModelFolder>,
    /// The seconds of control without an alarm after which a new model is kept.
    trial: f64,
    /// Whether it runs a model that validation refused.
    allows_refused: bool,
    /// Oldest first. The last is running.
    models: Vec<StoredModel>,
}

pub struct StoredModel {
    pub id: String,
    /// Its file's contents.
    pub bytes: Vec<u8>,
    pub file: Option<PathBuf>,
}

impl ModelHistory {
    /// Goes back to the models of the last run. One that cannot run is passed over, and left on
    /// disk. Without a folder, nothing outlives the process.
    pub fn restore(
        shared: Shared,
        folder: Option<ModelFolder>,
        (trial, allows_refused): (f64, bool),
        log: Log,
    ) -> Self {
        let law = shared.lock().supervisor.law;
        let system = shared.lock().supervisor.system.clone();
        let folder = folder.filter(|_| law.learns());
        let mut history =
            Self { system, law, shared, log, folder, trial, allows_refused, models: Vec::new() };
        let Some(folder) = &history.folder else { return history };
        sweep(&folder.0);
        history.shared.lock().standing.is_paused = folder.pause_mark().exists();
        let listed = folder.list().inspect_err(|error| history.pass_over("a model: ", error));
        for (_, path) in listed.into_iter().flatten().rev().take(HISTORY) {
            match history.recall(&path) {
                Ok(model) => history.models.insert(0, model),
                Err(error) => history.pass_over("", &error),
            }
        }
        if let Some(path) = history.running().and_then(|model| model.file.as_ref()) {
            history.log.info(format!("restored the last model, {}", path.display()));
        }
        history
    }

    fn pass_over(&self, what: &str, why: &crate::Error) {
        self.log.warn(format!("not restoring {what}{why}"));
        if self.models.is_empty() {
            let words = format!("the last model was dropped at the start: {why}");
            self.shared.lock().standing.dropped.get_or_insert(words);
        }
    }

    pub fn running(&self) -> Option<&StoredModel> {
        self.models.last()
    }

    /// The first model that is recalled becomes the running one.
    fn recall(&mut self, path: &Path) -> Result<StoredModel> {
        let bytes = read_bounded(path, MAX_MODEL_BYTES)?;
        let model = self.read(&bytes).within(path.display())?;
        if self.models.is_empty() {
            self.require_speed(&model).within(path.display())?;
            self.run(Some(&model), None)?;
        }
        Ok(StoredModel { id: model.id().into(), bytes, file: Some(path.into()) })
    }

    /// Makes a model file the running model and says so, or refuses it and changes nothing.
    pub fn install(&mut self, bytes: Vec<u8>) -> Result<String> {
        require!(self.law.learns(), "the controller's law `{}` uses no model", self.law.name());
        let model = self.read(&bytes)?;
        let id = model.id().to_owned();
        if self.running().is_some_and(|running| running.bytes == bytes) {
            return Ok(format!("model {id} is running already"));
        }
        self.require_speed(&model)?;
        self.run(Some(&model), Some(self.trial))?;

        let mut message = format!("model {id} is running");
        self.shared.lock().standing.dropped = None;
        if std::mem::take(&mut self.shared.lock().standing.is_paused) {
            // A mark that stays only pauses the next run too.
            let _ = self.folder.as_ref().map(|folder| std::fs::remove_file(folder.pause_mark()));
        }
        let keep = |folder: &ModelFolder| folder.add(&id, &bytes).inspect(|_| folder.trim(HISTORY));
        let saved = self.folder.as_ref().map(keep);
        if let Some(Err(error)) = &saved {
            message += &format!(", but will not be after a restart: {error}");
        }
        self.models.push(StoredModel { id, bytes, file: saved.and_then(Result::ok) });
        self.models.drain(..self.models.len().saturating_sub(HISTORY));
        Ok(message)
    }

    /// Takes back a model that raises the alarm while it is on trial, and says so.
    pub fn judge(&mut self) -> Option<Result<String>> {
        let standing = self.shared.lock().standing.clone();
        (standing.alarm && standing.is_on_trial).then(|| self.roll_back())
    }

    /// Goes back to the model before, or to the nominal controller, and says which.
    fn roll_back(&mut self) -> Result<String> {
        ensure!(!self.models.is_empty(), RuntimeError::NothingToRollBack);
        let before = self.models.iter().nth_back(1).map(|stored| self.read(&stored.bytes));
        let before = before.transpose()?;
        // The cause of the alarm may last, and the model before, or none, must not adapt to it.
        let adapting = self.shared.lock().switch_off();
        self.run(before.as_ref(), None)?;

        let mut message = format!("rolled back to {}{adapting}", name(&before));
        // Unlike a note of the rollback, a removal also works on a full disk.
        if let Some(file) = self.models.pop().and_then(|stored| stored.file)
            && let Err(error) = std::fs::remove_file(&file)
            && file.exists()
        {
            message += &format!(", but a restart will bring back {}: {error}", file.display());
        }
        Ok(message)
    }

    /// At an operator's word: undoes what adapting did, or else rolls back and pauses automatic
    /// retraining.
    pub fn overrule(&mut self) -> Result<String> {
        if let Some(undone) = self.shared.lock().undo()? {
            return Ok(undone);
        }
        let mut message = self.roll_back()?;
        self.shared.lock().standing.is_paused = true;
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
        require!(
            self.allows_refused || model.accepted() != Some(false),
            "{}. To run it all the same, start the controller with `allow_refused_model`",
            model.warnings().last().map_or("validation refused this model", String::as_str)
        );
        Ok(model)
    }

    fn require_speed(&self, model: &Model) -> Result<()> {
        let mut trial = Controller::new(&self.system);
        trial.swap_model(&mut Some(self.law.prepare(&self.system, model)?))?;
        let step = step_seconds(&self.system, &mut trial);
        let allowed = STEP_BUDGET * self.system.period();
        let rate_hz = self.system.controller.rate_hz;
        let points = model.basis_points();
        ensure!(step <= allowed, RuntimeError::TooSlow { rate_hz, step, allowed, points });
        Ok(())
    }

    fn run(&mut self, model: Option<&Model>, trial: Option<f64>) -> Result<()> {
        // Before the lock, which the statuses wait for.
        let prepared = model.map(|model| self.law.prepare(&self.system, model)).transpose()?;
        let model = model.cloned().zip(prepared);
        self.shared.lock().run(model, trial)
    }
}
