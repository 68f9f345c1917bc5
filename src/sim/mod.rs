//! The built-in plant.

mod integrator;
mod rollout;

pub use integrator::Integrator;
pub use rollout::{Rollout, rollout};
