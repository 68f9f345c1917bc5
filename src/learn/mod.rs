//! From data to a validated model.

mod account;
pub mod checks;
mod confidence;
mod consistency;
mod disturbance;
pub mod dynamics;
mod excitation;
mod regression;
mod rehearsal;
mod score;
mod scorer;
mod selection;
mod train;
mod validation;

pub use account::require_labels;
pub use consistency::reproject;
pub use regression::Regression;
pub use score::{Comparison, Score};
pub use scorer::Scorer;
pub use train::{Labelled, Trained};
pub use validation::{Objection, Validation};
