<?xml version="1.0"?>
<!-- ros2_control's manager with gp_clf/Controller in it, and the trainer. docs/guides/arm-on-ros.md has an example of `controllers`. -->
<launch>
  <arg name="system" description="The system file"/>
  <arg name="urdf" description="The URDF or xacro file, with its ros2_control tag"/>
  <arg name="controllers" description="The manager's settings, which may use this file's arguments"/>
  <arg name="update_rate" default="1000" description="The manager's cycles a second"/>
  <arg name="fallback" default="" description="A controller to load inactive, which takes over after an error"/>
  <arg name="trainer" default="true" description="false when the trainer runs on another computer"/>
  <arg name="simulated" default="false" description="true with simulated hardware, whose models and bags are then kept apart"/>
  <arg name="use_sim_time" default="false" description="true with a simulator that publishes /clock"/>

  <let name="description" value="$(command 'xacro $(var urdf)')"/>
  <!-- With shared memory, Fast DDS can block every publisher when another program joins the graph. -->
  <set_env name="FASTDDS_BUILTIN_TRANSPORTS" value="$(env FASTDDS_BUILTIN_TRANSPORTS UDPv4)"/>

  <node pkg="robot_state_publisher" exec="robot_state_publisher">
    <param name="robot_description" value="$(var description)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="controller_manager" exec="ros2_control_node" output="screen" on_exit="shutdown">
    <param from="$(var controllers)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <!-- The manager activates no controller before its fallback is loaded. -->
  <let name="spawner" value="$(exec-in-pkg spawner controller_manager)"/>
  <let name="first" value="test -z $(var fallback) || $(var spawner) --inactive $(var fallback)"/>
  <executable name="spawner" cmd="$(var first) &amp;&amp; $(var spawner) joint_state_broadcaster controller" shell="true" output="screen"/>

  <!-- It must see the robot as the plugin does. -->
  <node pkg="gp_clf" exec="trainer" output="screen" if="$(var trainer)">
    <param name="system" value="$(var system)"/>
    <param name="robot_description" value="$(var description)" type="str"/>
    <param name="update_rate" value="$(var update_rate)"/>
    <param name="simulated" value="$(var simulated)"/>
  </node>
</launch>
