//! From recorded data to a validated model.

mod excitation;
mod regression;
mod score;
mod selection;
mod train;
mod validation;

pub use score::{Comparison, Score, Scorer};
pub use train::{Trained, account, train};
pub use validation::Validation;
