//! The smooth feedback that comes with a CLF.

use nalgebra::{DMatrix, DVector};

use super::{Clf, Linearisation};

/// The share of the best decay rate that a feedback is designed for at most. All of it would take
/// an infinite gain.
const SHARE_OF_BEST: f64 = 0.9;

/// u − trim = −Ke with K = R⁻¹BᵀP, over the states with a goal.
///
/// For `lqr` this is the regulator itself. Any other V is the cost to go of some regulator too
/// (inverse optimality), and R is the given weights, divided until V decays as fast as asked.
#[derive(Debug, Clone)]
pub struct Feedback {
    /// R
    pub weights: Vec<f64>,
    /// K
    pub gain: DMatrix<f64>,
    /// A − BK
    pub closed_loop: DMatrix<f64>,
    /// The least of −V̇/V under this feedback, near the goal.
    pub decay_rate: f64,
    /// Columns that span the directions in which the goal can move and stay an equilibrium.
    pub equilibria: DMatrix<f64>,
}

impl Feedback {
    /// `None` if V is no CLF to second order.
    pub fn new(linear: &Linearisation, clf: &Clf, weights: &[f64], rate: f64) -> Option<Self> {
        let best = linear.best_decay_rate(&clf.matrix)?;
        if let Some(weights) = &clf.input_weights {
            return Self::with_weights(linear, &clf.matrix, weights.clone());
        }
        let wanted = (SHARE_OF_BEST * best).min(if rate > 0.0 { rate } else { 1.0 });
        let reach = linear.b.transpose() * &clf.matrix * &linear.b;
        let speed: f64 = reach.diagonal().iter().zip(weights).map(|(a, r)| a / r).sum();
        let first = if speed > 0.0 { wanted / (2.0 * speed) } else { 1.0 };
        (0..400).filter(|_| best > 0.0).find_map(|step| {
            let weights = weights.iter().map(|r| r / (first * 1.05f64.powi(step))).collect();
            Self::with_weights(linear, &clf.matrix, weights).filter(|f| f.decay_rate >= wanted)
        })
    }

    fn with_weights(linear: &Linearisation, p: &DMatrix<f64>, weights: Vec<f64>) -> Option<Self> {
        let inverse = DVector::from_row_slice(&weights).map(f64::recip);
        let gain = DMatrix::from_diagonal(&inverse) * linear.b.transpose() * p;
        let closed_loop = &linear.a - &linear.b * &gain;
        // In the coordinates w = Lᵀe, V is ‖w‖².
        let lower = p.clone().cholesky()?.unpack();
        let motion = lower.solve_lower_triangular(&(closed_loop.transpose() * &lower))?;
        motion.iter().all(|x| x.is_finite()).then_some(())?;
        let decay = -(&motion + motion.transpose());
        let decay_rate = decay.try_symmetric_eigen(1e-14, 10_000)?.eigenvalues.min();
        // A constant input v holds the closed loop at −(A − BK)⁻¹Bv.
        let equilibria = -closed_loop.clone().lu().solve(&linear.b)?;
        Some(Self { weights, gain, closed_loop, decay_rate, equilibria })
    }

    /// About the frequency, per second, at which the fastest loop's gain crosses one.
    pub fn crossover(&self, gains: &DMatrix<f64>) -> f64 {
        let roots = DMatrix::from_diagonal(&DVector::from_row_slice(&self.weights).map(f64::sqrt));
        let unscale = roots.map(|root| if root > 0.0 { root.recip() } else { 0.0 });
        let rates = roots * &self.gain * gains * unscale;
        let is_finite = rates.iter().all(|x| x.is_finite());
        let eigen = is_finite.then(|| rates.try_symmetric_eigen(1e-14, 10_000)).flatten();
        eigen.map_or(f64::INFINITY, |eigen| eigen.eigenvalues.max())
    }

    /// The size of the closed loop's slowest pole, per second.
    pub fn slowest_pole(&self) -> f64 {
        let schur = self.closed_loop.clone().try_schur(1e-14, 10_000);
        let poles = schur.map(|schur| schur.complex_eigenvalues());
        let sizes = poles.iter().flatten().map(|pole| pole.re.hypot(pole.im));
        sizes.reduce(f64::min).unwrap_or(self.decay_rate / 2.0)
    }
}
