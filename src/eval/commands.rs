//! The commands of one controller over a recording.

use std::collections::BTreeMap;

use super::Trace;
use crate::control::{Certified, Step};

/// One stream of commands, recorded or replayed.
#[derive(Debug, Clone, Default)]
pub struct Commands {
    /// For each input.
    pub traces: Vec<Trace>,
    /// Σ|uₖ₊₁ − uₖ|, within each stretch.
    pub chatter: f64,
    /// Empty at the start of a stretch.
    last: Vec<f64>,
}

impl Commands {
    pub(super) fn new(inputs: usize) -> Self {
        Self { traces: vec![Trace::default(); inputs], chatter: 0.0, last: Vec::new() }
    }

    pub(super) fn add(&mut self, time: f64, command: &[f64]) {
        self.chatter += self.last.iter().zip(command).map(|(a, b)| (a - b).abs()).sum::<f64>();
        self.traces.iter_mut().zip(command).for_each(|(trace, &u)| trace.push(time, u));
        command.clone_into(&mut self.last);
    }

    pub(super) fn cut(&mut self) {
        self.traces.iter_mut().for_each(Trace::cut);
        self.last.clear();
    }
}

/// What a controller would have sent, against what was recorded.
#[derive(Debug, Clone, Default)]
pub struct Replayed {
    pub commands: Commands,
    /// For each input, the largest size of the difference from the recorded command.
    pub max_difference: Vec<f64>,
    /// The steps that gave the safe command, by outcome.
    pub faults: BTreeMap<&'static str, u64>,
    /// The steps within the model's certified set, if a certificate applies.
    pub certified: Option<u64>,
    steps: u64,
    squared_difference: Vec<f64>,
}

impl Replayed {
    pub(super) fn new(inputs: usize) -> Self {
        Self {
            commands: Commands::new(inputs),
            max_difference: vec![0.0; inputs],
            squared_difference: vec![0.0; inputs],
            ..Self::default()
        }
    }

    pub(super) fn add(&mut self, time: f64, step: &Step, recorded: &[f64]) {
        self.commands.add(time, &step.command);
        for (i, (sent, recorded)) in step.command.iter().zip(recorded).enumerate() {
            self.max_difference[i] = self.max_difference[i].max((sent - recorded).abs());
            self.squared_difference[i] += (sent - recorded).powi(2);
        }
        self.steps += 1;
        if step.outcome.is_fault() {
            *self.faults.entry(step.outcome.name()).or_default() += 1;
        }
        if step.certificate != Certified::None {
            *self.certified.get_or_insert(0) += u64::from(step.certificate == Certified::Inside);
        }
    }

    /// For each input, the root mean square of the difference from the recorded command.
    pub fn rms_difference(&self) -> Vec<f64> {
        self.squared_difference.iter().map(|sum| (sum / self.steps as f64).sqrt()).collect()
    }
}
