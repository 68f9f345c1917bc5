//! The model at one state, x̂. It is set once in a step, and the law, the barriers and the observer
//! all read the same one. Nothing here allocates after `new`.

mod frame;
mod friction;
mod gains;
mod metric;
mod model;

pub use frame::{Frame, Point, Rows};
pub use friction::{BODIES, FRICTION, Friction, unmodelled};
pub use gains::{Gains, Lowered, TOLERATED};
pub use model::{ModelInUse, Origin, Prepared, PreparedModel, Residual};

use gains::Rotors;

use crate::model::dynamics::FieldPredictor;
use crate::robot::arm::{HEAVIEST_ROTOR, Sliding};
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
    /// For an arm, or with barriers.
    pub friction: Friction,
    pub has_barriers: bool,
    /// For an arm: its gains, and how its reference slides, along which friction is fed forward.
    pub gains: Option<Gains>,
    sliding: Option<Sliding>,
    /// The reference's, and the efforts that adapting has added to the model's.
    pub accelerations: Point,
    pub adapted: Point,
    guesses_rotors: bool,
    /// Whether the model has been swapped, and not yet placed.
    pub is_new: bool,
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
            has_barriers: system.has_barriers(),
            gains: Gains::new(system),
            sliding: dynamics.arm().map(Sliding::new),
            accelerations: [0.0; MAX_INPUTS],
            adapted: [0.0; MAX_INPUTS],
            guesses_rotors: system.arm.as_ref().is_some_and(|arm| arm.guesses_rotors)
                && dynamics.arm() == robot.dynamics.arm(),
            is_new: true,
            barrier_rate: rate,
            asked_rate: rate,
        }
    }

    /// Forgets an arm's swings, and how it slid.
    pub fn reset(&mut self) {
        self.gains.iter_mut().for_each(Gains::reset);
        self.sliding.iter_mut().for_each(Sliding::clear);
    }

    /// Sets an arm's mechanics at `state`, with the friction of the last reference, or else with none.
    #[inline]
    pub fn place(&mut self, state: &[f64], slides: bool) {
        self.is_new = false;
        // The friction of an earlier motion would come back as a jump when control resumes.
        self.sliding.iter_mut().filter(|_| !slides).for_each(Sliding::clear);
        let (model, latency) = (&self.model, self.model.loop_latency());
        let (Some(gains), Some(sliding), Some(mechanics)) =
            (&mut self.gains, &self.sliding, model.mechanics())
        else {
            return;
        };
        let damping = model.drives().map_or(&[][..], |it| &it.damping);
        let damped: Point = std::array::from_fn(|j| gains.damped(j, &mechanics.arm, damping));
        let added = gains.added(&mechanics.arm, rotors(model, self.guesses_rotors), &damped);
        let Some(mechanics) = self.model.mechanics_mut() else { return };
        mechanics.added = added;
        if slides {
            mechanics.set_sliding(state, sliding);
            // That inertia is not there, and takes no effort to follow the reference.
            for (j, bias) in mechanics.bias.iter_mut().enumerate().take(state.len() / 2) {
                *bias -= damped[j] * self.accelerations[j];
            }
        } else {
            mechanics.set(state, &[0.0; MAX_STATES]);
        }
        self.model.mechanics().inspect(|it| {
            gains.set(it, self.model.drives().and_then(|it| it.margin.as_ref()), latency)
        });
    }

    /// Places a model that was swapped in since the last step.
    pub fn place_anew(&mut self, state: &[f64]) {
        if self.is_new {
            self.place(state, true);
        }
    }

    /// Lets an arm's gains see a step, as [`Gains::watch`] does.
    #[inline]
    pub fn watch(&mut self, step: [&[f64]; 3], seconds: f64) {
        if let (Some(gains), Some(mechanics)) = (&mut self.gains, self.model.mechanics()) {
            gains.watch((mechanics, rotors(&self.model, self.guesses_rotors)), step, seconds);
        }
    }

    /// At `state`, for a robot that follows `reference` at this `rate` and carries the observer's `load`, `seconds`
    /// after the last step.
    #[inline]
    pub fn set(
        &mut self,
        [state, reference, rate]: [&[f64]; 3],
        load: &[f64],
        trim: &[f64],
        seconds: f64,
    ) {
        self.barrier_rate = self.asked_rate.min(PHASE / self.model.loop_latency());
        if let Some(sliding) = &mut self.sliding {
            sliding.advance(&reference[reference.len() / 2..], Some(seconds));
            self.accelerations[..rate.len() / 2].copy_from_slice(&rate[rate.len() / 2..]);
            self.place(state, true);
            self.adapted = self.model.adapted_efforts(state);
        }
        if let Some(mechanics) = self.model.mechanics() {
            self.frame.set_arm(mechanics, load);
            return self.friction.set_arm(mechanics);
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
            Some(FieldPredictor::Arm(arm)) => {
                variances[z.len()..].copy_from_slice(&arm.variances(z)[..z.len()])
            }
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
        let Some(predictor) = self.model.predictor() else { return false };
        cone.add_parts(&[], predictor.spread(direction), beta);
        if self.gains.is_none() {
            self.frame.substitute(cone);
        }
        true
    }
}

#[inline]
fn rotors(model: &ModelInUse, are_guessed: bool) -> Rotors<'_> {
    match (model.drives().map(|it| &it.margin), model.origin()) {
        _ if !are_guessed => Rotors::Known,
        (None, _) => Rotors::Guessed(HEAVIEST_ROTOR),
        (_, Origin::Prior { .. }) => Rotors::Guessed(1.0),
        (Some(Some(margin)), _) => Rotors::Unseen(&margin.unseen_rotors),
        (Some(None), _) => Rotors::Known,
    }
}
