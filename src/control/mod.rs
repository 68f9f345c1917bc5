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
mod law_choice;
mod many;
mod motions;
mod pid;
mod policy;
mod prepared;
mod program;
mod reference;
mod steering;
mod step;
#[cfg(test)]
mod tests;
mod tuning;

pub use arm::INTEGRAL;
pub use cone::Cone;
pub use controller::{Controller, Observation};
pub use dither::{HOLD, check_amplitudes};
pub use law_choice::Law;
pub use many::ManyCones;
pub use prepared::{Origin, PreparedModel, learned_task};
pub use program::{Program, Solver};
pub use reference::{Refusal, motion};
pub use step::{Certified, Outcome, Step};
