//! The most probable weights among those of an arm that could exist.
//!
//! The data fix only some combinations of the inertial parameters. To clip each body on its own
//! would spoil those, so the distance is the posterior's own, and a log-determinant barrier keeps
//! each pseudo-inertia positive definite. Newton's method follows the barrier's central path, in
//! the bodies' and the rotors' weights alone. The others then follow by their correlation.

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

/// A body's parameters, and then its joint's rotor.
const PER_JOINT: usize = Inertia::PARAMETERS + 1;

/// Its variables are those of each joint, and then each rotor that joints share.
struct Problem<'a> {
    nominal: &'a Arm,
    mean: DVector<f64>,
    precision: DMatrix<f64>,
}

/// The weights of the variables.
fn constrained(arm: &Arm) -> Vec<usize> {
    let own = (0..arm.joints.len()).flat_map(|j| Weight::inertial(j).chain([Weight::Rotor.of(j)]));
    own.chain(arm.shared_rotors().map(|rotor| rotor.0)).collect()
}

/// `None` if the posterior is singular.
pub fn project(nominal: &Arm, posterior: &WeightPosterior) -> Option<Vec<f64>> {
    follow_path(nominal, posterior, start(nominal)?, LAST_BARRIER)
}

/// The same from weights `near` the answer, which is quicker if they are consistent.
pub fn reproject(nominal: &Arm, posterior: &WeightPosterior, near: &[f64]) -> Option<Vec<f64>> {
    let from = |weights| follow_path(nominal, posterior, weights, ROOMY_BARRIER);
    from(DVector::from_row_slice(near).select_rows(&constrained(nominal)))
        .or_else(|| from(start(nominal)?))
}

fn follow_path(
    nominal: &Arm,
    posterior: &WeightPosterior,
    mut weights: DVector<f64>,
    last: f64,
) -> Option<Vec<f64>> {
    let (places, root) = (constrained(nominal), posterior.root());
    let (size, all) = (places.len(), DVector::from_row_slice(&posterior.mean));
    let covariances = root.transpose() * root.select_columns(&places);
    let mut own = covariances.select_rows(&places);
    own.set_diagonal(&(own.diagonal() * (1.0 + 1e-13)));
    let precision = own.cholesky()?.inverse();
    let problem = Problem { nominal, mean: all.select_rows(&places), precision };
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
    let mut all = all + covariances * (&problem.precision * (&weights - &problem.mean));
    places.iter().zip(&weights).for_each(|(&place, &weight)| all[place] = weight);
    Some(all.data.into())
}

/// Weights near zero at which the arm is strictly consistent.
fn start(nominal: &Arm) -> Option<DVector<f64>> {
    let mass: f64 = nominal.inertias.iter().map(Inertia::mass).sum();
    let reach = nominal.reach();
    let scale = Matrix4::from_diagonal(&[reach, reach, reach, 1.0].into());
    let unscale = scale.try_inverse()?;
    let mut weights = DVector::repeat(constrained(nominal).len(), LEAST * mass * reach * reach);
    for (j, inertia) in nominal.inertias.iter().enumerate() {
        let mut eigen =
            (unscale * inertia.pseudo() * unscale).try_symmetric_eigen(1e-15, 10_000)?;
        eigen.eigenvalues.apply(|value| *value = (LEAST * mass - *value).max(0.0));
        let added = Inertia::from_pseudo(&(scale * eigen.recompose() * scale));
        weights.as_mut_slice()[j * PER_JOINT..][..added.0.len()].copy_from_slice(&added.0);
    }
    Some(weights)
}

impl Problem<'_> {
    /// Each body's first variable, and its pseudo-inertia.
    fn bodies(&self, weights: &DVector<f64>) -> impl Iterator<Item = (usize, Matrix4<f64>)> {
        self.nominal.inertias.iter().enumerate().map(|(j, &(mut inertia))| {
            inertia.add(&weights.as_slice()[j * PER_JOINT..]);
            (j * PER_JOINT, inertia.pseudo())
        })
    }

    /// Each rotor's variable, and its inertia.
    fn rotors(&self, weights: &DVector<f64>) -> impl Iterator<Item = (usize, f64)> {
        let drives = &self.nominal.drives;
        let own =
            drives.iter().enumerate().map(|(j, drive)| ((j + 1) * PER_JOINT - 1, drive.rotor));
        let shared = (drives.len() * PER_JOINT..weights.len()).map(|k| (k, 0.0));
        own.chain(shared).map(|(k, nominal)| (k, nominal + weights[k]))
    }

    /// `None` where the arm is not strictly consistent.
    fn cost(&self, weights: &DVector<f64>, barrier: f64) -> Option<f64> {
        let offset = weights - &self.mean;
        let mut cost = offset.dot(&(&self.precision * &offset)) / 2.0;
        for (_, pseudo) in self.bodies(weights) {
            cost -= barrier * pseudo.cholesky()?.ln_determinant();
        }
        cost -= barrier * self.rotors(weights).map(|(_, rotor)| rotor.ln()).sum::<f64>();
        cost.is_finite().then_some(cost)
    }

    /// One damped Newton step. `None` once that would gain little.
    fn improve(&self, weights: &DVector<f64>, barrier: f64) -> Option<DVector<f64>> {
        let mut gradient = &self.precision * (weights - &self.mean);
        let mut hessian = self.precision.clone();
        for (start, pseudo) in self.bodies(weights) {
            let inverse = pseudo.cholesky()?.inverse();
            let unit = |k: usize| Inertia(std::array::from_fn(|i| f64::from(i == k))).pseudo();
            let slopes: [_; Inertia::PARAMETERS] = std::array::from_fn(|k| inverse * unit(k));
            for (a, first) in (start..).zip(&slopes) {
                gradient[a] -= barrier * first.trace();
                for (b, second) in (start..).zip(&slopes) {
                    hessian[(a, b)] += barrier * first.tr_dot(second);
                }
            }
        }
        for (k, rotor) in self.rotors(weights) {
            gradient[k] -= barrier / rotor;
            hessian[(k, k)] += barrier / (rotor * rotor);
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
