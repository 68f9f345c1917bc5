# The six-joint arm for the world arm6.sdf. Gazebo's joints have no rotors.
version: 2
name: arm6
robot: {urdf: arm6.urdf, rotor_inertia: 0}
goal: {shoulder_position: 0.4, elbow_position: 1.2, bend_position: 0.8}
clf: {bandwidth: 20}
controller: {rate_hz: 500}
