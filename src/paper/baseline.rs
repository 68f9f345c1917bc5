//! The GP of GP-CLF-QP, which regresses the labels on the state alone.

use super::Labelled;
use super::regression::Regression;
use crate::error::{Result, require};
use crate::model::{Model, Residual};

/// The labels that it is fitted on, and its basis. It need not be as sharp as the full GP.
const FIT_LABELS: usize = 150;
const POINTS: usize = 64;

pub fn add_baseline(labelled: &Labelled, model: &mut Model) -> Result<()> {
    let Residual::Decay(decay) = &mut model.residual else { return Ok(()) };
    let fitted = labelled.selection.subset(FIT_LABELS, false);
    let regression = Regression::fit(labelled.system, 1, &fitted, &mut |_| ())?;
    let posterior = labelled.condition(regression, Some(POINTS), &mut |_| ())?.posterior(true)?;
    require!(
        posterior.is_finite(),
        "the GP of `gp-qp` is not finite; check the data for huge values"
    );
    decay.drift = posterior;
    Ok(())
}
