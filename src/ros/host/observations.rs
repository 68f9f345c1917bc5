//! What each step updates: the buffer, the watch, and the alarm with its words.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch::{Receiver, Sender, channel};

use crate::data::Sample;
use crate::ros::node::{Log, Node};
use crate::runtime::{Observed, ResidualMonitor, SampleBuffer, Symptoms, Watch};
use crate::system::System;

const WITH_MODEL: &str = "if the plant has changed, call retrain with `since_alarm: true`; if the \
    model is bad, call controller/rollback";
const WITHOUT_MODEL: &str = "no model is running, so call retrain or check the system file";

/// How the running model stands.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Standing {
    pub alarm: bool,
    /// What is wrong with the closed loop, and what to do. With a model, this is the alarm's cause.
    pub outcome: Option<String>,
    pub is_on_trial: bool,
    /// Why the last run's model is not running.
    pub dropped: Option<String>,
    /// Whether an operator's rollback has paused automatic retraining.
    pub is_paused: bool,
}

pub(super) struct Observations {
    pub buffer: SampleBuffer,
    /// The first sample after the last alarm fired; only a new model clears it. The second before
    /// is no use for training: it holds the jolt of the change, which no input accounts for.
    pub alarm_first: Option<u64>,
    pub standing: Standing,
    /// How far the model has moved from the checkpoint, if it has adapted.
    pub adaptation: Option<f64>,
    system: Arc<System>,
    log: Log,
    trial_period: f64,
    watch: Watch,
    /// Those that `standing` has the words for.
    symptoms: Symptoms,
    alarm: Sender<bool>,
}

#[derive(Clone)]
pub(super) struct Shared(Arc<Mutex<Observations>>);

impl Shared {
    /// Also returns the alarm.
    pub fn new(node: &Node, buffer: SampleBuffer, trial_period: f64) -> (Self, Receiver<bool>) {
        let (alarm, receiver) = channel(false);
        let observations = Observations {
            buffer,
            alarm_first: None,
            standing: Standing::default(),
            adaptation: None,
            system: node.system.clone(),
            log: node.log.clone(),
            trial_period,
            watch: Watch::new(&node.system, None, 0.0),
            symptoms: Symptoms::default(),
            alarm,
        };
        (Self(Arc::new(Mutex::new(observations))), receiver)
    }

    pub fn lock(&self) -> MutexGuard<'_, Observations> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observations {
    /// Starts afresh for another model, or none. Only a new one is on trial, so that one alarm cannot
    /// undo the whole history.
    pub fn hand_over(&mut self, monitor: Option<ResidualMonitor>, is_new: bool) {
        let trial = if is_new { self.trial_period } else { 0.0 };
        self.watch = Watch::new(&self.system, monitor, trial);
        (self.symptoms, self.adaptation) = (Symptoms::default(), None);
        (self.standing.alarm, self.standing.outcome) = (false, None);
        self.standing.is_on_trial = self.watch.is_on_trial();
        self.alarm.send_replace(false);
        self.alarm_first.take_if(|_| is_new);
    }

    /// Takes the word of the adapter, which from now on scores the samples.
    pub fn adapted(&mut self, adaptation: f64, alarm: Option<&'static str>) {
        self.adaptation = Some(adaptation);
        self.watch.adapted(alarm);
    }

    pub fn take(&mut self, step: Option<Observed>, sample: Option<Sample>) {
        step.inspect(|step| self.watch.step(step));
        if let Some(sample) = sample {
            self.watch.sample(&sample);
            self.buffer.push(sample);
        }
        if self.standing.is_on_trial && !self.watch.is_on_trial() {
            self.standing.is_on_trial = false;
            self.log.info("the model has passed its trial");
        }
        if self.symptoms != self.watch.symptoms() {
            self.announce();
        }
    }

    fn announce(&mut self) {
        self.symptoms = self.watch.symptoms();
        let alarm = self.watch.alarm();
        let advice = if alarm { WITH_MODEL } else { WITHOUT_MODEL };
        let words = self.symptoms.describe(&self.system.robot);
        self.standing.outcome = words.map(|words| format!("{words}: {advice}"));
        match &self.standing.outcome {
            Some(words) => self.log.warn(words),
            None if self.standing.alarm => self.log.info("the alarm has ended"),
            None => self.log.info("the loop has recovered"),
        }
        if std::mem::replace(&mut self.standing.alarm, alarm) != alarm {
            self.alarm.send_replace(alarm);
            self.alarm_first = alarm.then(|| self.buffer.next_number()).or(self.alarm_first);
        }
    }
}
