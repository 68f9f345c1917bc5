//! From data to a validated model.

pub mod checks;
mod confidence;
mod disturbance;
pub mod dynamics;
mod excitation;
mod regression;
mod score;
mod scorer;
mod selection;
mod train;
mod validation;

pub use regression::Regression;
pub use score::{Comparison, Score};
pub use scorer::Scorer;
pub use train::{Labelled, Trained, require_labels};
pub use validation::{Objection, Validation};
