//! What a robot is asked to do: a goal, and the Lyapunov function that measures the way to it.

mod clf;
mod error;
mod feedback;
mod lie;
mod linear;
mod lqr;

pub use clf::{Clf, ClfChoice, ClfEvaluator};
pub use error::TaskError;
pub use feedback::Feedback;
pub use lie::LieEvaluator;
pub use linear::Linearisation;

#[derive(Debug, Clone)]
pub struct Task {
    /// `None` for a free state.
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
    /// The largest decay rate that the CLF allows near the goal, if it has a positive Hessian there.
    pub fn best_decay_rate(&self) -> Option<f64> {
        self.linear.best_decay_rate(&self.clf.matrix)
    }
}
