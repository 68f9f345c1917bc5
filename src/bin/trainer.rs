//! The trainer, as a ROS 2 node.

fn main() -> std::process::ExitCode {
    gp_clf::ros::trainer::main()
}
