//! The trainer, as a ROS 2 node.

fn main() {}
