//! Stabilises a robot whose model is wrong.

mod data;
mod error;
mod files;
mod system;

pub use error::{Error, Result};
pub use system::System;
