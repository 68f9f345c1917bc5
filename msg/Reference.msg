# Where the robot should be. Send a stream of these: when it stops, the robot comes to rest.

# When the robot should be at `state`, on the controller's ROS clock. Zero means now.
builtin_interfaces/Time stamp

# A whole state, in the order of the system file.
float64[] state
# Its derivative. If empty, a position moves at the velocity in `state`, and any other state is still.
float64[] rate
