//! Recorded data: where it comes from, and how it becomes labelled samples.

mod recording;
mod sample;
pub mod wire;

pub use recording::{Event, Recording};
pub use sample::{Sample, nanoseconds, seconds};
