//! The paper's study: its baselines, its episodic learning, and trials on the built-in plant.

mod arm;
mod explore;
pub mod soft;
mod trial;

pub use arm::{ArmRun, compare_on_arm, excite};
pub use explore::{Episode, Exploration, explore};
pub use trial::{HeldOut, compare_laws};
