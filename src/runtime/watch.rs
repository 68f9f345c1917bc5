//! Everything that is watched of one running model: its bounds, the outcome, and its time on trial.

use super::ResidualMonitor;
use super::outcome::{Observed, OutcomeMonitor, Trouble};
use crate::data::Sample;
use crate::robot::Robot;
use crate::system::System;

/// What is wrong now.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Symptoms {
    /// The measured z keeps leaving the model's bounds.
    pub surprise: bool,
    pub troubles: [Option<Trouble>; 2],
    /// What adapting can't follow, in words.
    pub adapting: Option<&'static str>,
}

impl Symptoms {
    /// `None` if nothing is wrong.
    pub fn describe(&self, robot: &Robot) -> Option<String> {
        let troubles = self.troubles.iter().flatten().map(|trouble| match trouble {
            Trouble::Grows => "V grows".to_owned(),
            Trouble::Stalls => "V stalls away from the goal".to_owned(),
            Trouble::Chatters(input) => format!("`{}` chatters", robot.inputs[*input].name),
        });
        let surprise =
            self.surprise.then(|| "the measured z keeps leaving the model's bounds".into());
        let all: Vec<_> = troubles.chain(surprise).chain(self.adapting.map(Into::into)).collect();
        (!all.is_empty()).then(|| all.join(", and "))
    }
}

pub struct Watch {
    /// `None` without a model, and with one that adapts.
    residual: Option<ResidualMonitor>,
    outcome: OutcomeMonitor,
    surprise: bool,
    has_model: bool,
    adapting: Option<&'static str>,
    /// The seconds of control without an alarm that the model still owes.
    trial: f64,
}

impl Watch {
    pub fn new(system: &System, residual: Option<ResidualMonitor>, trial: f64) -> Self {
        let (outcome, has_model) = (OutcomeMonitor::new(system), residual.is_some());
        Self { residual, outcome, surprise: false, has_model, adapting: None, trial }
    }

    /// The model now adapts, so its adapter's `alarm` takes the place of the checkpoint's bounds.
    pub fn adapted(&mut self, alarm: Option<&'static str>) {
        (self.residual, self.surprise, self.has_model, self.adapting) = (None, false, true, alarm);
    }

    /// Half a minute, or for a slow system long enough to see several stalls.
    pub fn default_trial(system: &System) -> f64 {
        (5.0 * OutcomeMonitor::patience(system)).max(30.0)
    }

    pub fn step(&mut self, step: &Observed) {
        let elapsed = self.outcome.take(step);
        if !self.alarm() {
            self.trial -= elapsed;
        }
    }

    pub fn sample(&mut self, sample: &Sample) {
        self.surprise = self.residual.as_mut().is_some_and(|monitor| monitor.take(sample));
    }

    pub fn symptoms(&self) -> Symptoms {
        let troubles = self.outcome.troubles();
        Symptoms { surprise: self.surprise, troubles, adapting: self.adapting }
    }

    /// The alarm is about a model. A nominal controller that sags is why there is a first retrain:
    /// it has nothing to roll back to, and no older data to leave out.
    pub fn alarm(&self) -> bool {
        self.has_model && self.symptoms() != Symptoms::default()
    }

    /// Whether an alarm would still be the model's fault, and not that of a plant that has changed.
    pub fn is_on_trial(&self) -> bool {
        self.trial > 0.0
    }
}
