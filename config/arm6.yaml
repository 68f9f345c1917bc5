# A six-joint arm from its URDF. The simulated one holds 2 kg, and has friction, other rotors and
# motors, a delay and noisy encoders, none of which the URDF knows.
version: 2
name: arm6
robot: {urdf: arm6.urdf}
goal: {shoulder_position: 0.4, elbow_position: 1.2, bend_position: 0.8}
clf: {bandwidth: 20}
controller: {rate_hz: 500}

simulation:
  input_delay: 0.004
  input_lag: 0.003
  plant:
    payload: 2
    payload_z: 0.1
    waist_dry_friction: 1.1
    waist_viscous_friction: 1
    waist_rotor_inertia: 0.3
    waist_gain: 1.04
    shoulder_dry_friction: 1.4
    shoulder_viscous_friction: 0.9
    shoulder_rotor_inertia: 0.35
    shoulder_gain: 0.94
    elbow_dry_friction: 0.8
    elbow_viscous_friction: 0.7
    elbow_rotor_inertia: 0.2
    elbow_gain: 1.05
    twist_dry_friction: 0.45
    twist_viscous_friction: 0.4
    twist_rotor_inertia: 0.1
    twist_gain: 0.96
    bend_dry_friction: 0.5
    bend_viscous_friction: 0.35
    bend_rotor_inertia: 0.13
    bend_gain: 1.07
    roll_dry_friction: 0.3
    roll_viscous_friction: 0.3
    roll_rotor_inertia: 0.08
    roll_gain: 0.97
  noise:
    waist_velocity: 0.003
    shoulder_velocity: 0.003
    elbow_velocity: 0.003
    twist_velocity: 0.003
    bend_velocity: 0.003
    roll_velocity: 0.003
  resolution:
    waist_position: 2*pi/2^17
    shoulder_position: 2*pi/2^17
    elbow_position: 2*pi/2^17
    twist_position: 2*pi/2^17
    bend_position: 2*pi/2^17
    roll_position: 2*pi/2^17
