# Where the robot should be. Send a stream of these, at least two in each `reference_timeout`.
# Steps extrapolate the last. When the stream stops, the reference brakes to the nearest equilibrium,
# which becomes the goal.

# When the robot should be at `state`, on the controller's ROS clock. Zero means the time of
# arrival. A stamp further than `reference_timeout` from that clock is refused.
builtin_interfaces/Time stamp

# A whole state, in the order of the system file, finite and inside the envelope. Give an `auto`
# state as the nominal model would have it: the learned offset is added.
float64[] state
# Its derivative. If empty, a position moves at the velocity in `state`, and any other state is still,
# so accelerations are not fed forward.
float64[] rate
