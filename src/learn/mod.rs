//! From data to a validated model.

pub mod checks;
mod confidence;
mod consistency;
pub mod decay;
pub mod dynamics;
mod excitation;
mod rehearsal;
mod score;
mod scorer;
mod trained;
mod validation;

pub use consistency::reproject;
pub use score::{Comparison, Score, Scored, Scores};
pub use scorer::Scorer;
pub use trained::Trained;
pub use validation::{Objection, Validation};
