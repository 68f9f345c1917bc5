//! GP-CLF-SOCP at a fixed goal. With Δ(x, u) the error of the nominal model's V̇, it solves
//!
//! ```text
//! minimise (u − u₀)ᵀR(u − u₀) + p·d²   subject to   L_fV + L_gV·u + μ(x, u) + βσ(x, u) + λV ≤ d
//! ```
//!
//! where μ and σ are the posterior of Δ. μ is affine in u and σ is the norm of an affine function, so
//! the constraint is a second-order [`Cone`]. With no posterior this is the CLF-QP.

use nalgebra::{DMatrix, DVector};

use crate::error::{Result, ensure};
use crate::gp::Posterior;
use crate::model::{DecayPredictor, Encoding, ModelError};
use crate::solver::Cone;
use crate::system::System;
use crate::task::{BarrierError, LieEvaluator};

/// The posterior of Δ, ready to predict without allocating.
#[derive(Debug)]
pub struct DecayError {
    predictor: DecayPredictor,
    /// u₀: the input that holds the plant at the goal, by the posterior.
    pub trim: Vec<f64>,
}

impl DecayError {
    pub fn new(system: &System, encoding: &Encoding, posterior: &Posterior) -> Result<Self> {
        if let Some(barrier) = system.barriers.list.first() {
            return Err(BarrierError::NeedsDynamics(barrier.name.clone()).into());
        }
        let mut predictor = DecayPredictor::new(encoding, posterior);
        Ok(Self { trim: learn_trim(system, &mut predictor)?, predictor })
    }
}

/// Makes `cone` the constraint at `state`, and writes μ's coefficients in [1, u] to `mean`. Returns V.
#[inline]
pub fn constrain(
    (nominal, error): (&mut LieEvaluator, Option<&mut DecayError>),
    state: &[f64],
    [decay_rate, beta]: [f64; 2],
    cone: &mut Cone,
    mean: &mut [f64],
) -> f64 {
    let lie = nominal.lie(state);
    cone.set(lie.derivative, decay_rate * lie.v);
    mean.fill(0.0);
    if let Some(error) = error {
        let prediction = error.predictor.predict(state, lie.gradient);
        cone.add(prediction, beta);
        mean[..prediction.mean.len()].copy_from_slice(&prediction.mean);
    }
    lie.v
}

/// At the goal ∇V is zero, so the gradient in x of V̇(x, u) is V's Hessian times ẋ. The trim is
/// the allowed input that makes this ẋ least, with V̇_nominal + μ for V̇.
fn learn_trim(system: &System, predictor: &mut DecayPredictor) -> Result<Vec<f64>> {
    let (tracked, mut nominal) = (&system.task.linear.states, system.nominal());
    let mut gradient = DMatrix::zeros(tracked.len(), 1 + system.robot.inputs.len());
    for (row, &index) in tracked.iter().enumerate() {
        let step = 1e-5 * system.task.goal_state[index].abs().max(1.0);
        for offset in [step, -step] {
            let mut state = system.task.goal_state.clone();
            state[index] += offset;
            let lie = nominal.lie(&state);
            let prediction = predictor.predict(&state, lie.gradient);
            let finite =
                prediction.mean.iter().chain(&prediction.covariance).all(|value| value.is_finite());
            ensure!(finite, ModelError::NotFiniteAtGoal);
            for (column, nominal) in lie.derivative.iter().enumerate() {
                gradient[(row, column)] +=
                    (nominal + prediction.mean.get(column).unwrap_or(&0.0)) / (2.0 * offset);
            }
        }
    }
    // A CLF that is flat to second order says nothing of ẋ, and keeps the nominal trim.
    let nominal = &system.task.linear.trim;
    let Some(hessian) = (&system.task.clf.matrix * 2.0).cholesky() else {
        return Ok(nominal.clone());
    };
    let rate = hessian.solve(&gradient);
    let drift: DVector<f64> = -rate.column(0);
    Ok(system.robot.limits.least_squares(&rate.remove_column(0), &drift, nominal))
}
