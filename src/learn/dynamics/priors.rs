//! The priors of the weights, and their fit by marginal likelihood. Each starts at a size that the
//! nominal robot sets, and each kind of term says how the evidence may change that.

use crate::gp::WeightPosterior;

/// How many weights the first size counts for against the evidence: of a kind, and of one term.
const CONFIDENCE: [f64; 2] = [2.0, 3.0];
/// The least and the most factor on the deviations of a kind that the evidence scales.
const SCALES: [f64; 2] = [1e-3, 10.0];
/// Below this factor, a kind is left out.
const IDLE: f64 = 0.02;

/// A kind is given by its first weight.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scaling {
    /// As viscous friction is, whose slope would else be carried far beyond the data.
    Fixed,
    /// It may widen, on its own and with any kind that it has, which gives it the heavy tails of a
    /// Student's t. It never narrows: the data can't vouch for states that they did not visit.
    Widened(Option<usize>),
    /// One scale for its whole kind, so that a robot pays only for what it has.
    Scaled(usize),
}

#[derive(Debug, Clone, Copy)]
pub struct Prior {
    first: f64,
    pub scaling: Scaling,
    /// The factors on its variance: its kind's, and its own.
    shared: f64,
    own: f64,
}

impl Prior {
    pub fn new(first: f64, scaling: Scaling) -> Self {
        Self { first, scaling, shared: 1.0, own: 1.0 }
    }

    pub fn deviation(&self) -> f64 {
        self.first * (self.shared * self.own).sqrt()
    }

    /// Whether the evidence has all but switched its kind off.
    pub fn is_idle(&self) -> bool {
        self.shared.sqrt() < IDLE
    }
}

/// One step towards the most evidence, under a `posterior` of the weights less their `centre`: of
/// expectation–maximisation for those that widen, and of MacKay's update for those that are scaled.
pub fn update(priors: &mut [Prior], centre: &[f64], posterior: &WeightPosterior) {
    let [of_kind, of_term] = CONFIDENCE;
    let mut sums = vec![[0.0; 2]; priors.len()];
    for (k, (prior, variance)) in priors.iter_mut().zip(posterior.variances()).enumerate() {
        let [square, variance] =
            [(centre[k] + posterior.mean[k]).powi(2), variance].map(|it| it / prior.first.powi(2));
        match prior.scaling {
            Scaling::Fixed => {}
            Scaling::Widened(kind) => {
                let moment = square + variance;
                prior.own = ((of_term + moment / prior.shared) / (of_term + 1.0)).max(1.0);
                if let Some(kind) = kind {
                    sums[kind] = [sums[kind][0] + moment / prior.own, sums[kind][1] + 1.0];
                }
            }
            Scaling::Scaled(kind) => {
                sums[kind] =
                    [sums[kind][0] + square, sums[kind][1] + 1.0 - variance / prior.shared];
            }
        }
    }
    for prior in priors {
        prior.shared = match prior.scaling {
            Scaling::Widened(Some(kind)) => {
                ((of_kind + sums[kind][0]) / (of_kind + sums[kind][1])).max(1.0)
            }
            Scaling::Scaled(kind) => (sums[kind][0] / sums[kind][1].max(1e-9))
                .max(SCALES[0].powi(2))
                .min(SCALES[1].powi(2)),
            _ => 1.0,
        };
    }
}
