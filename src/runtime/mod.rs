//! What a host keeps around a running controller. It knows of no middleware and no async runtime.
//!
//! ```text
//! readings ─► assembler ─► controller, on a schedule ─► sampler ─┬─► buffer ─► store
//!                              ▲                                 └─► monitor
//!                     model history ◄─► store
//! ```

mod assembler;
mod buffer;
mod clock;
mod error;
#[cfg(test)]
mod estimate_tests;
mod history;
mod monitor;
mod sampler;
mod schedule;
pub mod store;
#[cfg(test)]
mod tests;
mod upload;

pub use assembler::{Snapshot, StateAssembler};
pub use buffer::{SampleBuffer, random_id};
pub use clock::Clock;
pub use history::{Handover, ModelHistory, ModelHost};
pub use monitor::ResidualMonitor;
pub use sampler::{Sampler, Sent};
pub use schedule::{Schedule, Turn};
pub use upload::Upload;
