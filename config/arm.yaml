# A two-link arm in a vertical plane, with an unknown payload at its tip.
# q1 is measured from the horizontal, and q2 from the first link. The links are massless.
version: 2
name: arm
states:
  - {name: q1, angle: true}
  - {name: q2, angle: true}
  - {name: w1, unit: rad/s}
  - {name: w2, unit: rad/s}
inputs:
  - {name: shoulder, unit: N·m, min: -40, max: 40}
  - {name: elbow, unit: N·m, min: -40, max: 40}
parameters: {m1: 1, m2: 0.5, l1: 0.5, l2: 0.5, b: 0.1, g: 9.81}
definitions:
  # The mass matrix.
  m22: m2*l2^2
  m12: m22 + m2*l1*l2*cos(q2)
  m11: (m1 + m2)*l1^2 + 2*m12 - m22
  det: m11*m22 - m12^2
  # The net torque on each joint.
  h: m2*l1*l2*sin(q2)
  gravity2: m2*g*l2*cos(q1 + q2)
  gravity1: (m1 + m2)*g*l1*cos(q1) + gravity2
  net1: shoulder - b*w1 - gravity1 + h*w2*(2*w1 + w2)
  net2: elbow - b*w2 - gravity2 - h*w1^2
dynamics:
  q1: w1
  q2: w2
  w1: (m22*net1 - m12*net2)/det
  w2: (m11*net2 - m12*net1)/det
goal: {q1: 0.5, q2: 0.5, w1: 0, w2: 0}
clf:
  lqr: {q: [100, 100, 1, 1], r: [0.1, 0.1]}
controller:
  rate_hz: 100
  # Zero would drop the arm: carry its nominal weight, and damp it.
  safe_command: [gravity1 - 3*w1, gravity2 - 0.5*w2]
simulation:
  plant: {m2: 1}
  initial_state: {q1: 0, q2: 1}
  duration: 4
ros:
  state:
    q1: {topic: joint_states, joint: shoulder, field: position}
    q2: {topic: joint_states, joint: elbow, field: position}
    w1: {topic: joint_states, joint: shoulder, field: velocity}
    w2: {topic: joint_states, joint: elbow, field: velocity}
  command: {topic: command}
