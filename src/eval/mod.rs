//! Replays a recording through the controller, and scores each model's predictions on it.

mod accuracy;
mod commands;
mod replay;
mod trace;

pub use accuracy::{Accuracy, Calibration};
pub use commands::Replayed;
pub use replay::{Candidate, Evaluation, evaluate};
pub use trace::Trace;
