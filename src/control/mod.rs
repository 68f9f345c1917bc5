//! The control step: the CLF constraint, its solvers, and the fault policy around them.

mod angles;
mod arm;
mod barriers;
mod baselines;
mod choice;
mod cone;
mod conic;
mod controller;
mod direct;
mod dither;
mod envelope;
mod guard;
mod guidance;
mod many;
mod pid;
mod policy;
mod prepared;
mod program;
mod refusal;
mod steering;
mod step;
#[cfg(test)]
mod tests;
mod tracking;
mod tuning;

pub use arm::INTEGRAL;
pub use cone::Cone;
pub use controller::{Controller, Observation};
pub use dither::{HOLD, check_amplitudes};
pub use many::ManyCones;
pub use prepared::{Origin, PreparedModel, learned_task};
pub use program::{Program, Solver};
pub use refusal::Refusal;
pub use step::{Certified, Outcome, Step};
