# A kinematic bicycle that should drive along the x axis at 5 m/s.
name: bicycle
states:
  - {name: px, unit: m}
  - {name: py, unit: m}
  - {name: v, unit: m/s}
  - {name: theta, angle: true}
  - {name: gamma, unit: 1/m}  # the tangent of the steering angle, over a unit wheelbase
inputs:
  - {name: throttle, unit: m/s², min: -10, max: 10}
  - {name: steering, unit: 1/(m·s), min: -10, max: 10}
parameters: {friction: 0, b_v: 1, b_gamma: 1}
dynamics:
  px: v*cos(theta)
  py: v*sin(theta)
  v: -friction + b_v*throttle
  theta: v*gamma
  gamma: b_gamma*steering
goal: {py: 0, v: 5, theta: 0, gamma: 0}  # px is free
clf:
  lqr: {q: [1, 1, 1, 1], r: [1, 1]}
controller:
  rate_hz: 50
  decay_rate: 0.8
  trim: none  # minimise uᵀu, as the paper does
simulation:
  plant: {friction: 1, b_v: 1.5, b_gamma: 0.75}
  initial_state: {px: 0, py: 0.25, v: 2, theta: 0.25, gamma: 0.25}
  duration: 10
ros:
  state:
    px: {topic: odom, type: Odometry, field: pose.pose.position.x}
    py: {topic: odom, type: Odometry, field: pose.pose.position.y}
    v: {topic: odom, type: Odometry, field: twist.twist.linear.x}
    theta: {topic: odom, type: Odometry, field: yaw}
    gamma: {topic: joint_states, joint: steering, field: position}
  command: {topic: command}
