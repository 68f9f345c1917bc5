//! One retrain: store the buffer, train, validate, save, swap.

use std::fs::{self, File, TryLockError};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use r2r::gp_clf::srv::Retrain::{Request, Response};
use tokio::task::block_in_place;

use super::link::{Link, Paused};
use crate::data::Recording;
use crate::data::bag::find_bags;
use crate::error::{Error, Result, Within, require};
use crate::learn::Trained;
use crate::report::{errors, findings};
use crate::ros::node::Log;
use crate::supervisor::store::{Horizon, ModelFolder, Sources, sweep};
use crate::system::System;
use crate::training::train;

/// A call right after the start or the alarm waits for this many seconds of samples, as long as
/// they keep coming. The dither takes some thirty values in that time.
const ENOUGH: f64 = 3.0;

pub(super) struct Job {
    pub system: Arc<System>,
    pub log: Log,
    pub link: Link,
    pub folder: PathBuf,
    pub sources: Sources,
    pub models: ModelFolder,
    pub max_bag_bytes: u64,
    pub max_models: usize,
    /// Seconds to wait for the very first sample.
    pub patience: f64,
}

impl Job {
    /// Fills in `reply` as far as it gets. The swap comes last, so an error leaves the controller
    /// as it was.
    pub async fn run(
        &mut self,
        request: &Request,
        paused: Option<&Paused>,
        reply: &mut Response,
    ) -> Result<String> {
        let _lock = self.lock().within(self.folder.display())?;
        [&self.folder, &self.sources.bags.0, &self.models.0].into_iter().for_each(|f| sweep(f));

        let (recording, horizon) = self.gather(request, reply).await?;
        let running = self.link.running_model().await?;
        let trained =
            block_in_place(|| train(&self.system, &recording, running.as_ref(), &mut |_, _| ()))?;
        describe(&trained, reply);
        trained.approve()?;

        let (id, bytes) = (trained.model.id(), trained.model.to_bytes());
        if running.as_ref().is_some_and(|running| running.id() == id) {
            return Ok(format!("the data give model {id} again, which is running already"));
        }
        let path = block_in_place(|| self.models.add(id, &bytes))?;
        block_in_place(|| self.models.trim(self.max_models));
        reply.model_path = path.display().to_string();
        let swapped = self.link.swap(id, bytes, paused).await?;

        if let Some(Err(error)) = horizon.map(|horizon| self.sources.set_horizon(horizon)) {
            reply.warnings.push(format!("the next retrain will use the older data again: {error}"));
        }
        if running.is_some_and(|running| running.certificate.is_some()) {
            let warning = "the model before had a certificate and this one has none; \
                           run `gp-clf certify` on its file";
            reply.warnings.push(warning.into());
        }
        let Response { samples, rmse, nominal_rmse, coverage, .. } = reply;
        let rows = trained.validation.as_ref().and_then(|it| errors(&self.system, &it.candidate));
        let held_out = match rows {
            Some(table) => format!(":\n{table}"),
            None => format!(
                " its RMSE is {rmse:.4} against the nominal model's {nominal_rmse:.4}, and its bounds cover {:.0} %",
                100.0 * *coverage
            ),
        };
        let tables = findings(&trained.model, Some(&self.system)).into_iter();
        let learned: String = tables.map(|table| format!("\n\n{table}")).collect();
        Ok(format!("{swapped}; trained on {samples} samples; on held-out data{held_out}{learned}"))
    }

    /// Keeps a second trainer out of the folder. The system lifts the lock when the process dies.
    fn lock(&self) -> Result<File> {
        let folder = fs::create_dir_all(&self.folder).and_then(|()| File::open(&self.folder));
        let folder = folder.map_err(Error::failed)?;
        match folder.try_lock() {
            Err(TryLockError::WouldBlock) => Err(Error::failed("another trainer is using it")),
            // Some network file systems have no locks.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(folder),
        }
    }

    /// The data to train on, and the new horizon if the request sets one.
    async fn gather(
        &mut self,
        request: &Request,
        reply: &mut Response,
    ) -> Result<(Recording, Option<Horizon>)> {
        if !request.bags.is_empty() {
            return Ok((block_in_place(|| self.sources.named(&self.system, &request.bags))?, None));
        }
        let survey = self.link.survey(0, 0).await?;
        require!(
            survey.alarmed || !request.since_alarm,
            "since_alarm: the running model has raised no alarm; ask for `recent` seconds instead"
        );
        let present = survey.runs.last().copied().unwrap_or(0);
        let first = if request.since_alarm { survey.alarm_first } else { 0 };
        // With nothing else to train on, it waits for a robot or a simulator that is still starting.
        let is_first = survey.runs.len() <= 1 && find_bags(&self.sources.bags.0).is_err();
        self.await_samples(present, first, survey.end, is_first).await?;
        self.sources.drop_void_horizon()?;
        for &run in &survey.runs {
            self.store(run, reply).await?;
        }

        let (system, sources) = (&self.system, &self.sources);
        block_in_place(|| {
            let horizon = if request.since_alarm {
                sources.at(present, first)?
            } else if request.recent > 0.0 {
                sources.last(&system.robot.layout(), request.recent)?
            } else if let Some(horizon) = sources.horizon()? {
                reply.warnings.push(format!(
                    "only the trainer's bags since the last retrain on recent data were used; \
                     delete {} to use the whole bag folder",
                    sources.horizon_file.display()
                ));
                return Ok((sources.since(system, horizon)?, None));
            } else {
                if survey.alarmed {
                    let warning = "there was an alarm: if the plant has changed, its old bags \
                                   mislead; ask for `recent` seconds";
                    reply.warnings.push(warning.into());
                }
                return Ok((sources.all(system)?, None));
            };
            Ok((sources.since(system, horizon)?, Some(horizon)))
        })
    }

    async fn await_samples(
        &mut self,
        run: u64,
        first: u64,
        mut end: u64,
        is_first: bool,
    ) -> Result<()> {
        let enough = first.saturating_add((ENOUGH * self.system.controller.rate_hz) as u64);
        let (called, mut begun, mut grew) = (Instant::now(), Instant::now(), Instant::now());
        let waited = |since: Instant| since.elapsed().as_secs_f64();
        while end < enough && waited(grew) < ENOUGH && waited(begun) < 3.0 * ENOUGH {
            tokio::time::sleep(Duration::from_millis(100)).await;
            let before = std::mem::replace(&mut end, self.link.survey(run, 0).await?.end);
            grew = if end > before { Instant::now() } else { grew };
            if is_first && end == 0 && waited(called) + ENOUGH < self.patience {
                (begun, grew) = (Instant::now(), Instant::now());
            }
        }
        Ok(())
    }

    /// Writes the samples of a run that no bag has yet.
    async fn store(&mut self, run: u64, reply: &mut Response) -> Result<()> {
        let bags = self.sources.bags.list()?;
        let ends = bags.iter().filter(|bag| bag.run == run).map(|bag| bag.range.end);
        let mut stored = ends.max().unwrap_or(0);
        let end = self.link.survey(run, stored).await?.end;
        while stored < end {
            let stretch = self.link.samples(run, stored, end).await?;
            if stretch.samples.is_empty() {
                break;
            }
            let System { robot, ros, .. } = &*self.system;
            block_in_place(|| self.sources.bags.add(robot, ros.as_ref(), &stretch))?;
            reply.new_samples += stretch.samples.len() as u64;
            stored = stretch.end();
            let removed = block_in_place(|| self.sources.trim(robot, self.max_bag_bytes))?;
            if removed > 0 {
                self.log.info(format!("removed {removed} old bags, for `max_bag_megabytes`"));
            }
            self.link.survey(run, stored).await?;
        }
        Ok(())
    }
}

pub(super) fn check(request: &Request) -> Result<()> {
    let recent = request.recent;
    require!((0.0..f64::INFINITY).contains(&recent), "recent: must be seconds, not {recent}");
    let choices = [!request.bags.is_empty(), recent > 0.0, request.since_alarm];
    require!(
        choices.iter().filter(|&&given| given).count() <= 1,
        "give only one of `bags`, `recent` and `since_alarm`"
    );
    Ok(())
}

fn describe(trained: &Trained, reply: &mut Response) {
    let model = &trained.model;
    reply.model_id = model.id().into();
    reply.samples = model.provenance.samples;
    reply.basis_points = model.basis_points() as u64;
    reply.input_delay = model.provenance.labelling.input_delay;
    reply.warnings.extend(trained.warnings.iter().cloned());
    if let Some(validation) = &trained.validation {
        let score = validation.candidate.decay;
        (reply.rmse, reply.nominal_rmse) = (score.rmse(), score.nominal_rmse());
        reply.running_rmse = validation.running.as_ref().map_or(f64::NAN, |it| it.decay.rmse());
        reply.coverage = score.coverage();
    }
}
