//! Recorded data: where it comes from, and how it becomes labelled samples.

pub mod bag;
pub mod describe;
mod recording;
mod sample;
pub mod wire;

pub use bag::write_bag;
pub use recording::{Event, Recording};
pub use sample::{Sample, nanoseconds, seconds};
