//! What the filter must know about each row besides its label: its noise, and whether it is at rest.

use nalgebra::DVector;

use super::freedom::Freedom;
use super::label::Channel;
use crate::model::dynamics::RateNoise;
use crate::robot::State;

/// The error that no term describes, as shares of what the inputs can give: at least, at most, and
/// at first without training.
const LEAST: f64 = 1e-3;
const MOST: f64 = 0.03;
const UNTRAINED: f64 = 0.01;
/// Per second, how fast the logarithm of that variance follows the innovations; and the most that
/// one squared innovation counts for.
const FOLLOWING: f64 = 2.0;
const CLIP: f64 = 4.0;
/// After training it rises only at this share of that, so that pushes do not pass for noise.
const RISING: f64 = 0.25;
/// The openness when that variance is at its most.
const OPEN: f64 = 0.2;
/// The least that a stuck joint's label counts for in that.
const STILL: f64 = 0.3;
/// A row is excited if its features change by enough to show at so many deviations.
const EXCITED: f64 = 3.0;

#[derive(Debug, Clone)]
pub struct RowNoise {
    /// Of the state's rate, from training.
    pub trained: RateNoise,
    /// The variance beyond that, in the row's unit.
    pub extra: f64,
    /// The range of `extra`, and how far a swing has raised its top.
    range: [f64; 2],
    raised: f64,
    is_trained: bool,
    /// The features of the last label that was excited.
    last: Option<DVector<f64>>,
}

impl RowNoise {
    pub fn new(channel: &Channel, trained: RateNoise, is_trained: bool) -> Self {
        let extra = (channel.scale * if is_trained { LEAST } else { UNTRAINED }).powi(2);
        let range = [LEAST, MOST].map(|share| (share * channel.scale).powi(2));
        Self { trained, extra, range, raised: range[1], is_trained, last: None }
    }

    /// Takes an innovation over its deviation. Only the share `sliding` of its variance is not stiction's.
    pub fn follow(&mut self, innovation: f64, sliding: f64, seconds: f64) {
        let excess = sliding.max(STILL) * ((innovation * innovation).min(CLIP) - 1.0);
        let excess = if self.is_trained { excess.min(RISING * excess) } else { excess };
        let factor = (FOLLOWING * seconds.min(0.1) * excess).exp();
        self.extra = (self.extra * factor).clamp(self.range[0], self.raised);
    }

    pub fn least(&self) -> f64 {
        self.range[0]
    }

    /// Without training, the share of its prior that a weight drifts by over the root of a second.
    /// Early data may have been disturbed, so a model that fits badly must not grow sure of itself.
    pub fn openness(&self) -> f64 {
        if self.is_trained { 0.0 } else { OPEN * (self.extra / self.range[1]).min(1.0) }
    }

    /// Adds the variance of a load that swings too fast to be followed.
    pub fn allow(&mut self, variance: f64) {
        self.extra += variance;
        self.raised = self.raised.max(2.0 * self.extra);
    }

    /// Returns whether `features` have changed by enough to show in a label of this variance. If not,
    /// it puts back those that last did. The filter then learns one constant load and nothing else,
    /// however long the noise goes on.
    pub fn excite(
        &mut self,
        features: &mut DVector<f64>,
        freedoms: &[Freedom],
        variance: f64,
    ) -> bool {
        let effect = |last: &DVector<f64>| -> f64 {
            let changes = features.iter().zip(last).zip(freedoms);
            changes.map(|((now, last), it)| ((now - last) * it.notable).powi(2)).sum()
        };
        match self.last.as_ref().filter(|last| effect(last) <= EXCITED * EXCITED * variance) {
            Some(last) => {
                features.copy_from(last);
                false
            }
            None => {
                self.last = Some(features.clone());
                true
            }
        }
    }
}

/// A sensor's noise with no model: from third differences, in which hardly any motion is left.
#[derive(Debug, Clone, Default)]
pub struct Roughness {
    pub variance: f64,
    last: f64,
    changes: [f64; 2],
    /// The readings since the last gap, and the differences in `variance`.
    unbroken: u32,
    count: f64,
}

impl Roughness {
    pub fn cut(&mut self) {
        self.unbroken = 0;
    }

    /// `least` is a deviation too small to matter.
    pub fn take(&mut self, variable: &State, reading: f64, least: f64) {
        /// The variance of the third difference of white noise.
        const GAIN: f64 = 20.0;
        /// The differences that are averaged, and those before a bad reading can be told.
        const COUNTS: [f64; 2] = [200.0, 10.0];
        let change = variable.nearest(reading, self.last) - self.last;
        let square = (change - 2.0 * self.changes[1] + self.changes[0]).powi(2) / GAIN;
        (self.last, self.changes) = (reading, [self.changes[1], change]);
        self.unbroken = self.unbroken.saturating_add(1);
        if self.unbroken > 3 && square < 1e50 {
            self.count = (self.count + 1.0).min(COUNTS[0]);
            let is_early = self.count <= COUNTS[1];
            let most = if is_early { square } else { 16.0 * self.variance + least * least };
            self.variance += (square.min(most) - self.variance) / self.count;
        }
    }
}
