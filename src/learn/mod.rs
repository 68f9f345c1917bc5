//! From data to a validated model.

mod confidence;
mod disturbance;
mod excitation;
mod regression;
mod score;
mod selection;
mod train;
mod validation;

pub use regression::Regression;
pub use score::{Comparison, Score, Scorer};
pub use train::{Labelled, Trained, account, require_labels};
pub use validation::{Objection, Validation};
