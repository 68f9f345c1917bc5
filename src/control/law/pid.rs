//! The baseline that users would write: LQR with an integrator and anti-windup.
//!
//! The integrator is added by forwarding, which leaves the regulator's poles where they are. With
//! u = trim − Ke + v, the outputs y = Ce settle at Gv, and w = ∫y dt − C(A − BK)⁻¹e obeys
//! ẇ = G(v + d) for an input disturbance d. So v = −ωG⁺w cancels d at the rate ω. It starts at
//! zero, and so on the nominal model the response is the regulator's own, with no overshoot from
//! integrating the first error. What the limits take off the command is taken out of ẇ, which is
//! back-calculation.

use nalgebra::{DMatrix, DVector};

use super::Situation;
use crate::control::{Outcome, Step};
use crate::task::{Task, TaskError};

#[derive(Debug)]
pub struct Pid {
    gain: DMatrix<f64>,
    /// v̇ = integral·e + forwarding·ė + windup·(the command − the wanted one)
    integral: DMatrix<f64>,
    forwarding: DMatrix<f64>,
    windup: DMatrix<f64>,
    /// v
    offset: DVector<f64>,
    error: DVector<f64>,
    excess: DVector<f64>,
    /// Whether `error` and `excess` are those of the step before.
    continues: bool,
}

impl Pid {
    /// `rate` is ω. By default it is the size of the regulator's slowest pole.
    pub fn new(task: &Task, rate: Option<f64>) -> Result<Self, TaskError> {
        let feedback = task.feedback.as_ref().ok_or(TaskError::NoFeedback)?;
        let rate = rate.unwrap_or_else(|| feedback.slowest_pole());
        // The outputs are the states that an equilibrium is free to take: a pendulum's angle, a
        // cart's position. A disturbance may then move the others, as wind tilts a quadrotor.
        let state_scales = DMatrix::from_diagonal(&task.clf.matrix.diagonal().map(f64::sqrt));
        let input_scales = DVector::from_row_slice(&feedback.weights).map(|r| r.sqrt().recip());
        let input_scales = DMatrix::from_diagonal(&input_scales);
        let scaled = &state_scales * &feedback.equilibria * &input_scales;
        let least = 1e-9 * scaled.amax();
        let inverse = scaled.pseudo_inverse(least).map_err(|_| TaskError::NoFeedback)?;
        let integral = -rate * input_scales * inverse * state_scales;
        let settled = feedback.closed_loop.clone().try_inverse().ok_or(TaskError::NoFeedback)?;
        let (m, n) = integral.shape();
        Ok(Self {
            gain: feedback.gain.clone(),
            forwarding: -&integral * settled,
            windup: -&integral * &feedback.equilibria,
            integral,
            offset: DVector::zeros(m),
            error: DVector::zeros(n),
            excess: DVector::zeros(m),
            continues: false,
        })
    }

    /// Holds the integrator over a gap in the steps.
    pub fn pause(&mut self) {
        self.continues = false;
    }

    pub fn reset(&mut self) {
        self.pause();
        self.offset.fill(0.0);
    }

    pub fn decide(&mut self, now: Situation, step: &mut Step) {
        let Situation { generator, tracking, local, limits, bounds, seconds, .. } = now;
        let command = &mut step.command;
        command.copy_from_slice(&generator.trim);
        if !generator.reference.is_at_rest() {
            let field = local.model.nominal.field(&tracking.reference);
            generator.input_for(field, &tracking.rate, None, command);
        }
        let continues = std::mem::replace(&mut self.continues, true);
        if continues {
            self.offset.gemv(seconds, &self.windup, &self.excess, 1.0);
            self.offset.gemv(seconds / 2.0, &self.integral, &self.error, 1.0);
            self.offset.gemv(-1.0, &self.forwarding, &self.error, 1.0);
        }
        self.error.copy_from_slice(&tracking.error);
        if continues {
            self.offset.gemv(seconds / 2.0, &self.integral, &self.error, 1.0);
            self.offset.gemv(1.0, &self.forwarding, &self.error, 1.0);
        }
        self.excess.copy_from(&self.offset);
        self.excess.gemv(-1.0, &self.gain, &self.error, 1.0);
        for (i, (u, wanted)) in command.iter_mut().zip(&mut self.excess).enumerate() {
            *wanted += *u;
            *u = wanted.max(bounds.min[i]).min(bounds.max[i]);
        }
        limits.confine(command);
        self.excess.iter_mut().zip(&*command).for_each(|(wanted, u)| *wanted = u - *wanted);
        // Beyond this, one reading would leave nothing of the integrator but rounding.
        let is_finite = self.excess.iter().all(|excess| excess.abs() < 1e100);
        if !is_finite {
            self.reset();
        }
        step.outcome = if is_finite { Outcome::Solved } else { Outcome::SolverFailed };
        step.slack = 0.0;
    }
}
