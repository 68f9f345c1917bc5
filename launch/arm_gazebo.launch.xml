<?xml version="1.0"?>
<!-- A two-link arm with twice the modelled payload. It misses its goal until /retrain is called. -->
<launch>
  <arg name="gui" default="false" description="Open Gazebo's window"/>
  <arg name="dither" default="3.0" description="Amplitude of the dither while no model is loaded or the alarm is on, in N m"/>
  <arg name="persist" default="true" description="Start from the last model and buffer, and keep them; false starts afresh"/>
  <arg name="system" default="$(find-pkg-share gp_clf)/config/arm.yaml" description="The system file"/>
  <arg name="world" default="$(find-pkg-share gp_clf)/config/arm.sdf" description="The Gazebo world"/>

  <!-- Gazebo knows no ROS domain. Without a partition of its own, two launches would share their topics. -->
  <set_env name="GZ_PARTITION" value="$(env GZ_PARTITION $(anon gp_clf))"/>

  <!-- The world starts paused. The bridge runs it for one period after each command, so each
       sample holds the torque that acted, however busy the computer is. -->
  <executable cmd="gz sim -s $(var world)" output="screen" on_exit="shutdown" unless="$(var gui)"/>
  <executable cmd="gz sim $(var world)" output="screen" on_exit="shutdown" if="$(var gui)"/>

  <node pkg="gp_clf" exec="gazebo_bridge" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="start_positions" value="[0.0, 1.0]"/>
    <param name="lockstep" value="true"/>
    <param name="publish_clock" value="true"/>
    <param name="command_timeout" value="1.0"/>
  </node>
  <node pkg="gp_clf" exec="controller" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="simulated" value="true"/>
    <param name="use_sim_time" value="true"/>
    <param name="dither" value="$(var dither)"/>
    <param name="dither_alarm" value="$(var dither)"/>
    <param name="persist" value="$(var persist)"/>
  </node>
  <node pkg="gp_clf" exec="trainer" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="simulated" value="true"/>
  </node>
</launch>
