//! What a robot is asked to do: a goal, and the Lyapunov function that measures the way to it.

mod bandwidth;
mod barriers;
mod clf;
mod equilibrium;
mod error;
mod excitation;
mod feedback;
mod inverse;
mod lie;
mod linear;
mod lqr;
mod motion;
mod reference;
mod small;

pub use barriers::{
    BarrierError, BarrierEvaluator, Barriers, Closest, Forecast, Means, Reading, along, approach,
};
pub use clf::{Clf, ClfChoice, ClfEvaluator};
pub use equilibrium::Equilibrium;
pub use error::TaskError;
pub use excitation::Excitation;
pub use feedback::Feedback;
pub use inverse::Inverse;
pub use lie::LieEvaluator;
pub use linear::Linearisation;
pub use motion::Motion;
pub use reference::{MOST_PERIODS, Reference};
pub use small::add_product;

/// A goal as it is given.
#[derive(Debug, Clone, Default)]
pub struct Goal {
    /// `None` for a free state, and a first guess for an `auto` one.
    pub values: Vec<Option<f64>>,
    /// The states that take whatever value holds the rest.
    pub auto: Vec<usize>,
    /// The input that holds it, if that is given too.
    pub trim: Option<Vec<f64>>,
    /// The inputs' weights, which share the load among spare inputs.
    pub input_weights: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Task {
    pub given: Goal,
    /// By the nominal model. `None` for a free state.
    pub goal: Vec<Option<f64>>,
    /// The goal, with zero for a free state.
    pub goal_state: Vec<f64>,
    /// Of the nominal model.
    pub linear: Linearisation,
    pub clf: Clf,
    /// `None` if V is no CLF to second order.
    pub feedback: Option<Feedback>,
}

impl Task {
    /// The same task, with V carried to another value of the states that have a goal.
    pub fn moved_to(&self, goal_state: &[f64]) -> Self {
        let moved = self.goal.iter().zip(goal_state).map(|(old, &new)| old.map(|_| new));
        let goal: Vec<_> = moved.collect();
        Self { clf: self.clf.moved_to(&goal), goal_state: goal_state.into(), goal, ..self.clone() }
    }

    /// The largest decay rate that the CLF allows near the goal, if it has a positive Hessian there.
    pub fn best_decay_rate(&self) -> Option<f64> {
        self.linear.best_decay_rate(&self.clf.matrix)
    }
}
