//! A Gazebo model, as a ROS 2 node.

fn main() -> std::process::ExitCode {
    gp_clf::gazebo::main()
}
