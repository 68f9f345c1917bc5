# One step of the controller.

# Whether the state is in the set on which the model's certificate holds.
uint8 CERTIFICATE_NONE=0
uint8 CERTIFICATE_INSIDE=1
uint8 CERTIFICATE_OUTSIDE=2

builtin_interfaces/Time stamp

# solved; fallback; guarded, when the model was too unsure and the command is wholly or partly the
# nominal controller's; barrier_unsure, when a barrier acts on the mean gain; barrier_unmet, when the
# robot is past a barrier or no allowed input meets them all; or a fault: solver_failed, no_state,
# stale_state, invalid_state, disabled, outside_envelope or protective_stop.
string outcome
# True when the command is the safe command.
bool fault
# The cause of the fault in words; empty otherwise.
string reason

# In the order of the system file's states and inputs.
float64[] state
float64[] command

# The control Lyapunov function, the posterior of the error in its derivative, and the program's slack.
float64 v
float64 mu
float64 sigma
float64 slack

# Seconds that the step took to compute.
float64 solve_time
# Periods missed since the start.
uint64 overruns

# nominal, plant, pid, gp-qp or gp-socp: the law that made this command.
string law
# Empty while no model is loaded.
string model_id
# One of the constants above: 0 none, 1 inside, 2 outside.
uint8 certificate
# True while, under a model, V grows or stalls away from the goal, the command chatters, or the measured
# z keeps leaving the model's bounds: the model is bad, or the plant changed. /diagnostics says which.
bool alarm
