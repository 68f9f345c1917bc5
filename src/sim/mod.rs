//! The built-in simulator: a plant between actuators and sensors.

mod actuators;
mod integrator;
mod robot;
mod rollout;
mod sensors;
#[cfg(test)]
mod tests;

pub use actuators::Actuators;
pub use integrator::{Integrator, Rates};
pub use robot::SimulatedRobot;
pub use rollout::{Rollout, rollout, steered_rollout};
pub use sensors::Sensors;
