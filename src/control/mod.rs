//! The control step: the CLF constraint, its solvers, and the fault policy around them.

mod cone;
mod conic;
mod controller;
mod direct;
mod dither;
mod pid;
mod policy;
mod prepared;
mod program;
mod step;
#[cfg(test)]
mod tests;

pub use cone::Cone;
pub use controller::{Controller, Observation};
pub use prepared::PreparedModel;
pub use program::{Program, Solver};
pub use step::{Certified, Outcome, Step};
