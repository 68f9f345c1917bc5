//! The gate that a model must pass before it replaces a running one.

use super::checks::Implausible;
use super::confidence::Confidence;
use super::rehearsal::Mishap;
use super::{Score, Scorer};
use crate::data::{Recording, is_held_out};
use crate::error::{Result, failures};
use crate::model::{Labelling, Model};
use crate::system::System;

/// The most labels that are scored.
const MAX_HELD_OUT: usize = 3000;
/// The running model may have been trained on the stretches that the candidate has not seen, so
/// the candidate's error may be this much larger, plus [`SLACK`].
const MARGIN: f64 = 1.1;
/// As a share of the nominal model's error. Between two models this good, a ratio means nothing.
const SLACK: f64 = 0.01;
/// The least coverage at β = 2, where Gaussian errors give 0.95.
const COVERAGE: f64 = 0.8;
/// The least share of states at which a model must be sure to lower V.
const SURE: f64 = 0.4;
/// The most doubt, as a multiple of that of a running model which still predicts well.
const DOUBT: f64 = 3.0;

/// Why a model should not run.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Objection {
    #[error(
        "the data are refused: {fault}. If you know better, add `{}` to `learning.skip_checks`",
        format!("{:?}", fault.check()).to_lowercase()
    )]
    Data { fault: Implausible },
    #[error("{0} samples are too few to validate a model")]
    TooFewSamples(u64),
    #[error("the new model fails on held-out data: {0}")]
    HeldOut(#[from] Shortfall),
    #[error(
        "the new model fails in rehearsal, on plants that the data allow: {0}. If you know better, \
         add `rehearsal` to `learning.skip_checks`"
    )]
    Rehearsal(Mishap),
}

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum Shortfall {
    #[error("it predicts no better than the nominal model (RMSE {rmse:.4} against {nominal:.4})")]
    NoBetter { rmse: f64, nominal: f64 },
    #[error("it predicts worse than the running model (RMSE {rmse:.4} against {running:.4})")]
    Worse { rmse: f64, running: f64 },
    #[error(
        "its bounds cover {:.0} % of the labels, and {:.0} % are needed",
        100.0 * coverage,
        100.0 * needed
    )]
    Coverage { coverage: f64, needed: f64 },
    #[error(
        "it is sure to lower V at only {:.0} % of the states around the data; \
         they may be too few, or of a plant that changed meanwhile",
        100.0 * sure
    )]
    Unsure { sure: f64 },
    #[error(
        "around the data it is far less sure than the running model \
         (βσ is {doubt:.2} times λV, against {running_doubt:.2}), and would chatter"
    )]
    Doubt { doubt: f64, running_doubt: f64 },
}

failures!(Objection);

/// Scores on stretches of time that were left out of the fit.
#[derive(Debug, Clone, Copy)]
pub struct Validation {
    pub candidate: Score,
    pub running: Option<Score>,
    /// The β of the coverage.
    pub beta: f64,
    /// The share of the labels that lie within the candidate's bounds, whatever β is.
    pub within_bounds: f64,
    pub confidence: Confidence,
    pub running_confidence: Option<Confidence>,
}

impl Validation {
    /// The recording gives `labels` labels. Of the two models, the first has not seen the held-out
    /// ones, and the second is the one that would run. `around` are states of the data. `None` if
    /// the labels are too few to hold some out.
    pub fn of(
        system: &System,
        recording: &Recording,
        labels: u64,
        [unseen, model]: [&Model; 2],
        running: Option<&Model>,
        around: &[&[f64]],
    ) -> Result<Option<Self>> {
        let beta = model.beta(system);
        // The running model is scored with its own delay, on labels that are as noisy.
        let window = model.provenance.labelling.window;
        let scorer = |model: &Model| {
            let labelling = Labelling { window, ..model.provenance.labelling };
            (Scorer::with_labelling(system, Some(model), labelling), Score::default())
        };
        let (mut candidate, mut rival) = (scorer(unseen), running.map(scorer));
        let stride = (labels / 5).div_ceil(MAX_HELD_OUT as u64).max(1);
        let (mut index, mut is_wanted, mut covered) = (0, false, 0);
        recording.replay(|event| {
            let next = || {
                is_wanted = is_held_out(index, labels) && index.is_multiple_of(stride);
                index += 1;
                is_wanted
            };
            if let Some(scored) = candidate.0.push(event, next) {
                candidate.1.add(&scored.decay, beta);
                covered += u32::from(scored.is_covered);
            }
            if let Some((scorer, score)) = &mut rival {
                scorer.push(event, || is_wanted).inspect(|scored| score.add(&scored.decay, beta));
            }
        })?;
        if candidate.1.count == 0 {
            return Ok(None);
        }
        let confidence = |model| Confidence::of(system, model, around);
        Ok(Some(Self {
            candidate: candidate.1,
            running: rival.map(|rival| rival.1).filter(|score| score.count > 0),
            beta,
            within_bounds: f64::from(covered) / candidate.1.count as f64,
            confidence: confidence(model)?,
            running_confidence: running.map(confidence).transpose()?,
        }))
    }

    /// Fails, with the figures, if the candidate should not run.
    pub fn approve(&self) -> Result<(), Objection> {
        let (rmse, nominal, coverage) =
            (self.candidate.rmse(), self.candidate.nominal_rmse(), self.within_bounds);
        let running = self.running.map_or(f64::INFINITY, |score| score.rmse());
        let Confidence { sure, doubt } = self.confidence;
        let running_doubt = self.running_confidence.map_or(f64::INFINITY, |running| running.doubt);
        let needed = COVERAGE;
        let running_is_good = running <= 2.0 * rmse + SLACK * nominal;
        Err(Objection::HeldOut(if rmse >= nominal || rmse.is_nan() {
            Shortfall::NoBetter { rmse, nominal }
        } else if rmse > MARGIN * running + SLACK * nominal {
            Shortfall::Worse { rmse, running }
        } else if coverage < needed {
            Shortfall::Coverage { coverage, needed }
        } else if sure < SURE {
            Shortfall::Unsure { sure }
        } else if running_is_good && doubt > DOUBT * running_doubt.max(0.3) {
            Shortfall::Doubt { doubt, running_doubt }
        } else {
            return Ok(());
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learn::Comparison;

    fn score(error: f64, deviation: f64) -> Score {
        let mut score = Score::default();
        score.add(&Comparison { z: 10.0, mean: 10.0 - error, deviation }, 2.0);
        score
    }

    #[test]
    fn each_objection_is_raised_and_a_good_model_passes() {
        for (candidate, running, (sure, doubt), objection) in [
            (score(1.0, 1.0), Some(score(2.0, 1.0)), (0.9, 0.5), None),
            (score(0.05, 1.0), Some(score(0.01, 1.0)), (0.9, 0.5), None),
            (score(11.0, 9.0), None, (0.9, 0.5), Some("nominal model")),
            (score(f64::NAN, 1.0), None, (0.9, 0.5), Some("nominal model")),
            (
                score(2.0, 2.0),
                Some(score(1.0, 1.0)),
                (0.9, 0.5),
                Some("worse than the running model"),
            ),
            (score(1.0, 0.4), None, (0.9, 0.5), Some("bounds cover 0 %")),
            (score(1.0, 1.0), Some(score(1.0, 1.0)), (0.3, 0.5), Some("only 30 %")),
            (score(1.0, 1.0), Some(score(1.0, 1.0)), (0.9, 2.0), Some("would chatter")),
            // After the plant has changed, the running model is sure and wrong.
            (score(1.0, 1.0), Some(score(5.0, 1.0)), (0.9, 2.0), None),
        ] {
            let validation = Validation {
                candidate,
                running,
                beta: 2.0,
                within_bounds: candidate.coverage(),
                confidence: Confidence { sure, doubt },
                running_confidence: running.map(|_| Confidence { sure: 1.0, doubt: 0.1 }),
            };
            match (validation.approve(), objection) {
                (Ok(()), None) => {}
                (Err(error), Some(words)) if error.to_string().contains(words) => {}
                other => panic!("{other:?}"),
            }
        }
    }
}
