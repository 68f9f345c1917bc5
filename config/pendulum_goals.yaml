# The pendulum in format 2. It learns its dynamics, so one model serves every goal and reference.
version: 2
name: pendulum_goals
states:
  - {name: theta, angle: true}
  - {name: omega, unit: rad/s}
inputs:
  - {name: torque, unit: N·m, min: -30, max: 30}  # lifting the plant takes 19.6
parameters: {m: 1, l: 1, g: 9.81, b: 0.1}
dynamics:
  theta: omega
  omega: g/l*sin(theta) + (torque - b*omega)/(m*l^2)
goal: {theta: 0, omega: 0}
clf:
  lqr: {q: [10, 1], r: [1]}
controller:
  rate_hz: 100
simulation:
  plant: {m: 2}  # twice what the model says
  initial_state: {theta: 0.5, omega: 0}
  duration: 4
ros:
  state:
    theta: {topic: joint_states, joint: pivot, field: position}
    omega: {topic: joint_states, joint: pivot, field: velocity}
  command: {topic: command}
