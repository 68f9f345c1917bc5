# Where the controller is taking the robot, at the step of the Status with the same stamp.

builtin_interfaces/Time stamp

# In the order of the system file's states. A free state is NaN.
float64[] reference
# Where the reference comes to rest, with the `auto` states solved for.
float64[] goal

# Why the running model is sure that the goal can't be held; empty otherwise.
string warning
