# A quadrotor in a vertical plane. The real one is heavier, and its right rotor is weak.
version: 2
name: quadrotor
states:
  - {name: y, unit: m}
  - {name: h, unit: m}
  - {name: phi, angle: true}
  - {name: vy, unit: m/s}
  - {name: vh, unit: m/s}
  - {name: omega, unit: rad/s}
inputs:
  - {name: left, unit: N, min: 0, max: 15}
  - {name: right, unit: N, min: 0, max: 15}
parameters: {m: 1, k: 1, arm: 0.2, inertia: 0.02, g: 9.81}
definitions:
  thrust: left + k*right
dynamics:
  y: vy
  h: vh
  phi: omega
  vy: -thrust*sin(phi)/m
  vh: thrust*cos(phi)/m - g
  omega: arm*(k*right - left)/inertia
goal: {y: 0, h: 0, phi: 0, vy: 0, vh: 0, omega: 0}
clf:
  lqr: {q: [10, 10, 1, 1, 1, 0.1], r: [1, 1]}
controller:
  rate_hz: 100
  safe_command: trim
simulation:
  plant: {m: 1.3, k: 0.8}
  initial_state: {y: 0.5, h: -0.5, phi: 0.1}
  duration: 6
ros:
  state:
    y: {topic: state, index: 0}
    h: {topic: state, index: 1}
    phi: {topic: state, index: 2}
    vy: {topic: state, index: 3}
    vh: {topic: state, index: 4}
    omega: {topic: state, index: 5}
  command: {topic: command}
