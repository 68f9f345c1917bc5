//! The gate that a model must pass before it replaces a running one.

use super::Score;
use crate::error::{Error, Result};

/// The running model may have been trained on the stretches that the candidate has not seen, so
/// the candidate's error may be this much larger, plus [`SLACK`].
const MARGIN: f64 = 1.1;
/// As a share of the nominal model's error. Between two models this good, a ratio means nothing.
const SLACK: f64 = 0.01;
/// The least coverage at β = 2, where Gaussian errors give 0.95.
const COVERAGE: f64 = 0.8;

/// Scores on stretches of time that were left out of the fit.
#[derive(Debug, Clone, Copy)]
pub struct Validation {
    pub candidate: Score,
    pub running: Option<Score>,
    /// The β of the coverage.
    pub beta: f64,
}

impl Validation {
    /// Fails, with the figures, if the candidate should not run.
    pub fn approve(&self) -> Result<()> {
        let (rmse, nominal, coverage) =
            (self.candidate.rmse(), self.candidate.nominal_rmse(), self.candidate.coverage());
        let running = self.running.map_or(f64::INFINITY, |score| score.rmse());
        let needed = COVERAGE * (self.beta / 2.0).min(1.0);
        let objection = if rmse >= nominal || rmse.is_nan() {
            format!(
                "it predicts no better than the nominal model (RMSE {rmse:.4} against {nominal:.4})"
            )
        } else if rmse > MARGIN * running + SLACK * nominal {
            format!(
                "it predicts worse than the running model (RMSE {rmse:.4} against {running:.4})"
            )
        } else if coverage < needed {
            format!(
                "its bounds cover {:.0} % of the labels, and {:.0} % are needed",
                100.0 * coverage,
                100.0 * needed
            )
        } else {
            return Ok(());
        };
        Err(Error::failed(format!("the new model fails on held-out data: {objection}")))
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
        for (candidate, running, objection) in [
            (score(1.0, 1.0), Some(score(2.0, 1.0)), None),
            (score(0.05, 1.0), Some(score(0.01, 1.0)), None),
            (score(11.0, 9.0), None, Some("nominal model")),
            (score(f64::NAN, 1.0), None, Some("nominal model")),
            (score(2.0, 2.0), Some(score(1.0, 1.0)), Some("running model")),
            (score(1.0, 0.4), None, Some("bounds cover 0 %")),
        ] {
            match (Validation { candidate, running, beta: 2.0 }.approve(), objection) {
                (Ok(()), None) => {}
                (Err(error), Some(words)) if error.to_string().contains(words) => {}
                other => panic!("{other:?}"),
            }
        }
    }
}
