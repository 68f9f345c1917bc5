<?xml version="1.0"?>
<!-- Any system file, with the plant of its `simulation` section in the built-in simulator. -->
<launch>
  <arg name="system" default="$(find-pkg-share gp_clf)/config/pendulum.yaml" description="The system file"/>
  <arg name="model" default="" description="A model file to start from"/>
  <arg name="allow_refused_model" default="false" description="Run a model although validation refused it"/>
  <arg name="law" default="gp-socp" description="nominal, plant, pid, gp-qp or gp-socp"/>
  <arg name="dither" default="3.0" description="Amplitude of the dither while no model is loaded or the alarm is on"/>
  <arg name="persist" default="true" description="Start from the last model and buffer, and keep them; false starts afresh"/>
  <arg name="namespace" default="/" description="The namespace of the nodes"/>

  <node pkg="gp_clf" exec="simulator" namespace="$(var namespace)" output="screen">
    <param name="system" value="$(var system)"/>
  </node>
  <node pkg="gp_clf" exec="controller" namespace="$(var namespace)" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="simulated" value="true"/>
    <param name="model" value="$(var model)" type="str"/>
    <param name="allow_refused_model" value="$(var allow_refused_model)"/>
    <param name="law" value="$(var law)"/>
    <param name="dither" value="$(var dither)"/>
    <param name="dither_alarm" value="$(var dither)"/>
    <param name="persist" value="$(var persist)"/>
  </node>
  <node pkg="gp_clf" exec="trainer" namespace="$(var namespace)" output="screen">
    <param name="system" value="$(var system)"/>
    <param name="simulated" value="true"/>
  </node>
</launch>
