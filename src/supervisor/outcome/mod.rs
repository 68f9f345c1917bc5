//! Judges the closed loop by what it does, whatever a model's σ says.

mod chatter;
mod progress;
#[cfg(test)]
mod tests;
mod tolerance;

use crate::data::seconds;
use crate::robot::Robot;
use crate::system::System;
use chatter::Chatter;
use progress::Progress;

/// A step without a fault.
#[derive(Clone, Copy)]
pub struct Observed<'a> {
    pub v: f64,
    pub state: &'a [f64],
    pub reference: &'a [f64],
    pub command: &'a [f64],
    /// The amplitude on each input.
    pub dither: &'a [f64],
    /// The λ that the controller asks for.
    pub decay_rate: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trouble {
    Grows,
    Stalls,
    /// With the index of the input.
    Chatters(usize),
}

impl Trouble {
    pub fn describe(self, robot: &Robot) -> String {
        match self {
            Self::Grows => "V grows".into(),
            Self::Stalls => "V stalls away from the goal".into(),
            Self::Chatters(input) => format!("`{}` chatters", robot.inputs[input].name),
        }
    }
}

pub struct OutcomeMonitor {
    period: f64,
    last_time: Option<i64>,
    progress: Progress,
    chatter: Vec<Chatter>,
}

impl OutcomeMonitor {
    pub fn new(system: &System) -> Self {
        let period = system.period();
        let chatter = system.robot.inputs.iter().map(|input| Chatter::new(input, period)).collect();
        Self { period, last_time: None, progress: Progress::new(system), chatter }
    }

    /// About the seconds that it takes to see a stall under the system file's settings.
    pub fn patience(system: &System) -> f64 {
        Progress::new(system).patience(system.controller.decay_rate)
    }

    /// `time` is in nanoseconds. Returns the seconds of control that the step stands for.
    pub fn take(&mut self, time: i64, step: &Observed) -> f64 {
        let gap = self.last_time.replace(time).map(|last| seconds(time.saturating_sub(last)));
        let gap = gap.filter(|gap| *gap >= 0.0).unwrap_or(f64::INFINITY);
        // The time of a fault is not the controller's to answer for.
        let elapsed = gap.min(2.0 * self.period);
        self.progress.take(step, gap, elapsed);
        for (j, chatter) in self.chatter.iter_mut().enumerate() {
            chatter.take(step.command[j], step.dither[j], elapsed);
        }
        elapsed
    }

    /// What is wrong with V, and then with the command.
    pub fn troubles(&self) -> [Option<Trouble>; 2] {
        let input = self.chatter.iter().position(|chatter| chatter.is_on);
        [self.progress.trouble, input.map(Trouble::Chatters)]
    }
}
