//! The model at one state, x̂. It is set once in a step, and the law, the barriers and the observer
//! all read the same one. Nothing here allocates after `new`.

mod frame;
mod friction;
mod metric;
mod model;

pub use frame::{Frame, Point, Rows};
pub use friction::Friction;
pub use model::{ModelInUse, Origin, Prepared, PreparedModel, Residual};

use crate::model::dynamics::FieldPredictor;
use crate::robot::{Dynamics, MAX_INPUTS, MAX_STATES, driven};
use crate::solver::Cone;
use crate::system::System;

/// The barriers' rate is at most this over the latency. Beyond, they would overshoot.
const PHASE: f64 = 0.2;

#[derive(Debug)]
pub struct LocalModel {
    pub model: ModelInUse,
    /// For equations, the mean of [f, g₁, …, gₘ], column by column. Dry friction is at the
    /// reference's velocities, so that noise can't make it chatter.
    pub field: Vec<f64>,
    /// For an arm, or with barriers.
    pub frame: Frame,
    /// With barriers.
    pub friction: Friction,
    pub has_barriers: bool,
    /// α, per second, as the latency allows it and as the file asks for it.
    pub barrier_rate: f64,
    asked_rate: f64,
}

impl LocalModel {
    /// `dynamics` and `latency` stand for the robot while there is no model.
    pub fn new(system: &System, dynamics: &Dynamics, latency: f64) -> Self {
        let (robot, rate) = (&system.robot, system.controller.barrier_rate);
        Self {
            model: ModelInUse {
                learned: None,
                nominal: dynamics.evaluator(),
                nominal_latency: latency + system.period() / 2.0,
                beta: None,
            },
            field: vec![0.0; robot.states.len() * (1 + robot.inputs.len())],
            frame: Frame::new(robot, &system.task),
            friction: Friction::new(robot),
            has_barriers: !system.barriers.list.is_empty(),
            barrier_rate: rate,
            asked_rate: rate,
        }
    }

    /// At `state`, for a robot that follows `reference` and carries the observer's `load`.
    #[inline]
    pub fn set(&mut self, [state, reference]: [&[f64]; 2], load: &[f64], trim: &[f64]) {
        self.barrier_rate = self.asked_rate.min(PHASE / self.model.latency());
        if let Some(mechanics) = self.model.mechanics_mut() {
            mechanics.set(state, reference);
            self.frame.set_arm(mechanics, load);
            if self.has_barriers {
                self.friction.set_arm(mechanics);
            }
            return;
        }
        let slip = &mut self.friction.slip;
        match self.model.predictor() {
            Some(predictor) if self.has_barriers => {
                slip.copy_from_slice(&predictor.mean(state, state)[..state.len()]);
                self.field.copy_from_slice(predictor.mean(state, reference));
                slip.iter_mut().zip(&self.field).for_each(|(slip, drift)| *slip -= drift);
            }
            Some(predictor) => self.field.copy_from_slice(predictor.mean(state, reference)),
            None => {
                slip.fill(0.0);
                self.field.copy_from_slice(self.model.nominal.field(state));
            }
        }
        if self.has_barriers {
            self.frame.set_equations(&self.field, load, trim);
        }
    }

    /// Moves the field this `share` of the way to `other`.
    pub fn blend(&mut self, other: &[f64], share: f64) {
        self.field.iter_mut().zip(other).for_each(|(own, other)| *own += share * (other - *own));
    }

    /// Writes the mean ẋ for `command`, without the load.
    #[inline]
    pub fn rate(&self, command: &[f64], rate: &mut [f64]) {
        match self.model.mechanics() {
            Some(mechanics) => mechanics.rate(command, rate),
            None => driven(&self.field, command, rate),
        }
    }

    /// Multiplies an arm's accelerations, among the rates of all states, by M.
    #[inline]
    pub fn to_loads(&self, rates: &mut [f64]) {
        if let Some(mechanics) = self.model.mechanics() {
            let (_, own) = rates.split_at_mut(mechanics.joints());
            own.copy_from_slice(&mechanics.times(own)[..mechanics.joints()]);
        }
    }

    /// The inverse of that.
    #[inline]
    pub fn to_rates(&self, loads: &mut [f64]) {
        if let Some(mechanics) = self.model.mechanics() {
            let (_, own) = loads.split_at_mut(mechanics.joints());
            own.copy_from_slice(&mechanics.solve(own)[..mechanics.joints()]);
        }
    }

    /// The variance of a label of this state's rate, over the time that a barrier takes to act.
    pub fn noise_of(&self, state: usize) -> f64 {
        self.model.noise().get(state).map_or(0.0, |it| it.variance(self.barrier_rate.recip()))
    }

    /// z for a command.
    pub fn variables(&self, command: &[f64]) -> Point {
        self.frame.variables(self.model.mechanics(), command)
    }

    /// Writes the posterior's variance of the rate of each of `states`, at z. Returns false with no
    /// model.
    pub fn variances(&mut self, states: &[usize], z: &[f64], variances: &mut [f64]) -> bool {
        match self.model.predictor() {
            None => return false,
            Some(FieldPredictor::Arm(arm)) => arm.variances(z, &mut variances[z.len()..]),
            Some(predictor) => {
                let mut y = [1.0; 1 + MAX_INPUTS];
                y[1..].copy_from_slice(&self.frame.input(z));
                for &state in states {
                    let unit: [f64; MAX_STATES] = std::array::from_fn(|i| f64::from(i == state));
                    let spread = predictor.spread(&unit[..variances.len()]);
                    variances[state] = spread.at(&y[..=z.len()]).1;
                }
            }
        }
        true
    }

    /// Gives `cone` β times the posterior's deviation of direction·ẋ, in z. Returns false with no model.
    #[inline]
    pub fn add_deviation(&mut self, direction: &[f64], cone: &mut Cone) -> bool {
        let beta = self.model.beta();
        match self.model.predictor() {
            None => return false,
            Some(FieldPredictor::Arm(arm)) => {
                let accelerations = &direction[direction.len() / 2..];
                cone.add_parts(&[], arm.spread_in_accelerations(accelerations), beta);
            }
            Some(predictor) => {
                cone.add_parts(&[], predictor.spread(direction), beta);
                self.frame.substitute(cone);
            }
        }
        true
    }
}
