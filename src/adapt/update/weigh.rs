//! What a label is worth: each row's noise, what it excites, and how far the weights may have drifted.

use nalgebra::DVector;

use super::{STICTION, Updater};
use crate::adapt::belief::{Evidence, Row};
use crate::adapt::freedom::Freedom;
use crate::adapt::label::Label;
use crate::data::Window;

/// A label is missed beyond so many deviations, plus this share of what the inputs can give.
const MISSED: (f64, f64) = (3.0, 0.01);

impl Updater {
    /// Also returns each row's error over its noise, and whether the label is missed.
    pub(super) fn weigh<'a>(
        &mut self,
        window: &Window,
        label: &Label,
        freedoms: &'a [Freedom],
    ) -> (Evidence<'a>, Vec<f64>, bool) {
        let (duration, count) = (window.duration(), self.channels.len());
        let sensors: Vec<_> = self.noise.iter().map(|noise| noise.trained.sensor).collect();
        let (mut rows, mut errors, mut is_missed) = (Vec::new(), Vec::new(), false);
        let mut drifts = vec![0.0; freedoms.len()];
        for (r, (channel, noise)) in self.channels.iter().zip(&mut self.noise).enumerate() {
            let all = label.features.column(r);
            let mut own = DVector::from_fn(freedoms.len(), |k, _| all[freedoms[k].weight]);
            let slopes = label.sensing.column(r) / duration;
            let readings: f64 = slopes.iter().zip(&sensors).map(|(a, it)| 2.0 * a * a * it).sum();
            let process = noise.trained.process * label.units[r].powi(2);
            self.doubt.coefficients()[..all.len()].copy_from_slice(all.as_slice());
            let doubt = self.doubt.spread([(0, label.missed[r])].into_iter()).covariance[0];
            let stiction = STICTION * label.stiction[r];
            let variance = process + noise.extra + doubt + stiction;

            let change = self.tracker.belief.mean.rows(0, own.len());
            let error = label.values[r] - own.dot(&change);
            errors.push(error / (variance + readings).sqrt());
            // Noise that has grown since training is a fault too.
            let allowed = variance + readings - if self.is_trained { noise.extra } else { 0.0 };
            is_missed |= error.abs() > MISSED.0 * allowed.sqrt() + MISSED.1 * channel.scale;

            // Without training the rest is mostly the model's error, which only learning removes.
            let rest = if self.is_trained { noise.extra + stiction } else { noise.least() };
            let is_excited = noise.excite(&mut own, freedoms, process + readings + rest);
            for (k, freedom) in freedoms.iter().enumerate().filter(|it| own[it.0] != 0.0) {
                if is_excited || freedom.is_offset {
                    let opens = freedom.drift > 0.0 && !freedom.is_offset;
                    let opening = if opens { noise.openness() * freedom.size } else { 0.0 };
                    drifts[k] = (freedom.drift.max(opening).powi(2) * duration).max(drifts[k]);
                }
            }
            let entries = own.iter().copied().chain(slopes.iter().map(|slope| -slope));
            let entries = entries.chain(slopes.iter().copied());
            let features = DVector::from_iterator(own.len() + 2 * count, entries);
            rows.push(Row { features, value: error + own.dot(&change), variance, readings });
        }
        let continues = window.continues;
        (Evidence { freedoms, rows, drifts, sensors, continues, duration }, errors, is_missed)
    }
}
