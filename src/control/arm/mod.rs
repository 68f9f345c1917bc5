//! An arm's control law: computed torque, corrected by the cone program.
//!
//! The cost is on the accelerations and not on the efforts, so a light wrist and a heavy shoulder
//! count alike. Nothing here allocates after `new`.

mod program;
mod softening;

use program::AccelerationProgram;
use softening::Softening;

use super::choice::InputBox;
use super::policy::Policy;
use super::reference::{AntiWindup, Entry};
use super::{Outcome, PreparedModel, Step};
use crate::model::dynamics::{ArmPredictor, FieldPredictor};
use crate::robot::InputLimits;
use crate::robot::arm::{Arm, MAX_JOINTS, Mechanics, PerJoint};
use crate::system::System;
use crate::task::ClfEvaluator;

/// The integrator's rate over the bandwidth w. The error then has its poles at w/3, w/3 and 4w/3,
/// which is the fastest that does not oscillate.
pub const INTEGRAL: f64 = 4.0 / 27.0;

/// What stands for the robot while there is no model.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Knowledge {
    /// The URDF, with an integrator for what that lacks.
    Nominal,
    /// The plant itself.
    Exact,
    /// Only the URDF's weight, and each joint's inertia at the goal: joint PID with gravity.
    Pid { integral_rate: Option<f64> },
}

#[derive(Debug)]
pub struct ArmLaw {
    pub knowledge: Knowledge,
    nominal: Mechanics,
    clf: ClfEvaluator,
    bandwidths: Vec<f64>,
    period: f64,
    /// The diagonal of M at the goal.
    inertias: PerJoint,
    /// Added to each command.
    integral: PerJoint,
    /// The last state within the limits, at rest. `None` before the first.
    pose: Option<[f64; 2 * MAX_JOINTS]>,
    program: AccelerationProgram,
    /// For the error, and for what the reference has conceded to the barriers.
    softenings: [Softening; 2],
    /// ∂V/∂v in the last step.
    direction: PerJoint,
}

fn learned(model: &mut Option<PreparedModel>) -> Option<&mut ArmPredictor> {
    model.as_mut()?.0.dynamics()?.0.arm()
}

impl ArmLaw {
    pub fn new(system: &System, arm: &Arm, knowledge: Knowledge) -> Option<Self> {
        let mut nominal = Mechanics::new(arm);
        nominal.set(&system.task.goal_state, &system.task.goal_state);
        Some(Self {
            knowledge,
            inertias: std::array::from_fn(|j| nominal.mass.get(j).map_or(0.0, |row| row[j])),
            nominal,
            clf: system.task.clf.evaluator(),
            bandwidths: system.arm.as_ref()?.bandwidths.clone(),
            period: system.period(),
            integral: [0.0; MAX_JOINTS],
            pose: None,
            program: AccelerationProgram::new(&system.robot.limits),
            softenings: std::array::from_fn(|_| Softening::new(&system.robot.inputs)),
            direction: [0.0; MAX_JOINTS],
        })
    }

    /// Empties the integrator, whose load a new model knows for itself.
    pub fn forget(&mut self) {
        self.integral = [0.0; MAX_JOINTS];
    }

    pub fn has_pose(&self) -> bool {
        self.pose.is_some()
    }

    /// Takes note of a pose within the joints' limits, and returns whether it is the first.
    pub fn remember(&mut self, state: &[f64]) -> bool {
        let (joints, is_first) = (self.bandwidths.len(), self.pose.is_none());
        self.pose.get_or_insert([0.0; 2 * MAX_JOINTS])[..joints].copy_from_slice(&state[..joints]);
        is_first
    }

    /// Writes the command that carries the weight at `state` and damps its velocities, or else that
    /// carries it at the last good pose. Before there has been one, it writes zeros.
    pub fn rest(&mut self, policy: &mut Policy, state: Option<&[f64]>, command: &mut [f64]) {
        let joints = command.len();
        let Some(mut pose) = self.pose else { return command.fill(0.0) };
        if let Some(state) = state {
            pose[..joints].copy_from_slice(&state[..joints]);
        }
        let mechanics =
            learned(&mut policy.model).map_or(&mut self.nominal, |model| &mut model.mechanics);
        mechanics.set(&pose[..2 * joints], &pose[..2 * joints]);
        // The integrator may have wound up against an obstacle. It keeps only what could be a
        // payload: a load that acts as the arm's own weight does, and is no larger.
        for (integral, weight) in self.integral.iter_mut().zip(mechanics.bias) {
            *integral = integral.max(weight.min(0.0)).min(weight.max(0.0));
        }
        let mut braking = [0.0; MAX_JOINTS];
        for (j, velocity) in state.iter().flat_map(|state| state[joints..].iter().enumerate()) {
            braking[j] = -self.bandwidths[j] * velocity;
        }
        let efforts = mechanics.command(&braking);
        if efforts.iter().all(|effort| effort.is_finite()) {
            (0..joints).for_each(|j| command[j] = efforts[j] + self.integral[j]);
        }
    }

    /// Fills `step`, whose command must come in within `bounds` and the limits.
    pub fn decide(
        &mut self,
        policy: &mut Policy,
        [now, elapsed]: [f64; 2],
        state: &[f64],
        (limits, bounds): (&InputLimits, &InputBox),
        step: &mut Step,
    ) {
        policy.track(now, elapsed, state);
        let (latency, is_adapted) = (policy.worst_latency(), policy.is_adapted());
        let beta = policy.beta();
        let Policy { settings, model, tracking, generator, .. } = policy;
        let joints = self.bandwidths.len();
        let (v, gradient) = self.clf.at(&tracking.shifted);
        step.v = v;
        self.direction[..joints].copy_from_slice(&gradient[joints..]);
        let seconds = if elapsed > 0.0 { elapsed.min(2.0 * self.period) } else { self.period };
        let mut pull = [0.0; MAX_JOINTS];
        for (j, &w) in self.bandwidths.iter().enumerate() {
            let given = if let Knowledge::Pid { integral_rate } = self.knowledge {
                integral_rate
            } else {
                None
            };
            pull[j] = -given.unwrap_or(INTEGRAL * w) * w * w * tracking.error[j];
        }

        let mut predictor = learned(model);
        let has_model = predictor.is_some();
        let growth = if let Knowledge::Pid { .. } = self.knowledge {
            let pose = self.pose.as_ref().map_or(state, |pose| &pose[..2 * joints]);
            self.nominal.set(pose, pose);
            let weight = self.nominal.command(&[0.0; MAX_JOINTS]);
            step.outcome = Outcome::Solved;
            step.slack = 0.0;
            for (j, command) in step.command.iter_mut().enumerate() {
                let effort =
                    weight[j] + self.inertias[j] * tracking.wanted[joints + j] + self.integral[j];
                step.outcome =
                    if effort.is_finite() { step.outcome } else { Outcome::SolverFailed };
                *command = effort.max(bounds.min[j]).min(bounds.max[j]);
            }
            std::array::from_fn(|j| self.inertias[j] * pull[j])
        } else {
            // V is a function of the error, so V̇ = ∇V·(ẋ − ẋ_reference).
            let terms = &mut [0.0; 1 + MAX_JOINTS][..=joints];
            terms[1..].copy_from_slice(&gradient[joints..]);
            terms[0] = (0..joints).map(|j| gradient[j] * tracking.state[joints + j]).sum::<f64>()
                - gradient
                    .iter()
                    .zip(&tracking.rate)
                    .map(|(slope, rate)| slope * rate)
                    .sum::<f64>();
            let cone = &mut self.program.cone;
            cone.set(terms, settings.decay_rate * v);
            self.nominal.set(&tracking.state, &tracking.reference);
            if let Some(predictor) = &mut predictor {
                predictor.mechanics.set(&tracking.state, &tracking.reference);
                cone.add_parts(&[], predictor.spread_in_accelerations(&self.direction), beta);
            }
            let mechanics = predictor.map_or(&self.nominal, |predictor| &predictor.mechanics);
            self.program.limit(mechanics, &self.integral, limits, bounds);
            let softening = &mut self.softenings[0];
            let wanted =
                &mut softening.feedback(mechanics, &self.bandwidths, &tracking.error, seconds)
                    [..joints];
            wanted.iter_mut().zip(&tracking.rate[joints..]).for_each(|(sum, ahead)| *sum += ahead);
            self.program.solve(
                mechanics,
                wanted,
                settings,
                [latency, softening.cone_share()],
                step,
            );
            mechanics.times(&pull.map(|pull| softening.scale().powi(3) * pull))
        };

        // With a model it serves only to hold the arm, since it would spoil fine tracking. An
        // adapted one carries the load itself, within its bounds.
        let integrates = match has_model {
            true => {
                generator.entry == Entry::Hold && !generator.reference.is_streaming() && !is_adapted
            }
            false => self.knowledge != Knowledge::Exact,
        };
        for (j, integral) in self.integral[..joints].iter_mut().enumerate() {
            let room = if growth[j] > 0.0 {
                bounds.max[j] - step.command[j]
            } else {
                step.command[j] - bounds.min[j]
            };
            if !integrates {
                *integral *= (-seconds * INTEGRAL * self.bandwidths[j]).exp();
            } else if !step.outcome.is_fault() {
                // No further than the command could follow, which is the anti-windup.
                *integral += (seconds * growth[j].abs()).min(room.max(0.0)).copysign(growth[j]);
            }
        }
    }

    /// The model, and what was added to its command in the last step.
    pub fn mechanics<'a>(
        &'a mut self,
        predictor: Option<&'a mut FieldPredictor>,
    ) -> (&'a mut Mechanics, &'a PerJoint) {
        let learned = predictor.and_then(FieldPredictor::arm);
        (learned.map_or(&mut self.nominal, |predictor| &mut predictor.mechanics), &self.integral)
    }

    /// Sets the pull and the drift of `anti_windup`.
    pub fn recover(
        &mut self,
        predictor: Option<&mut FieldPredictor>,
        anti_windup: &mut AntiWindup,
        seconds: f64,
    ) {
        let learned = predictor.and_then(FieldPredictor::arm);
        let mechanics = learned.map_or(&self.nominal, |predictor| &predictor.mechanics);
        let (AntiWindup { offset, drift, pull, .. }, joints) = (anti_windup, self.bandwidths.len());
        *pull = self.softenings[1].feedback(mechanics, &self.bandwidths, offset, seconds);
        drift[..joints].copy_from_slice(&offset[joints..]);
    }

    /// μ and σ at the last state, for `command`.
    pub fn posterior(&self, policy: &mut Policy, command: &[f64]) -> (f64, f64) {
        let Some(predictor) = learned(&mut policy.model) else { return (0.0, 0.0) };
        let [mean, nominal] =
            [&predictor.mechanics, &self.nominal].map(|model| model.accelerations(command));
        let mu = (0..command.len()).map(|j| self.direction[j] * (mean[j] - nominal[j])).sum();
        (mu, self.program.cone.deviation(&mean[..command.len()]))
    }
}
