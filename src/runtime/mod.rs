//! What a host in real time needs before the engine: its clock, its schedule, and a timely state. It
//! knows of no middleware and no async runtime.
//!
//! ```text
//! messages ─► intake: timeliness ─► assembler ─► snapshot ─► engine, on a schedule
//! ```

mod assembler;
mod clock;
#[cfg(test)]
mod estimate_tests;
mod intake;
mod log;
mod schedule;
mod timeliness;

pub use assembler::{Measurement, Sent, Snapshot, StateAssembler};
pub use clock::Clock;
pub use intake::{Intake, Reception};
pub use log::Log;
pub use schedule::{Schedule, Turn};
pub use timeliness::{Arrival, LOOK_PERIOD};
