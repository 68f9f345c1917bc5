//! Recorded data: where it comes from, and how it becomes labelled samples.

mod account;
mod align;
pub mod bag;
pub mod csv;
mod decay_error;
pub mod describe;
mod digest;
mod held;
mod held_out;
mod label;
mod load;
mod recording;
pub mod regress;
mod sample;
mod spool;
mod timeline;
mod timing;
mod trajectory;
mod window;
pub mod wire;

pub use account::{account, no_labels, require_labels};
pub use digest::Digest;
pub use held::HeldCommands;
pub use held_out::{FOLDS, fold, is_held_out};
pub use label::{Label, Labeller};
pub use load::{load, load_into, load_rows, references_beside, resolve};
pub use recording::{Entry, Event, Recording};
pub use sample::{Followed, Sample, nanoseconds, seconds};
pub use timeline::Timeline;
pub use timing::{EXCITED, estimate_labelling, longest_delay, quiet_window};
pub use trajectory::Trajectory;
pub use window::{Timing, Window, Windower};

use std::path::Path;

use crate::error::Result;
use crate::system::System;

/// Writes samples as a new bag, on the system's own topics too if it names any.
pub fn write_bag<'a>(
    system: &System,
    path: impl AsRef<Path>,
    samples: impl IntoIterator<Item = &'a Sample>,
) -> Result<()> {
    bag::write(&system.robot, system.ros.as_ref(), path.as_ref(), samples)
}
