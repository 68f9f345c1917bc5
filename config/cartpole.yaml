# A pole on a cart. The real cart is heavier than the model says, and its motor is weaker.
version: 2
name: cartpole
states:
  - {name: p, unit: m}
  - {name: theta, angle: true}
  - {name: v, unit: m/s}
  - {name: omega, unit: rad/s}
inputs:
  - {name: force, unit: N, min: -30, max: 30}
parameters: {M: 1, m: 0.2, l: 0.5, k: 1, g: 9.81}
definitions:
  acceleration: (k*force + m*sin(theta)*(l*omega^2 - g*cos(theta)))/(M + m*sin(theta)^2)
dynamics:
  p: v
  theta: omega
  v: acceleration
  omega: (g*sin(theta) - acceleration*cos(theta))/l
goal: {p: 0, theta: 0, v: 0, omega: 0}
clf:
  lqr: {q: [1, 10, 1, 1], r: [0.1]}
controller:
  rate_hz: 100
simulation:
  plant: {M: 1.5, k: 0.7}
  initial_state: {p: 0.3, theta: 0.15}
  duration: 6
ros:
  state:
    p: {topic: joint_states, joint: slider, field: position}
    theta: {topic: joint_states, joint: pivot, field: position}
    v: {topic: joint_states, joint: slider, field: velocity}
    omega: {topic: joint_states, joint: pivot, field: velocity}
  command: {topic: command}
