<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>gp_clf</name>
  <version>0.1.0</version>
  <description>
    A controller that stabilises a robot whose model is wrong: a Gaussian process inside a control
    Lyapunov function cone program.
  </description>
  <maintainer email="maintainers@gp-clf.invalid">The gp-clf project</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>cargo</buildtool_depend>
  <buildtool_depend>pkg-config</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <!-- r2r generates its bindings with libclang, and links these libraries. -->
  <build_depend>libclang-dev</build_depend>
  <depend>rcl</depend>
  <depend>rcl_action</depend>
  <depend>rcl_logging_spdlog</depend>
  <depend>rcl_yaml_param_parser</depend>
  <depend>rmw_implementation</depend>

  <depend>action_msgs</depend>
  <depend>builtin_interfaces</depend>
  <depend>diagnostic_msgs</depend>
  <depend>geometry_msgs</depend>
  <depend>nav_msgs</depend>
  <depend>rcl_interfaces</depend>
  <depend>rosgraph_msgs</depend>
  <depend>sensor_msgs</depend>
  <depend>std_msgs</depend>
  <depend>std_srvs</depend>
  <depend>trajectory_msgs</depend>
  <depend>unique_identifier_msgs</depend>
  <depend>visualization_msgs</depend>

  <!-- Without it, only the action that MoveIt drives is left out. -->
  <depend>control_msgs</depend>

  <!-- Without them, only the plugin for ros2_control is left out. -->
  <depend>controller_interface</depend>
  <depend>pluginlib</depend>
  <exec_depend>controller_manager</exec_depend>
  <exec_depend>joint_state_broadcaster</exec_depend>
  <exec_depend>robot_state_publisher</exec_depend>

  <!-- Gazebo Harmonic. Humble has no key for it; without it, only the bridge is left out. -->
  <depend condition="$ROS_DISTRO == jazzy">gz_msgs_vendor</depend>
  <depend condition="$ROS_DISTRO == jazzy">gz_transport_vendor</depend>
  <exec_depend condition="$ROS_DISTRO == jazzy">gz_sim_vendor</exec_depend>
  <exec_depend condition="$ROS_DISTRO == jazzy">gz_tools_vendor</exec_depend>

  <exec_depend>launch_ros</exec_depend>
  <exec_depend>launch_xml</exec_depend>
  <exec_depend>ros2action</exec_depend>
  <exec_depend>ros2bag</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>ros2service</exec_depend>
  <exec_depend>ros2topic</exec_depend>
  <exec_depend>rosbag2_storage_default_plugins</exec_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <exec_depend>xacro</exec_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <!-- Not ament_cargo: the interfaces need CMake, which then runs cargo. -->
    <build_type>ament_cmake</build_type>
  </export>
</package>
