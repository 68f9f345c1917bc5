//! The gate that a model must pass before it replaces a running one.

use super::checks::Implausible;
use super::confidence::Confidence;
use super::rehearsal::Mishap;
use super::{Scorer, Scores};
use crate::data::{Recording, is_held_out};
use crate::error::{Result, ensure, failures};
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
/// A joint's error may be this share of its efforts, or else half of the URDF's error.
const UNEXPLAINED: f64 = 0.2;
/// The least share of states at which a model of the decay must be sure to lower V.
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

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Shortfall {
    #[error(
        "it predicts no better than the nominal model (RMSE {rmse:.4} against {nominal:.4}, in {row})"
    )]
    NoBetter { rmse: f64, nominal: f64, row: String },
    #[error(
        "it predicts worse than the running model (RMSE {rmse:.4} against {running:.4}, in {row})"
    )]
    Worse { rmse: f64, running: f64, row: String },
    #[error(
        "no term explains {row} (RMSE {rmse:.4}): that motor was off, or its sign is wrong, or the arm \
         was pushed or blocked"
    )]
    Unexplained { rmse: f64, row: String },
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
#[derive(Debug, Clone)]
pub struct Validation {
    pub candidate: Scores,
    pub running: Option<Scores>,
    /// For each of their rows: what it is, and the most error that it may have.
    pub rows: Vec<(String, f64)>,
    /// The β of the coverage.
    pub beta: f64,
    /// The share of the labels that lie within the candidate's bounds, whatever β is.
    pub within_bounds: f64,
    /// For a model of the decay: its own, and the running model's.
    confidence: Option<(Confidence, Option<Confidence>)>,
}

impl Validation {
    /// The recording gives `labels` labels. Of the two models, the first has not seen the held-out
    /// ones, and the second is the one that would run. `around` are states of the data, for a model of the
    /// decay. `None` if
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
            (Scorer::with_labelling(system, Some(model), labelling), Scores::default())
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
                candidate.1.add(scored, beta);
                covered += u32::from(scored.is_covered);
            }
            if let Some((scorer, score)) = &mut rival {
                scorer.push(event, || is_wanted).inspect(|scored| score.add(scored, beta));
            }
        })?;
        let count = candidate.1.decay.count;
        if count == 0 {
            return Ok(None);
        }
        let confidence = |model| Confidence::of(system, model, around);
        let both =
            |_| -> Result<_> { Ok((confidence(model)?, running.map(confidence).transpose()?)) };
        let (robot, none) = (&system.robot, f64::INFINITY);
        let rows = match (&system.arm, model.decay()) {
            (_, Some(_)) => vec![("the rate of V".into(), none)],
            (None, _) => {
                robot.states.iter().map(|it| (format!("the rate of `{}`", it.name), none)).collect()
            }
            (Some(arm), _) => {
                let joints = robot.inputs.iter().zip(&arm.ratings);
                joints
                    .map(|(it, rating)| (format!("`{}`", it.name), UNEXPLAINED * rating.scale))
                    .collect()
            }
        };
        Ok(Some(Self {
            candidate: candidate.1,
            running: rival.map(|rival| rival.1).filter(|scores| scores.decay.count > 0),
            rows,
            beta,
            within_bounds: f64::from(covered) / count as f64,
            confidence: model.decay().map(both).transpose()?,
        }))
    }

    /// Fails, with the figures, if the candidate should not run.
    pub fn approve(&self) -> Result<(), Objection> {
        let (own, name) = (self.candidate.rows(), |row: usize| self.rows[row].0.clone());
        let (ratio, row) = self.candidate.over(|_, score| score.nominal_rmse());
        let (rmse, nominal) = (own[row].rmse(), own[row].nominal_rmse());
        ensure!(ratio < 1.0, Shortfall::NoBetter { rmse, nominal, row: name(row) });
        for (row, (score, (_, most))) in own.iter().zip(&self.rows).enumerate() {
            let rmse = score.rmse();
            let is_explained = rmse <= most.max(score.nominal_rmse() / 2.0);
            ensure!(is_explained, Shortfall::Unexplained { rmse, row: name(row) });
        }
        if let Some(running) = &self.running {
            // A model of the decay has only that to compare by.
            let (candidate, running) = match running.rows().len() == own.len() {
                true => (self.candidate.clone(), running.rows()),
                false => (
                    Scores { decay: self.candidate.decay, ..Scores::default() },
                    std::slice::from_ref(&running.decay),
                ),
            };
            let (ratio, row) = candidate
                .over(|row, own| MARGIN * running[row].rmse() + SLACK * own.nominal_rmse());
            let (rmse, name) = (
                candidate.rows()[row].rmse(),
                if running.len() == own.len() { name(row) } else { "the rate of V".into() },
            );
            ensure!(
                ratio <= 1.0,
                Shortfall::Worse { rmse, running: running[row].rmse(), row: name }
            );
        }
        let coverage = self.within_bounds;
        ensure!(coverage >= COVERAGE, Shortfall::Coverage { coverage, needed: COVERAGE });

        let Some((Confidence { sure, doubt }, before)) = self.confidence else { return Ok(()) };
        ensure!(sure >= SURE, Shortfall::Unsure { sure });
        let is_good = |running: &Scores| running.decay.rmse() <= 2.0 * rmse + SLACK * nominal;
        if let Some(before) = before.filter(|_| self.running.as_ref().is_some_and(is_good)) {
            let running_doubt = before.doubt;
            ensure!(
                doubt <= DOUBT * running_doubt.max(0.3),
                Shortfall::Doubt { doubt, running_doubt }
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learn::Comparison;

    fn score(error: f64, deviation: f64) -> Scores {
        let mut score = Scores::default();
        score.decay.add(&Comparison { z: 10.0, mean: 10.0 - error, deviation }, 2.0);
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
                within_bounds: candidate.decay.coverage(),
                confidence: Some((
                    Confidence { sure, doubt },
                    running.as_ref().map(|_| Confidence { sure: 1.0, doubt: 0.1 }),
                )),
                candidate,
                running,
                rows: vec![("z".into(), f64::INFINITY)],
                beta: 2.0,
            };
            match (validation.approve(), objection) {
                (Ok(()), None) => {}
                (Err(error), Some(words)) if error.to_string().contains(words) => {}
                other => panic!("{other:?}"),
            }
        }
    }
}
