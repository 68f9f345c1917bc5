//! What a host keeps around a running controller. It knows of no middleware and no async runtime.
//!
//! ```text
//! timely readings ─► assembler ─► controller, on a schedule ─► sampler ─┬─► buffer ─► store
//!                                     ▲              └──────────────────┴─► watch
//!                            model history ◄─► store
//! ```

#[cfg(test)]
mod arm_tests;
mod assembler;
mod buffer;
mod clock;
mod error;
#[cfg(test)]
mod estimate_tests;
mod history;
mod monitor;
pub mod motion;
mod outcome;
mod sampler;
mod schedule;
mod speed;
pub mod store;
#[cfg(test)]
mod tests;
mod timeliness;
mod upload;
mod watch;

pub use assembler::{Snapshot, StateAssembler};
pub use buffer::{SampleBuffer, random_id};
pub use clock::Clock;
pub use history::{Handover, ModelHistory, ModelHost};
pub use monitor::{Cusum, ResidualMonitor};
pub use outcome::Observed;
pub use sampler::{Sampler, Sent};
pub use schedule::{Schedule, Turn};
pub use timeliness::{Arrival, LOOK_PERIOD, Timeliness, Untimely};
pub use upload::Upload;
pub use watch::{Symptoms, Watch};
