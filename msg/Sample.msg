# One interval between two consecutive states, with the input that was applied during it.
# The raw facts stand beside the label, so that old bags can be labelled again after the
# nominal model or the CLF changes.

uint8 FORMAT_VERSION=1
uint8 format_version

# The names of the states, then of the inputs, in order: "theta,omega;torque".
string layout

# Nanoseconds on the state's own clock (header stamps, where there are any).
int64 time
int64 next_time

float64[] state
float64[] next_state

# The time average of the commands sent during the interval.
float64[] input

# The midpoint of the two states, and there the measured rate of V less the nominal model's.
float64[] x
float64 z
