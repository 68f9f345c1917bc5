<?xml version="1.0"?>
<!-- Plays a bag, and runs a controller on the bag's clock. Every name is under replay/, so nothing
     reaches a robot or its controller. It ends when the bag does, or when either node fails. -->
<launch>
  <arg name="system" description="The system file"/>
  <arg name="bag" description="The bag to play"/>
  <arg name="model" default="" description="A model file; without one, the nominal controller runs"/>
  <arg name="rate" default="1.0" description="Speed of the playback"/>

  <node pkg="gp_clf" exec="player" namespace="replay" output="screen" on_exit="shutdown">
    <param name="system" value="$(var system)"/>
    <param name="bag" value="$(var bag)" type="str"/>
    <param name="rate" value="$(var rate)"/>
  </node>
  <node pkg="gp_clf" exec="controller" namespace="replay" output="screen" on_exit="shutdown">
    <param name="system" value="$(var system)"/>
    <param name="model" value="$(var model)" type="str"/>
    <param name="allow_refused_model" value="true"/>
    <param name="replay" value="true"/>
    <param name="use_sim_time" value="true"/>
    <param name="persist" value="false"/>
    <param name="command_topic" value="command"/>
    <remap from="/diagnostics" to="diagnostics"/>
  </node>
</launch>
