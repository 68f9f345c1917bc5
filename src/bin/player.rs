//! The player of a replay, as a ROS 2 node.

fn main() -> std::process::ExitCode {
    gp_clf::ros::player::main()
}
