//! The basis points and the lengthscales of the stationary part's base kernels.

use super::fit::Fit;
use crate::gp::{Nystrom, Profile};
use crate::model::dynamics::Component;
use crate::system::{KernelChoice, System};

/// The most basis points of one base kernel.
pub const MOST_POINTS: usize = 96;
/// The labels that a basis is chosen from.
const CANDIDATES: usize = 400;
/// Lengthscales are shortened by this factor, at most this many times.
const SHORTER: f64 = 0.75;
const TIMES: usize = 3;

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

/// Shortens the lengthscales of the last `count` components while the marginal likelihood rises,
/// within `allowed` points in all. They were chosen while their own signal passed for noise, which
/// favours a kernel that is too smooth, and so too sure of itself.
pub fn sharpen(fit: &mut Fit, states: &[Vec<f64>], count: usize, allowed: usize) {
    for _ in 0..TIMES {
        match shortened(fit, states, count, allowed) {
            Some(trial) if trial.cost < fit.cost => *fit = trial,
            _ => break,
        }
    }
}

fn shortened<'a>(
    fit: &Fit<'a>,
    states: &[Vec<f64>],
    count: usize,
    allowed: usize,
) -> Option<Fit<'a>> {
    let mut trial = fit.clone();
    for old in trial.remove(count) {
        let used = trial.posterior.mean.len() - trial.centre.len();
        let limit = Some((allowed - used).min(MOST_POINTS)).filter(|&limit| limit > 0)?;
        let lengthscales = old.basis.lengthscales.iter().map(|length| SHORTER * length).collect();
        let basis = basis(fit.system, states, &old.features, lengthscales, limit)?;
        trial.add(vec![Component { basis, ..old }]);
    }
    trial.converge().ok().map(|()| trial)
}
