//! From data to a validated model, and to the region that it certifies.

mod certify;
mod confidence;
mod disturbance;
mod excitation;
mod explore;
mod regression;
mod score;
mod selection;
mod train;
mod validation;

pub use certify::{Band, Cause, Certification, certify, plant_level};
pub use explore::{Episode, Exploration, explore};
pub use score::{Comparison, Score, Scorer};
pub use train::{Trained, account, require_labels, train};
pub use validation::Validation;
