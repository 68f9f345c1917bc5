# A gp-clf system file. It works as it is, for one joint that holds a load against gravity.
# Replace it section by section, and run `gp-clf check` on it as you go.
version: 2
name: robot

# `angle: true` wraps at ±pi. `min` and `max` are an envelope: past it, the controller sends the
# safe command until it is enabled again.
states:
  - {name: q, angle: true}
  - {name: w, unit: rad/s, min: -20, max: 20}

# No command leaves these limits. `max_rate` also bounds its change per second.
inputs:
  - {name: torque, unit: N·m, min: -20, max: 20}
#constraints: ["torque <= 15"]  # further limits, linear in the inputs, such as left + right <= 10

# Your best knowledge of the robot. gp-clf learns what it gets wrong, and reports each parameter.
parameters: {m: 1, l: 0.5, b: 0.1, g: 9.81}
definitions:  # named expressions; each may use those above it
  inertia: m*l^2
  gravity: m*g*l*cos(q)
dynamics:  # each state's derivative, affine in the inputs
  q: w
  w: (torque - b*w - gravity)/inertia

goal: {q: 0.5, w: 0}  # a state left out is free, and `auto` is solved for; it can move while running

clf:
  lqr: {q: [100, 1], r: [1]}  # a weight for each state with a goal, and one for each input

controller:
  rate_hz: 100
  beta: 2  # the standard deviations of model error to allow for
  safe_command: [gravity - w]  # sent on any fault; zero would drop the load

learning:
  #adapt: true  # keep learning while running; it passes no rehearsal, and takes a leaning hand for a payload
  #input_delay: 0.01  # seconds from a command to its effect; estimated if left out
  #terms: {w: ["w*abs(w)"]}  # what else may be in a rate; friction, gains and offsets are there already

# The plant of `simulate`, `explore` and the simulator node. A real robot needs none of this.
simulation:
  plant: {m: 1.6}  # the parameters that differ from the model's
  initial_state: {q: 0, w: 0}
  duration: 4
  #input_delay: 0.01  # with input_lag, noise and resolution, as rough as your hardware

# Where the node, and `train` on a bag, find the state and the command.
ros:
  state:
    q: {topic: joint_states, joint: joint1, field: position}
    w: {topic: joint_states, joint: joint1, field: velocity}
  command: {topic: command}
