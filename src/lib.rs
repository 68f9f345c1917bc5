//! Stabilises a robot whose model is wrong.

mod cli;
mod control;
mod data;
mod error;
mod eval;
mod files;
mod gp;
mod learn;
mod model;
mod report;
mod sim;
mod system;

// Public only for this package's own executables.
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "gazebo")]
#[doc(hidden)]
pub mod gazebo;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod ros;

pub use cli::run_command_line;
pub use control::{Controller, Outcome, Step};
pub use error::{Error, Result};
pub use model::Model;
pub use system::System;
