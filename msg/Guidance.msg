# Where the controller is taking the robot, at the step of the Status with the same stamp.

builtin_interfaces/Time stamp

# In the order of the system file's states. A free state is NaN.
float64[] reference
# The goal, with the `auto` states solved for. While a stream of references runs, this is the goal
# from before it; when the stream stops, it becomes the equilibrium to which the reference brakes.
float64[] goal

# Why the running model is sure that the goal can't be held; empty otherwise.
string warning

# The barrier that the robot is nearest to, or furthest past; empty if the system file has none.
string barrier
# How far inside that barrier the state is, in the barrier's own units: negative past it, NaN with none.
float64 margin

# How far adapting has moved the model from the validated one, as a share of what it may: 0 to 1.
float64 adaptation
