//! Sets the labels against the running model's bounds.

use crate::adapt::Cusum;
use crate::data::{Event, seconds};
use crate::learn::Scorer;
use crate::model::Model;
use crate::system::System;

/// A fast controller's labels are compared only this often, in seconds, to bound the cost.
const SPACING: f64 = 0.009;
/// The most seconds that one label counts for, so that a slow controller needs twenty.
const MAX_WEIGHT: f64 = 0.05;

pub struct ResidualMonitor {
    scorer: Scorer,
    /// The last state's time, and the seconds of unbroken states since the last comparison.
    time: Option<i64>,
    elapsed: f64,
    pub cusum: Cusum,
}

impl ResidualMonitor {
    pub fn new(system: &System, model: &Model) -> Self {
        let scorer = Scorer::new(system, model);
        Self { scorer, time: None, elapsed: 0.0, cusum: Cusum::default() }
    }

    pub fn push(&mut self, event: Event) {
        match event {
            Event::State(time, _) => {
                self.elapsed +=
                    self.time.replace(time).map_or(0.0, |last| seconds(time.saturating_sub(last)));
            }
            Event::Cut => self.time = None,
            _ => {}
        }
        if let Some(scored) = self.scorer.push(event, || self.elapsed >= SPACING) {
            self.cusum.add(!scored.is_surprise, std::mem::take(&mut self.elapsed).min(MAX_WEIGHT));
        }
    }
}
