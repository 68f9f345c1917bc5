//! The controller, as a ROS 2 node.

fn main() -> std::process::ExitCode {
    gp_clf::ros::controller::main()
}
