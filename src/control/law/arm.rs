//! An arm's law: computed torque, corrected by the cone program. In the accelerations a, it solves
//!
//! ```text
//! minimise ‖a − a₀‖² + p·s²   subject to   ∇V·[ė, a − a_ref] + βσ(a) + λV ≤ s   and the limits on u(a)
//! ```
//!
//! where a₀ = a_ref − M⁻¹K·(w²e + 2wė), and K is M or its diagonal. Each joint then keeps as much of the
//! cone's correction as its gain margin allows.
//! Nothing here allocates after `new`.

use super::Situation;
use crate::control::filter::Softening;
use crate::control::local::{LocalModel, Rows};
use crate::control::{Outcome, Step};
use crate::robot::Evaluator;
use crate::robot::arm::{MAX_JOINTS, PerJoint};
use crate::solver::Cone;
use crate::system::{GainMargin, System};

#[derive(Debug)]
pub struct ArmLaw {
    softening: Softening,
    cone: Cone,
    rows: Rows,
    /// ∂V/∂v in the last step.
    direction: PerJoint,
}

impl ArmLaw {
    pub fn new(system: &System) -> Self {
        Self {
            softening: Softening::new(system),
            cone: Cone::new(system.robot.inputs.len()),
            rows: Rows::new(&system.robot.limits),
            direction: [0.0; MAX_JOINTS],
        }
    }

    pub fn decide(&mut self, now: Situation, step: &mut Step) {
        let Situation { settings, tracking, local, limits, bounds, seconds, .. } = now;
        let (joints, cone) = (step.command.len(), &mut self.cone);
        let (of_positions, of_velocities) = tracking.gradient.split_at(joints);
        let (speeds, ahead) = (&tracking.error[joints..], &tracking.rate[joints..]);
        self.direction[..joints].copy_from_slice(of_velocities);

        let terms = &mut [0.0; 1 + MAX_JOINTS][..=joints];
        terms[0] =
            (0..joints).map(|j| of_positions[j] * speeds[j] - of_velocities[j] * ahead[j]).sum();
        terms[1..].copy_from_slice(of_velocities);
        cone.set(terms, settings.decay_rate * tracking.v);
        local.add_deviation(&tracking.gradient, cone);

        let mut smooth = self.softening.feedback(local, &tracking.error, seconds);
        let (Some(gains), Some(mechanics)) = (&local.gains, local.model.mechanics()) else {
            return;
        };
        if gains.is_own {
            smooth = mechanics.solve(&gains.efforts(mechanics, &smooth));
        }
        smooth.iter_mut().zip(ahead).for_each(|(sum, ahead)| *sum += ahead);
        let wanted = &smooth[..joints];
        let preferred = &local.frame.input(wanted)[..joints];
        let is_allowed = bounds.contains(preferred) && limits.contains(preferred);
        // The solver starts within the limits.
        if is_allowed || limits.rows.is_empty() {
            bounds.clamp(preferred, &mut step.command);
        }
        let mut found = if is_allowed { smooth } else { local.variables(&step.command) };
        let found = &mut found[..joints];
        let excess = cone.value(found);
        (step.outcome, step.slack) = (Outcome::Solved, 0.0);
        let (weight, latency) = (settings.slack_weight, local.model.worst_latency());
        let most =
            GainMargin::cone_gain(gains.bandwidths.iter().copied().fold(0.0, f64::max), latency);
        let shares = gains.spare.map(|spare| (spare / most).min(1.0));
        let shares = &shares[..joints];
        if is_allowed && (excess <= 0.0 || shares.iter().all(|&share| share == 0.0)) {
            return step.slack = excess.max(0.0);
        }

        let weight = settings.gain_margin.map_or(weight, |it| it.limit(weight, excess, latency));
        // On a limit the correction can't be shared out, so the weakest joint sets it for all.
        let least = shares.iter().copied().filter(|_| !is_allowed).fold(1.0, f64::min);
        cone.slack_weight = weight * self.softening.cone_share() * least.max(1e-9);
        self.rows.set(&local.frame, limits, bounds);
        let program = self.rows.program(std::slice::from_ref(cone), wanted);
        step.outcome = program.solve(settings.solver, found).into();
        for j in (0..joints).filter(|&j| is_allowed && shares[j] < 1.0) {
            found[j] = wanted[j] + shares[j] * (found[j] - wanted[j]);
        }
        step.slack = cone.value(found).max(0.0);
        let command = &local.frame.input(found)[..joints];
        if step.slack.is_finite() && command.iter().all(|effort| effort.is_finite()) {
            bounds.clamp(command, &mut step.command);
        } else {
            step.outcome = Outcome::SolverFailed;
        }
    }

    pub fn posterior(&self, local: &mut LocalModel, command: &[f64]) -> (f64, f64) {
        let (model, joints) = (&local.model, command.len());
        let (Some(_), Some(mean), Evaluator::Arm(nominal)) =
            (&model.learned, model.mechanics(), &model.nominal)
        else {
            return (0.0, 0.0);
        };
        let (mean, nominal) =
            (mean.accelerations(command), mean.accelerations_of(&nominal.arm, command));
        let mu = (0..joints).map(|j| self.direction[j] * (mean[j] - nominal[j])).sum();
        (mu, self.cone.deviation(&mean[..joints]))
    }
}
