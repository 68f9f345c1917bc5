version: 2
name: NAME
robot:
  urdf: URDF
  arguments: ARGUMENTS
  locked: LOCKED
  #gravity_compensated: true  # if the firmware adds the torque of gravity, as Franka's does
  #max_effort_rate: 1000      # N·m/s, if the robot limits it
  #rotor_inertia: 0           # in a simulator without rotors, such as Gazebo; by default a guess
  #excitation: 0.5            # how far `excite` may move each joint
clf: {bandwidth: 20}          # rad/s; higher is stiffer, and needs less delay
controller: {rate_hz: 500}
#learning: {adapt: true}      # follow a new payload; it passes no rehearsal, and takes a leaning hand for one
#impedance: {stiffness: [500, 30], max_wrench: [25, 5]}  # a soft tool: N/m and N·m/rad; N and N·m
