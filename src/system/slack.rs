//! Format 2's default price of the slack.

use crate::robot::Input;
use crate::task::{Feedback, Task};

/// By default, format 2 enforces the decay once the feedback asks for this share of the inputs'
/// ranges. Nearer the reference the slack is cheap, and noise can't make the cone chatter.
const ENFORCED: f64 = 0.1;

/// For an arm, whose cost is on its accelerations. The decay is then enforced from errors of about
/// a milliradian on, and below that the velocities' noise can't make the cone chatter.
pub const ARM_WEIGHT: f64 = 10.0;

/// The cone moves the input by half of what it would take, where p·bᵀR⁻¹b = 1 for b = L_gV. Under
/// the feedback u = −Ke, b is −2 times its weights times u. `None` if no input has a limit.
pub fn default_weight(feedback: &Feedback, inputs: &[Input], weights: &[f64]) -> Option<f64> {
    let part = |((input, own), weight): ((&Input, &f64), &f64)| {
        Some((2.0 * own * ENFORCED * input.scale()?).powi(2) / weight)
    };
    let parts: Vec<_> =
        inputs.iter().zip(&feedback.weights).zip(weights).filter_map(part).collect();
    Some(parts.len() as f64 / parts.iter().sum::<f64>()).filter(|p| p.is_finite() && *p > 0.0)
}

/// The cone moves the input by p·d·R⁻¹·L_gV, which is a multiple of the smooth feedback. So a large
/// slack d is a large gain, and with a delay that gain would oscillate.
#[derive(Debug, Clone, Copy)]
pub struct GainMargin {
    /// Of the smooth feedback, per second.
    crossover: f64,
    /// That multiple over p·d.
    factor: f64,
}

impl GainMargin {
    /// The phase, in radians, that the latency may cost at the crossover.
    const PHASE: f64 = 0.5;
    /// What the cone may add to a feedback that has no margin to spare.
    const LEAST: f64 = 0.1;

    pub fn new(feedback: &Feedback, task: &Task) -> Self {
        let ratios = feedback
            .weights
            .iter()
            .zip(&task.given.input_weights)
            .map(|(own, weight)| own / weight);
        Self {
            crossover: feedback.crossover(&task.linear.b),
            factor: 2.0 * ratios.fold(0.0, f64::max),
        }
    }

    /// For an arm, whose feedback asks for the acceleration −2wė, and whose cone for −6p·d·ė more.
    pub fn of_bandwidths(bandwidths: &[f64]) -> Self {
        let fastest = bandwidths.iter().copied().fold(0.0, f64::max);
        let slowest = bandwidths.iter().copied().fold(fastest, f64::min);
        Self { crossover: 2.0 * fastest, factor: 3.0 / slowest }
    }

    /// The most gain on an arm's velocities that [`limit`](Self::limit) lets the cone add.
    #[inline]
    pub fn cone_gain(bandwidth: f64, latency: f64) -> f64 {
        (Self::PHASE / latency - 2.0 * bandwidth).max(2.0 * bandwidth * Self::LEAST)
    }

    /// Says so, if the smooth feedback alone would be near oscillation under `latency`.
    pub fn warning(self, latency: f64, cure: &str) -> Option<String> {
        (self.crossover * latency > 2.0 * Self::PHASE).then(|| {
            format!(
                "clf: its feedback is too stiff for a latency of {:.1} ms (the delay, the lag and half a period), \
                 and may oscillate: it bears about {:.1} ms. {cure}",
                1e3 * latency,
                1e3 * 2.0 * Self::PHASE / self.crossover
            )
        })
    }

    /// The slack weight for a cone that the centre misses by `excess`.
    #[inline]
    pub fn limit(self, slack_weight: f64, excess: f64, latency: f64) -> f64 {
        let spare = (Self::PHASE / (self.crossover * latency) - 1.0).max(Self::LEAST);
        slack_weight / (1.0 + slack_weight * self.factor * excess.max(0.0) / spare)
    }
}
