//! Stabilises a robot whose model is wrong.

mod control;
mod data;
mod error;
mod files;
mod gp;
mod model;
mod system;

pub use control::{Controller, Outcome, Step};
pub use error::{Error, Result};
pub use model::Model;
pub use system::System;
