<?xml version="1.0"?>
<!-- Plays a bag, and runs a controller on the bag's clock. Its output goes to topics under replay/. -->
<launch>
  <arg name="system" description="The system file"/>
  <arg name="bag" description="The bag to play"/>
  <arg name="model" default="" description="A model file; without one, the nominal controller runs"/>
  <arg name="rate" default="1.0" description="Speed of the playback"/>

  <!-- The delay lets the controller find the player before the first message. -->
  <executable cmd="ros2 bag play $(var bag) --clock 1000 --delay 2 --rate $(var rate) --disable-keyboard-controls"
              output="screen"/>

  <node pkg="gp_clf" exec="controller" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="model" value="$(var model)" type="str"/>
    <param name="use_sim_time" value="true"/>
    <!-- The commands of a replay never acted, so its samples must not reach the robot's buffer. -->
    <param name="persist" value="false"/>
    <param name="command_topic" value="replay/command"/>
    <remap from="samples" to="replay/samples"/>
    <remap from="status" to="replay/status"/>
    <remap from="controller/guidance" to="replay/controller/guidance"/>
    <remap from="controller/get_samples" to="replay/controller/get_samples"/>
  </node>
</launch>
