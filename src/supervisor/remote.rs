//! The supervisor of an engine on another thread. It also keeps the samples, a new model's trial, and
//! the words for an operator.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::buffer::SampleBuffer;
use super::sampler::Sampler;
use super::store::BagFolder;
use super::{Engine, Record, Supervisor};
use crate::control::PreparedModel;
use crate::data::Sample;
use crate::error::{Result, Within};
use crate::model::Model;
use crate::runtime::Log;
use crate::system::System;

const WITH_MODEL: &str = "if the plant has changed, call retrain with `since_alarm: true`; if the \
    model is bad, call controller/rollback";
const WITHOUT_MODEL: &str = "no model is running, so call retrain or check the system file";

/// How the running model stands.
#[derive(Clone, Default, PartialEq)]
pub struct Standing {
    pub alarm: bool,
    /// What is wrong with the closed loop, and what to do. With a model, this is the alarm's cause.
    pub outcome: Option<String>,
    /// Whether an alarm would still be the model's fault, and not that of a plant that has changed.
    pub is_on_trial: bool,
    /// Why the last run's model is not running, until there is a new one.
    pub dropped: Option<String>,
    /// Whether an operator has taken a model back, and nobody has given a new one since. An
    /// automatic retrain would bring the same model again, from the same data.
    pub is_paused: bool,
}

/// Every model reaches the engine under this lock, so no update can follow a change of its checkpoint.
#[derive(Clone)]
pub struct Shared(Arc<Mutex<Remote>>);

pub struct Remote {
    pub buffer: SampleBuffer,
    /// The first sample after the last alarm fired; only a new model clears it. The second before
    /// is no use for training: it holds the jolt of the change, which no input accounts for.
    pub alarm_first: Option<u64>,
    pub standing: Standing,
    pub supervisor: Supervisor,
    /// In a replay the loop is another controller's: its commands acted, and its outcome says nothing
    /// of this one.
    pub is_replay: bool,
    engine: Box<dyn Engine + Send>,
    log: Log,
    sampler: Sampler,
    /// The last record's number, and its count of commands that were not sent.
    last: Option<[u64; 2]>,
    /// The seconds of control without an alarm that the model still owes.
    trial: f64,
}

impl Shared {
    /// The buffer holds `capacity` samples.
    pub fn new(
        supervisor: Supervisor,
        engine: impl Engine + Send + 'static,
        capacity: usize,
        log: Log,
    ) -> Self {
        Self(Arc::new(Mutex::new(Remote {
            buffer: SampleBuffer::new(capacity),
            alarm_first: None,
            standing: Standing::default(),
            sampler: Sampler::new(&supervisor.system),
            supervisor,
            is_replay: false,
            engine: Box::new(engine),
            log,
            last: None,
            trial: 0.0,
        })))
    }

    pub fn lock(&self) -> MutexGuard<'_, Remote> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Remote {
    /// Takes each step, and returns the sample that it ends. One that `is_late` teaches nothing, so
    /// that adapting can't fall ever further behind.
    pub fn take(&mut self, record: &Record, is_late: bool) -> Option<Sample> {
        let (sequence, unsent) = (record.sequence, record.timing.unsent);
        let last = self.last.replace([sequence, unsent]);
        let follows = last.is_none_or(|[number, lost]| (number + 1, lost) == (sequence, unsent));
        if !self.supervisor.admits(record.is_soft) || record.outcome.is_fault() || !follows {
            self.sampler.cut();
            self.announce();
            return None;
        }
        let supervisor = &mut self.supervisor;
        if !self.is_replay && !record.is_soft {
            let elapsed = supervisor.outcome.take(record.timing.sent, &record.observed());
            self.trial -= if self.standing.alarm { 0.0 } else { elapsed };
        }
        let sample = self.sampler.step(record, self.is_replay);
        if let Some(sample) = sample.as_ref().filter(|_| !(is_late && supervisor.adapter.is_some()))
        {
            let events = supervisor.timeline.sample(sample);
            let update = supervisor.push(events);
            supervisor.update(&mut *self.engine, update);
        }
        let sample = sample.filter(|_| !record.is_soft).inspect(|it| self.buffer.push(it.clone()));
        self.announce();
        sample
    }

    fn announce(&mut self) {
        if self.standing.is_on_trial && self.trial <= 0.0 {
            self.standing.is_on_trial = false;
            self.log.info("the model has passed its trial");
        }
        let symptoms = self.supervisor.symptoms();
        let alarm = symptoms.is_some() && self.supervisor.has_model();
        let advice = if alarm { WITH_MODEL } else { WITHOUT_MODEL };
        let outcome = symptoms.map(|words| format!("{words}: {advice}"));
        match &outcome {
            same if *same == self.standing.outcome => return,
            Some(words) if alarm => self.log.warn(words),
            // That is why there is a first retrain.
            Some(words) => self.log.info(words),
            None if self.standing.alarm => self.log.info("the alarm has ended"),
            None => self.log.info("the loop has recovered"),
        }
        if alarm && !self.standing.alarm {
            self.alarm_first = Some(self.buffer.next_number());
        }
        (self.standing.alarm, self.standing.outcome) = (alarm, outcome);
    }

    /// Runs a validated model, or none. Only a new one has a `trial`, so that one alarm cannot undo
    /// the whole history.
    pub(super) fn run(
        &mut self,
        model: Option<(Model, PreparedModel)>,
        trial: Option<f64>,
    ) -> Result<()> {
        self.supervisor.hand_over(&mut *self.engine, model)?;
        self.trial = trial.unwrap_or(0.0);
        let standing = &mut self.standing;
        (standing.alarm, standing.outcome, standing.is_on_trial) = (false, None, self.trial > 0.0);
        self.alarm_first.take_if(|_| trial.is_some());
        Ok(())
    }

    /// Returns the words to add to a message, if adapting was on.
    pub(super) fn switch_off(&mut self) -> &'static str {
        let was_on = self.supervisor.is_adapting;
        if self.supervisor.set_adapting(false).is_ok() && was_on {
            "; `adapt` is now false"
        } else {
            ""
        }
    }

    /// Goes back to the checkpoint and says so, if the model has left it. Adapting would undo that
    /// within a second, so it is switched off.
    pub(super) fn undo(&mut self) -> Result<Option<String>> {
        let Supervisor { has_moved: true, checkpoint, system, .. } = &self.supervisor else {
            return Ok(None);
        };
        let prepared = checkpoint.as_ref().map(|model| PreparedModel::new(system, model));
        let (model, name) = (checkpoint.clone().zip(prepared.transpose()?), name(checkpoint));
        let words = self.switch_off();
        self.run(model, None)?;
        Ok(Some(format!("rolled back to {name}, as it was before adapting{words}")))
    }

    /// Takes back the samples that earlier runs left in `folder`.
    pub fn restore(&mut self, folder: &BagFolder) {
        match self.buffer.restore(&self.supervisor.system.robot.layout(), folder) {
            Ok(lost) => lost.iter().for_each(|why| self.log.warn(format!("not restoring {why}"))),
            Err(error) => self.log.warn(format!("not restoring the buffer: {error}")),
        }
    }

    /// Leaves there the samples that no trainer has.
    pub fn save(&mut self, folder: &BagFolder) -> Result<()> {
        let System { robot, ros, .. } = &self.supervisor.system;
        let bag = self.buffer.save(robot, ros.as_ref(), folder).within("the buffer")?;
        if let Some((path, count)) = bag {
            self.log.info(format!("saved {count} samples in {}", path.display()));
        }
        Ok(())
    }
}

pub(super) fn name(model: &Option<Model>) -> String {
    model.as_ref().map_or("the nominal controller".into(), |model| format!("model {}", model.id()))
}
