//! How well one model predicts a recording's labels.

use std::f64::consts::TAU;

use super::Trace;
use crate::learn::{Comparison, Score};

/// The coverage is counted at each multiple of `STEP` up to `STEPS` times that.
const STEP: f64 = 0.1;
const STEPS: usize = 40;

#[derive(Debug, Clone, Default)]
pub struct Accuracy {
    pub beta: f64,
    pub score: Score,
    pub calibration: Calibration,
    pub z: Trace,
    pub mean: Trace,
    /// z − μ
    pub error: Trace,
    /// βσ, noise included.
    pub bound: Trace,
    /// z − μ, where it lies outside the bound.
    pub misses: Trace,
}

impl Accuracy {
    pub(super) fn add(&mut self, time: f64, comparison: &Comparison) {
        let error = comparison.z - comparison.mean;
        self.score.add(comparison, self.beta);
        self.calibration.add(error, comparison.deviation);
        self.z.push(time, comparison.z);
        self.mean.push(time, comparison.mean);
        self.error.push(time, error);
        self.bound.push(time, self.beta * comparison.deviation);
        if !comparison.covered(self.beta) {
            self.misses.push(time, error);
        }
    }

    pub(super) fn cut(&mut self) {
        [&mut self.z, &mut self.mean, &mut self.error].into_iter().for_each(Trace::cut);
    }
}

/// The coverage that each β would give.
#[derive(Debug, Clone)]
pub struct Calibration {
    /// By the first step that covers the error. The last counts the errors that none covers.
    counts: [u64; STEPS + 2],
}

impl Default for Calibration {
    fn default() -> Self {
        Self { counts: [0; STEPS + 2] }
    }
}

impl Calibration {
    pub fn add(&mut self, error: f64, deviation: f64) {
        let step = (error.abs() / deviation / STEP).ceil().min(STEPS as f64 + 1.0);
        self.counts[step as usize] += 1;
    }

    /// [β, the percentage of errors within βσ].
    pub fn curve(&self) -> Vec<[f64; 2]> {
        let total = self.counts.iter().sum::<u64>() as f64;
        cumulative(|step| self.counts[step] as f64 / total)
    }

    /// The curve of Gaussian errors whose σ is right, by the midpoint rule.
    pub fn ideal() -> Vec<[f64; 2]> {
        cumulative(|step| {
            let middle = STEP * (step as f64 - 0.5);
            if step == 0 { 0.0 } else { 2.0 * STEP * (-middle * middle / 2.0).exp() / TAU.sqrt() }
        })
    }
}

fn cumulative(share: impl Fn(usize) -> f64) -> Vec<[f64; 2]> {
    let mut sum = 0.0;
    let point = |step: usize| {
        sum += share(step);
        [STEP * step as f64, 100.0 * sum]
    };
    (0..=STEPS).map(point).collect()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn gaussian_errors_follow_the_normal_table() {
        let (mut calibration, mut rng) = (Calibration::default(), Pcg64::seed_from_u64(0));
        for _ in 0..100_000 {
            calibration.add(3.0 * rng.sample::<f64, _>(StandardNormal), 3.0);
        }
        for (step, table) in [(0, 0.0), (10, 68.27), (20, 95.45), (30, 99.73)] {
            assert!((Calibration::ideal()[step][1] - table).abs() < 0.03);
            // Three standard errors of a share of 100,000.
            assert!((calibration.curve()[step][1] - table).abs() < 0.45);
        }
    }
}
