//! Sets the measured z against the running model's bounds, with Page's CUSUM test.

use crate::data::{Sample, seconds};
use crate::learn::Scorer;
use crate::model::Model;
use crate::system::System;

/// The seconds by which the time outside the bounds must exceed the time within them.
const EVIDENCE: f64 = 1.0;
/// A fast controller's labels are compared only this often, in seconds, to bound the cost.
const SPACING: f64 = 0.009;
/// The most seconds that one label counts for, so that a slow controller needs twenty.
const MAX_WEIGHT: f64 = 0.05;

pub struct ResidualMonitor {
    scorer: Scorer,
    /// Seconds of samples since the last comparison.
    elapsed: f64,
    cusum: Cusum,
}

impl ResidualMonitor {
    pub fn new(system: &System, model: &Model) -> Self {
        Self { scorer: Scorer::new(system, model), elapsed: 0.0, cusum: Cusum::default() }
    }

    /// Returns whether the alarm is on.
    pub fn take(&mut self, sample: &Sample) -> bool {
        self.elapsed += seconds(sample.next_time - sample.time);
        if let Some(scored) = self.scorer.push_sample(sample, || self.elapsed >= SPACING) {
            let within = !scored.is_surprise;
            self.cusum.add(within, std::mem::take(&mut self.elapsed).min(MAX_WEIGHT));
        }
        self.cusum.alarm
    }
}

/// A cumulative sum. A push or a late state adds a little, which good labels take away again.
#[derive(Debug, Default)]
pub struct Cusum {
    excess: f64,
    pub alarm: bool,
}

impl Cusum {
    pub fn add(&mut self, within: bool, weight: f64) {
        self.excess = (self.excess + if within { -weight } else { weight }).clamp(0.0, EVIDENCE);
        self.alarm = self.excess == EVIDENCE || (self.alarm && self.excess > 0.0);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn chance_and_pushes_raise_no_alarm_and_a_change_does() {
        let (mut cusum, mut rng) = (Cusum::default(), rand_pcg::Pcg64::seed_from_u64(1));
        // An hour at 100 Hz, with the least coverage that validation allows, and long pushes.
        for number in 0..360_000 {
            let pushed = number % 1000 < 50;
            cusum.add(!pushed && rng.random_bool(0.8), 0.01);
            assert!(!cusum.alarm);
        }
        (0..200).for_each(|_| cusum.add(rng.random_bool(0.1), 0.01));
        assert!(cusum.alarm);
        (0..50).for_each(|_| cusum.add(true, 0.01));
        assert!(cusum.alarm);
        (0..51).for_each(|_| cusum.add(true, 0.01));
        assert!(!cusum.alarm);
    }
}
