<?xml version="1.0"?>
<!-- The controller and the trainer for a real robot. It sends the safe command until controller/enable is called. -->
<launch>
  <arg name="system" description="The system file"/>
  <arg name="model" default="" description="A model file to start from"/>
  <arg name="allow_refused_model" default="false" description="Run a model although validation refused it"/>
  <arg name="dither" default="0.0" description="Amplitude of the dither while no model is loaded"/>
  <arg name="enabled" default="false" description="Start controlling at once"/>
  <arg name="priority" default="0" description="Real-time priority of the control thread, 1 to 99; 0 for none"/>
  <arg name="cpu" default="-1" description="The CPU of the control thread; -1 for any"/>
  <arg name="trainer" default="true" description="false when the trainer runs on another computer"/>
  <arg name="simulated" default="false" description="true with a simulator of your own, whose models and bags are then kept apart"/>
  <arg name="use_sim_time" default="false" description="true with a simulator that publishes /clock"/>
  <arg name="namespace" default="/" description="The namespace of the nodes"/>

  <node pkg="gp_clf" exec="controller" namespace="$(var namespace)" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="simulated" value="$(var simulated)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="model" value="$(var model)" type="str"/>
    <param name="allow_refused_model" value="$(var allow_refused_model)"/>
    <param name="dither" value="$(var dither)"/>
    <param name="enabled" value="$(var enabled)"/>
    <param name="priority" value="$(var priority)"/>
    <param name="cpu" value="$(var cpu)"/>
  </node>
  <node pkg="gp_clf" exec="trainer" namespace="$(var namespace)" output="screen" if="$(var trainer)">
    <param name="system" value="$(var system)"/>
    <param name="simulated" value="$(var simulated)"/>
  </node>
</launch>
