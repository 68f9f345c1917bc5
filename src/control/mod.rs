//! The engine. Each step is one pass through
//!
//! ```text
//! estimate ─► reference ─► local model ─► law ─► safety filter ─► command
//! ```
//!
//! It owns no thread, takes no lock, and allocates only inside Clarabel.

mod baselines;
mod controller;
mod envelope;
mod estimate;
mod faults;
mod filter;
mod handover;
mod law;
mod local;
mod motions;
mod obstacles;
mod poses;
mod prepared;
mod reference;
mod safe_command;
mod soft;
mod steering;
mod step;
mod stop;
#[cfg(test)]
mod tests;
mod tuning;

pub use baselines::Law;
pub use controller::{Controller, Observation};
pub use estimate::OBSERVER_SHARE;
pub use filter::{HOLD, check_amplitudes};
pub use local::{Lowered, Origin, PreparedModel};
pub use poses::ToolOrder;
pub use prepared::learned_task;
pub use reference::{Refusal, motion};
pub use step::{Certified, Outcome, Step};
pub use stop::{Doubt, Trip};
