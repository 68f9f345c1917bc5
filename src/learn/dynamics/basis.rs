//! The basis points of the stationary part's base kernels.

use crate::gp::{Nystrom, Profile};
use crate::system::{KernelChoice, System};

/// The most basis points of one base kernel.
pub const MOST_POINTS: usize = 96;
/// The labels that a basis is chosen from.
const CANDIDATES: usize = 400;

/// At most `limit` points, from among the `features` of some `states`.
pub fn basis(
    system: &System,
    states: &[Vec<f64>],
    features: &[usize],
    lengthscales: Vec<f64>,
    limit: usize,
) -> Option<Nystrom> {
    let candidates = states.iter().step_by(states.len().div_ceil(CANDIDATES));
    let is_rough = system.learning.kernel == KernelChoice::Matern52;
    let basis = Nystrom::new(
        if is_rough { Profile::Matern52 } else { Profile::SquaredExponential },
        features.iter().map(|&i| system.robot.states[i].angle).collect(),
        lengthscales,
        candidates.map(|x| features.iter().map(|&i| x[i]).collect()).collect(),
        limit,
    );
    basis.is_valid().then_some(basis)
}
