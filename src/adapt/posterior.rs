//! The posterior that the controller gets: the checkpoint's, plus the change and its doubt.

use nalgebra::DMatrix;

use super::belief::Belief;
use super::freedom::Freedom;
use crate::gp::WeightPosterior;

/// The relative variance that is added, so that rounding can't make the sum indefinite.
const JITTER: f64 = 1e-10;

#[derive(Debug)]
pub struct Checkpoint {
    pub posterior: WeightPosterior,
    /// The covariance is the sum of the products of the factor's rows, and row i holds only the
    /// weights up to i. So a change in the leading weights alters only the leading rows. This is
    /// their sum.
    leading: DMatrix<f64>,
}

impl Checkpoint {
    pub fn new(posterior: &WeightPosterior, freedoms: &[Freedom]) -> Self {
        let size = freedoms.iter().map(|freedom| freedom.weight + 1).max().unwrap_or(0);
        let root = posterior.root().view((0, 0), (size, size)).into_owned();
        Self { posterior: posterior.clone(), leading: root.tr_mul(&root) }
    }

    /// `None` if it is not finite.
    pub fn plus(&self, belief: &Belief, freedoms: &[Freedom]) -> Option<WeightPosterior> {
        let (mut posterior, mut covariance) = (self.posterior.clone(), self.leading.clone());
        for (a, first) in freedoms.iter().enumerate() {
            posterior.mean[first.weight] += belief.mean[a];
            for (b, second) in freedoms.iter().enumerate() {
                covariance[(second.weight, first.weight)] += belief.covariance[(b, a)];
            }
        }
        covariance.set_diagonal(&(covariance.diagonal() * (1.0 + JITTER)));
        let leading = WeightPosterior::factorise(covariance)?;
        posterior.factor[..leading.len()].copy_from_slice(&leading);
        posterior.is_finite().then_some(posterior)
    }
}
