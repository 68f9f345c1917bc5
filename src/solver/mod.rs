//! A weighted cost with a list of cones, and its solvers: `direct` for one cone, `many` for the
//! barriers, and Clarabel behind both.

mod choice;
mod cone;
mod conic;
mod direct;
mod many;
mod program;
#[cfg(test)]
mod tests;

pub(crate) use choice::InputBox;
pub use cone::Cone;
pub use many::ManyCones;
pub(crate) use program::Solver;
pub use program::{Program, Solution};

pub use crate::robot::HalfSpace;
pub use crate::system::SolverChoice;
