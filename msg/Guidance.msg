# Where the controller is taking the robot, at the step of the Status with the same stamp.

builtin_interfaces/Time stamp

# In the order of the system file's states. A free state is NaN.
float64[] reference
# The goal, with the `auto` states solved for. While a stream of references runs, this is the goal
# from before it; when the stream stops, it becomes the equilibrium to which the reference brakes.
float64[] goal

# Why the running model is sure that the goal can't be held; empty otherwise.
string warning
