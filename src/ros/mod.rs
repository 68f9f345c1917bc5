//! The ROS 2 nodes: messages, parameters and services around the core and the runtime.

pub mod controller;
mod folder;
mod host;
pub(crate) mod node;
mod parameter_value;
pub(crate) mod parameters;
pub mod player;
pub(crate) mod robot;
pub mod simulator;
pub mod trainer;
mod transfer;
