//! The method of Castañeda, Choi, Zhang, Tomlin and Sreenath: a GP of the error in V̇, and the
//! cone program that allows for it (`law`).
//!
//! Labels are screened, a bounded subset of them fixes the hyperparameters and the basis, and one
//! more pass conditions the GP on all of them. Whether the model may run is for `learn` to say.

mod baseline;
mod disturbance;
mod fit;
mod labelled;
mod law;
mod regression;
mod selection;

pub use baseline::add_baseline;
pub use fit::{Fitted, fit};
pub use labelled::Labelled;
pub use law::{DecayError, constrain};
