//! The GP of GP-CLF-SOCP, which regresses the labels on the state and is affine in the inputs.

use super::Labelled;
use super::regression::{DEFAULT_MAX_POINTS, Regression};
use crate::data::Label;
use crate::error::Result;
use crate::model::{DecayModel, Encoding, Model, Residual, support};

/// The labels that hyperparameters are fitted on. The fit's cost is cubic in this.
const FIT_LABELS: usize = 800;
/// The same for an exact GP. As in the paper it is fitted on all labels, held out or not.
const EXACT_FIT_LABELS: usize = 1500;

pub struct Fitted {
    pub model: Model,
    /// The same without the held-out labels.
    pub unseen: Model,
    /// Those that the hyperparameters were fitted on.
    pub labels: Vec<Label>,
    /// Of those labels; `None` if the hyperparameters were given.
    pub log_likelihood: Option<f64>,
    /// The most points that the basis could have, unless the GP is exact.
    pub basis_limit: Option<usize>,
}

/// The same recording always gives the same model.
pub fn fit(labelled: &Labelled, progress: &mut dyn FnMut(&str, f64)) -> Result<Fitted> {
    let Labelled { system, selection, provenance, .. } = labelled;
    let max_points = system.learning.max_points;
    let exact = Regression::is_exact(provenance.samples, max_points);
    let labels = selection.subset(if exact { EXACT_FIT_LABELS } else { FIT_LABELS }, exact);
    let outputs = 1 + system.robot.inputs.len();
    let regression =
        Regression::fit(system, outputs, &labels, &mut |share| progress("fitting", share))?;
    let log_likelihood = regression.log_likelihood;
    let conditioned =
        labelled.condition(regression, max_points, &mut |share| progress("conditioning", share))?;

    let candidates = selection.candidates();
    let support = support::spread(&candidates.iter().map(|label| &label.x).collect::<Vec<_>>());
    let model = |with_held_out| {
        let posterior = conditioned.posterior(with_held_out)?;
        let (encoding, drift) = (Encoding::of(system), posterior.prior_of_drift());
        let decay = DecayModel { encoding, posterior, drift, support: support.clone() };
        Model::new(system, Residual::Decay(Box::new(decay)), *provenance)
    };
    let basis_limit = (!exact).then(|| max_points.unwrap_or(DEFAULT_MAX_POINTS));
    Ok(Fitted { model: model(true)?, unseen: model(false)?, labels, log_likelihood, basis_limit })
}
