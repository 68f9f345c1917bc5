//! The running model and the ones before it: checked, swapped, and kept on disk.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use tokio::task::block_in_place;

use super::watch::Watch;
use super::{Observed, Shared};
use crate::error::{Result, Within, require};
use crate::files::read_bounded;
use crate::model::{MAX_MODEL_BYTES, Model};
use crate::ros::controller::Handle;
use crate::ros::node::Log;
use crate::ros::store::{ModelFolder, sweep};
use crate::study::Law;
use crate::system::System;

/// The models that are kept, the running one among them.
const HISTORY: usize = 8;
/// The share of a period that a step may take.
const STEP_BUDGET: f64 = 0.5;

pub(super) struct Keeper {
    pub system: Arc<System>,
    pub law: Law,
    pub control: Handle,
    pub shared: Shared,
    pub log: Log,
    pub folder: Option<ModelFolder>,
    /// Oldest first. The last is running.
    pub history: Vec<Kept>,
    /// False after a rollback, so that one alarm cannot undo the whole history.
    pub on_trial: bool,
}

pub(super) struct Kept {
    pub id: String,
    pub bytes: Vec<u8>,
    file: Option<PathBuf>,
}

impl Keeper {
    /// Goes back to the models of the last run. One that cannot run is passed over, and left on disk.
    pub async fn restore(&mut self) -> Result<()> {
        let Some(folder) = self.folder.as_ref().filter(|_| self.law.learns()) else {
            return Ok(());
        };
        sweep(&folder.0);
        for (_, path) in folder.list()?.into_iter().rev().take(HISTORY) {
            match self.recall(path.clone()).await {
                Ok(kept) => self.history.insert(0, kept),
                Err(error) => self.log.warn(format!("not restoring {error}")),
            }
        }
        Ok(())
    }

    /// The first model that is recalled becomes the running one.
    async fn recall(&self, path: PathBuf) -> Result<Kept> {
        let bytes = read_bounded(&path, MAX_MODEL_BYTES)?;
        let model = self.read(&bytes).within(path.display())?;
        if self.history.is_empty() {
            self.require_speed(&model).within(path.display())?;
            self.run(Some(&model)).await?;
            self.log.info(format!("restored the last model, {}", path.display()));
        }
        Ok(Kept { id: model.id().into(), bytes, file: Some(path) })
    }

    /// Makes a model file the running model, or refuses it and changes nothing.
    pub async fn install(&mut self, bytes: Vec<u8>) -> Result<String> {
        require!(self.law.learns(), "the controller's law `{}` uses no model", self.law.name());
        let model = self.read(&bytes)?;
        let id = model.id().to_owned();
        if self.history.last().is_some_and(|last| last.bytes == bytes) {
            return Ok(format!("model {id} is running already"));
        }
        self.require_speed(&model)?;
        self.run(Some(&model)).await?;
        self.on_trial = true;
        self.shared.lock().alarm_first = None;

        let mut message = format!("model {id} is running");
        let saved = self.folder.as_ref().map(|folder| block_in_place(|| keep(folder, &id, &bytes)));
        if let Some(Err(error)) = &saved {
            message += &format!(", but will not be after a restart: {error}");
        }
        self.log.info(&message);
        self.history.push(Kept { id, bytes, file: saved.and_then(Result::ok) });
        self.history.drain(..self.history.len().saturating_sub(HISTORY));
        Ok(message)
    }

    /// Goes back to the model before, or to the nominal controller.
    pub async fn roll_back(&mut self) -> Result<String> {
        require!(!self.history.is_empty(), "no model is running, so there is none to take back");
        let before = self.history.iter().nth_back(1).map(|kept| self.read(&kept.bytes));
        let before = before.transpose()?;
        self.run(before.as_ref()).await?;
        self.on_trial = false;

        let now = before.map_or("the nominal controller".into(), |m| format!("model {}", m.id()));
        let mut message = format!("rolled back to {now}");
        // Unlike a note of the rollback, a removal also works on a full disk.
        if let Some(file) = self.history.pop().and_then(|kept| kept.file)
            && let Err(error) = std::fs::remove_file(&file)
            && file.exists()
        {
            message += &format!(", but a restart will bring back {}: {error}", file.display());
        }
        self.log.info(&message);
        Ok(message)
    }

    fn read(&self, bytes: &[u8]) -> Result<Model> {
        let model = block_in_place(|| Model::from_bytes(bytes))?;
        model.require_system(&self.system).map(|()| model)
    }

    /// Takes the fastest of a few steps, since other load can only add to the time.
    fn require_speed(&self, model: &Model) -> Result<()> {
        let step = block_in_place(|| {
            let mut trial = self.law.controller(&self.system, Some(model))?;
            let time = |_| {
                let begun = Instant::now();
                std::hint::black_box(trial.step(0.0, &self.system.task.goal_state));
                begun.elapsed().as_secs_f64()
            };
            Result::<_>::Ok((0..15).map(time).fold(f64::INFINITY, f64::min))
        })?;
        let allowed = STEP_BUDGET * self.system.period();
        require!(
            step <= allowed,
            "the model is too slow for {} Hz: a step takes {:.0} µs on this computer, and may take \
             {:.0}; train with a smaller `learning.max_points` than its {} basis points",
            self.system.controller.rate_hz,
            1e6 * step,
            1e6 * allowed,
            model.posterior.basis.count()
        );
        Ok(())
    }

    /// The control thread only exchanges two pointers: both models are made and freed here.
    async fn run(&self, model: Option<&Model>) -> Result<()> {
        let prepare = |model| self.law.prepare(&self.system, model);
        let learned = block_in_place(|| model.map(prepare).transpose())?;
        let watch = block_in_place(|| model.map(|model| Watch::new(&self.system, model)));
        self.control.swap(learned).await?;
        let Observed { watch: running, alarm, .. } = &mut *self.shared.lock();
        *running = watch;
        alarm.send_replace(false);
        Ok(())
    }
}

fn keep(folder: &ModelFolder, id: &str, bytes: &[u8]) -> Result<PathBuf> {
    let path = folder.add(id, bytes)?;
    for (_, old) in folder.list()?.iter().rev().skip(HISTORY) {
        // One that stays does no harm, and is tried again next time.
        let _ = std::fs::remove_file(old);
    }
    Ok(path)
}
