<?xml version="1.0"?>
<!-- A six-joint arm that is heavier than its URDF. It holds still: call controller/excite, and then retrain. -->
<launch>
  <arg name="gui" default="false" description="Open Gazebo's window"/>
  <arg name="persist" default="true" description="Start from the last model and buffer, and keep them; false starts afresh"/>
  <arg name="system" default="$(find-pkg-share gp_clf)/config/arm6_gazebo.yaml" description="The system file"/>
  <arg name="world" default="$(find-pkg-share gp_clf)/config/arm6.sdf" description="The Gazebo world"/>

  <!-- Gazebo knows no ROS domain. Without a partition of its own, two launches would share their topics. -->
  <set_env name="GZ_PARTITION" value="$(env GZ_PARTITION $(anon gp_clf))"/>

  <!-- The world starts paused. The bridge starts it at the first command. -->
  <executable cmd="gz sim -s $(var world)" output="screen" on_exit="shutdown" unless="$(var gui)"/>
  <executable cmd="gz sim $(var world)" output="screen" on_exit="shutdown" if="$(var gui)"/>

  <!-- The controller follows Gazebo's clock, so that its trajectories slow down when the world does. -->
  <node pkg="gp_clf" exec="gazebo_bridge" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="start_positions" value="[0.0, 0.4, 1.2, 0.0, 0.8, 0.0]"/>
    <param name="publish_clock" value="true"/>
    <!-- No force drops an arm, so the last one outlasts a hiccup of the computer. -->
    <param name="command_timeout" value="1.0"/>
  </node>
  <node pkg="gp_clf" exec="controller" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="simulated" value="true"/>
    <param name="use_sim_time" value="true"/>
    <param name="persist" value="$(var persist)"/>
  </node>
  <node pkg="gp_clf" exec="trainer" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="simulated" value="true"/>
  </node>
</launch>
