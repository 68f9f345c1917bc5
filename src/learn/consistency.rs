//! The most probable weights among those of an arm that could exist.
//!
//! The data fix only some combinations of the inertial parameters. To clip each body on its own
//! would spoil those, so the distance is the posterior's own, and a log-determinant barrier keeps
//! each pseudo-inertia positive definite. Newton's method follows the barrier's central path.

use nalgebra::{DMatrix, DVector, Matrix4};

use crate::gp::WeightPosterior;
use crate::robot::arm::{Arm, Inertia, Weight};

/// The barrier's last weight, in nats, and the factor by which it falls to that.
const LAST_BARRIER: f64 = 1e-3;
/// A model that adapts stays further inside, where the next projection starts well.
const ROOMY_BARRIER: f64 = 0.02;
const SHRINK: f64 = 20.0;
const MAX_STEPS: usize = 30;
/// The start has at least this share of the arm's mass in each body, and of its reach as its size.
const LEAST: f64 = 1e-3;

struct Problem<'a> {
    nominal: &'a Arm,
    mean: DVector<f64>,
    precision: DMatrix<f64>,
}

/// `None` if the posterior is singular.
pub fn project(nominal: &Arm, posterior: &WeightPosterior) -> Option<Vec<f64>> {
    follow_path(nominal, posterior, start(nominal)?, LAST_BARRIER)
}

/// The same from weights `near` the answer, which is quicker if they are consistent.
pub fn reproject(nominal: &Arm, posterior: &WeightPosterior, near: &[f64]) -> Option<Vec<f64>> {
    let from = |weights| follow_path(nominal, posterior, weights, ROOMY_BARRIER);
    from(DVector::from_row_slice(near)).or_else(|| from(start(nominal)?))
}

fn follow_path(
    nominal: &Arm,
    posterior: &WeightPosterior,
    mut weights: DVector<f64>,
    last: f64,
) -> Option<Vec<f64>> {
    let size = posterior.mean.len();
    let lower = posterior.root().solve_lower_triangular(&DMatrix::identity(size, size))?;
    let problem = Problem {
        nominal,
        mean: posterior.mean.clone().into(),
        precision: &lower * lower.transpose(),
    };
    let mut barrier = (problem.cost(&weights, 0.0)? / size as f64).max(2.0 * last);
    while barrier > last && barrier.is_finite() {
        barrier = (barrier / SHRINK).max(last);
        for _ in 0..MAX_STEPS {
            match problem.improve(&weights, barrier) {
                Some(better) => weights = better,
                None => break,
            }
        }
    }
    Some(weights.data.into())
}

/// Weights near zero at which the arm is strictly consistent.
fn start(nominal: &Arm) -> Option<DVector<f64>> {
    let mass: f64 = nominal.inertias.iter().map(Inertia::mass).sum();
    let reach = nominal.reach();
    let scale = Matrix4::from_diagonal(&[reach, reach, reach, 1.0].into());
    let unscale = scale.try_inverse()?;
    let mut weights = DVector::zeros(nominal.weights());
    for (j, inertia) in nominal.inertias.iter().enumerate() {
        let mut eigen =
            (unscale * inertia.pseudo() * unscale).try_symmetric_eigen(1e-15, 10_000)?;
        eigen.eigenvalues.apply(|value| *value = (LEAST * mass - *value).max(0.0));
        let added = Inertia::from_pseudo(&(scale * eigen.recompose() * scale));
        weights.as_mut_slice()[Weight::inertial(j)].copy_from_slice(&added.0);
        weights[Weight::Rotor.of(j)] = LEAST * mass * reach * reach;
    }
    Some(weights)
}

impl Problem<'_> {
    /// `None` where the arm is not strictly consistent.
    fn cost(&self, weights: &DVector<f64>, barrier: f64) -> Option<f64> {
        let arm = self.nominal.with_weights(weights.as_slice());
        let offset = weights - &self.mean;
        let mut cost = offset.dot(&(&self.precision * &offset)) / 2.0;
        for (inertia, drive) in arm.inertias.iter().zip(&arm.drives) {
            cost -= barrier * (inertia.pseudo().cholesky()?.ln_determinant() + drive.rotor.ln());
        }
        cost.is_finite().then_some(cost)
    }

    /// One damped Newton step. `None` once that would gain little.
    fn improve(&self, weights: &DVector<f64>, barrier: f64) -> Option<DVector<f64>> {
        let arm = self.nominal.with_weights(weights.as_slice());
        let mut gradient = &self.precision * (weights - &self.mean);
        let mut hessian = self.precision.clone();
        for (j, (inertia, drive)) in arm.inertias.iter().zip(&arm.drives).enumerate() {
            let inverse = inertia.pseudo().cholesky()?.inverse();
            let unit = |k: usize| Inertia(std::array::from_fn(|i| f64::from(i == k))).pseudo();
            let slopes: [_; Inertia::PARAMETERS] = std::array::from_fn(|k| inverse * unit(k));
            for (a, first) in Weight::inertial(j).zip(&slopes) {
                gradient[a] -= barrier * first.trace();
                for (b, second) in Weight::inertial(j).zip(&slopes) {
                    hessian[(a, b)] += barrier * first.tr_dot(second);
                }
            }
            let rotor = Weight::Rotor.of(j);
            gradient[rotor] -= barrier / drive.rotor;
            hessian[(rotor, rotor)] += barrier / drive.rotor.powi(2);
        }
        let step = -hessian.cholesky()?.solve(&gradient);
        let promised = -gradient.dot(&step);
        (promised > barrier / 2.0).then_some(())?;
        let before = self.cost(weights, barrier)?;
        (0..40).map(|halvings| 0.5f64.powi(halvings)).find_map(|length| {
            let trial = weights + length * &step;
            (self.cost(&trial, barrier)? < before - length * promised / 4.0).then_some(trial)
        })
    }
}
