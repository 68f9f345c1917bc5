//! A robot: its state space, its input limits and its nominal dynamics. It knows of no task.

pub mod arm;
mod cholesky;
mod dynamics;
mod equations;
mod error;
mod estimator;
mod friction;
mod limits;
mod physics;
mod terms;
pub mod urdf;
mod variables;

pub use cholesky::Cholesky;
pub use dynamics::{Dynamics, Evaluator, Field, affine, driven};
pub use equations::{Equations, Symbols};
pub use error::RobotError;
pub use estimator::VelocityEstimator;
pub use limits::{HalfSpace, InputLimits, retract};
pub use physics::Physics;
pub use terms::{Entry, Expansion, Term};
pub use variables::{Input, MAX_INPUTS, MAX_STATES, State, index_of, place_by_name, wrap};

#[derive(Debug, Clone)]
pub struct Robot {
    pub states: Vec<State>,
    pub inputs: Vec<Input>,
    pub limits: InputLimits,
    pub equations: Equations,
    /// The nominal model.
    pub dynamics: Dynamics,
}

impl Robot {
    pub fn state_names(&self) -> Vec<&str> {
        self.states.iter().map(|state| state.name.as_str()).collect()
    }

    pub fn input_names(&self) -> Vec<&str> {
        self.inputs.iter().map(|input| input.name.as_str()).collect()
    }

    /// The names of the states and inputs, as in `theta,omega;torque`.
    pub fn layout(&self) -> String {
        format!("{};{}", self.state_names().join(","), self.input_names().join(","))
    }

    /// A state to `decimals` places, as in `theta = 0.50, omega = 0.00`.
    pub fn describe(&self, state: &[f64], decimals: usize) -> String {
        let named = self.states.iter().zip(state);
        named.map(|(s, x)| format!("{} = {x:.decimals$}", s.name)).collect::<Vec<_>>().join(", ")
    }

    /// Turns each angle to lie [beside](State::beside) the same angle in `reference`.
    #[inline]
    pub fn place(&self, state: &mut [f64], reference: &[f64]) {
        for ((value, state), &reference) in state.iter_mut().zip(&self.states).zip(reference) {
            *value = state.beside(*value, reference);
        }
    }

    /// Turns each angle to lie within π of the same angle in `reference`.
    #[inline]
    pub fn align(&self, state: &mut [f64], reference: &[f64]) {
        for ((value, state), &reference) in state.iter_mut().zip(&self.states).zip(reference) {
            *value = state.nearest(*value, reference);
        }
    }
}
