//! The ROS 2 nodes: thin shells around the types that the command line uses.

pub mod controller;
mod host;
pub(crate) mod node;
mod parameter_value;
pub(crate) mod parameters;
pub(crate) mod robot;
pub mod simulator;
mod store;
pub mod trainer;
mod transfer;
