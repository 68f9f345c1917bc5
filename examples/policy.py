"""An arm learns itself, goes soft, and follows a policy's poses.

    gp-clf new my_arm --urdf config/arm6.urdf
    python3 examples/policy.py my_arm.yaml

To use your own simulator or robot, replace `simulate`.
"""

import sys

import gp_clf
import numpy as np
from numpy.typing import NDArray

system = gp_clf.System.load(sys.argv[1])
controller, bodies, dt = gp_clf.Controller(system), system.rigid_bodies(), system.period


def simulate(x: NDArray[np.float64], u: NDArray[np.float64]) -> NDArray[np.float64]:
    """One period of an arm with weak motors, friction and rotors, none of which its URDF has."""
    q, v = np.split(x, 2)
    effort = 0.9 * u - 0.5 * np.tanh(20 * v) - bodies.inverse_dynamics(q, v, 0 * v)
    change = dt * np.linalg.solve(bodies.mass_matrix(q) + 0.1 * np.eye(len(q)), effort)
    return np.concatenate([q + dt * (v + change / 2), v + change])


# A bent pose, since many arms' zero is a singularity.
t, x = 0.0, controller.goal + np.repeat([0.7, 0], len(system.input_names))
log = []
controller.excite()
while controller.motion == "running":
    log.append((t, x, u := controller.step(t, x).command))
    t, x = t + dt, simulate(x, u)
times, states, commands = map(np.array, zip(*log, strict=True))
controller.set_model(gp_clf.train(system, t=times, x=states, u=commands))

controller.set_stiffness([500, 30])
home, orientation = controller.pose
for angle in np.arange(0, 2 * np.pi, 0.1):  # the policy, at 15 Hz
    target = home + 0.05 * np.array([0, np.sin(angle), np.cos(angle) - 1])
    controller.set_pose(target, orientation)
    for _ in range(round(1 / 15 / dt)):  # the control loop
        step = controller.step(t, x)
        assert not step.is_fault, step.reason
        t, x = t + dt, simulate(x, step.command)
    off = 1000 * np.linalg.norm(controller.pose[0] - target)
print(f"the force on the tool, in N: {step.wrench[:3].round(1)}")
print(f"behind the last target, in mm: {off:.1f}")
