//! Recorded data: where it comes from, and how it becomes labelled samples.

mod align;
pub mod bag;
pub mod csv;
pub mod describe;
mod load;
mod recording;
mod sample;
pub mod wire;

pub use bag::write_bag;
pub use load::load;
pub use recording::{Event, Recording};
pub use sample::{Sample, nanoseconds, seconds};
