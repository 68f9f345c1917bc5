//! Recorded data: where it comes from, and how it becomes labelled samples.

mod align;
pub mod bag;
pub mod csv;
mod decay_error;
pub mod describe;
mod held;
mod label;
mod load;
mod recording;
pub mod regress;
mod sample;
mod timing;
pub mod wire;

pub use bag::write_bag;
pub use label::{Label, Labeller};
pub use load::{load, load_into, load_rows};
pub use recording::{Event, Recording};
pub use sample::{Sample, nanoseconds, seconds};
pub use timing::estimate_labelling;
