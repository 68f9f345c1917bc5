//! The control step: the CLF constraint, its solvers, and the fault policy around them.

mod conic;
mod constraint;
mod controller;
mod direct;
mod dither;
mod learned;
mod policy;
mod program;
mod step;
#[cfg(test)]
mod tests;

pub use constraint::DecayConstraint;
pub use controller::{Controller, Observation};
pub use learned::{Law, Learned};
pub use program::Program;
pub use step::{Certified, Outcome, Step};
