//! Stabilises a robot whose model is wrong.
//!
//! A [`System`] holds a nominal model and a control Lyapunov function V. A [`Model`] is a Gaussian
//! process that has learned, from logs, how the robot's V̇ differs from the nominal one. At each
//! [`Step`], a [`Controller`] picks the least input that makes V decay with high confidence.
//!
//! ```
//! use gp_clf::{Controller, Model, Outcome, System};
//!
//! let system = System::load("config/pendulum.yaml")?;
//! let mut controller = Controller::new(&system);
//! controller.set_model(&Model::load("tests/fixtures/v1/model")?)?;
//!
//! // Once in each `system.period()`, with the time and the state:
//! let step = controller.step(0.0, &[0.5, 0.0]);
//! assert_eq!(step.outcome, Outcome::Solved);
//! assert!(step.command[0] < 0.0);
//! # Ok::<(), gp_clf::Error>(())
//! ```
//!
//! `examples/own_loop.rs` is a whole loop that logs, learns and swaps its model.

#![warn(missing_docs)]
// Some of the core serves only the nodes. The build that has them checks for dead code.
#![cfg_attr(not(feature = "ros"), allow(dead_code, unused_imports))]

mod adapt;
mod certify;
mod cli;
mod collision;
mod control;
mod convex;
mod data;
mod error;
mod eval;
mod expr;
mod files;
mod gp;
mod learn;
mod model;
mod paper;
mod report;
mod robot;
mod runtime;
mod sim;
mod study;
mod supervisor;
mod system;
mod task;
mod training;

// Public only for this package's own executables.
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "gazebo")]
#[doc(hidden)]
pub mod gazebo;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod ros;
// And for `tests/solver.rs` and `benches/solver.rs`.
#[doc(hidden)]
pub mod solver;

pub use adapt::Adapter;
pub use cli::run_command_line;
pub use collision::{Obstacle, Pair};
pub use control::motion::Motion;
pub use control::{Controller, Observation, Outcome, PreparedModel, Step};
pub use error::{Error, Result};
pub use model::Model;
pub use model::dynamics::Finding;
pub use robot::arm::RigidBodies;
pub use robot::urdf::Shape;
pub use supervisor::Supervisor;
pub use system::{Expr, System};
pub use task::Excitation;
pub use training::Data;
