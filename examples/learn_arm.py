"""An arm from its URDF follows a trajectory, learns from its own log, and follows it again.

    gp-clf new my_arm --urdf config/arm6.urdf
    python3 examples/learn_arm.py my_arm.yaml

To use your own simulator, replace `simulate`.
"""

import argparse

import gp_clf
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("system", help="the arm's system file")
system = gp_clf.System.load(parser.parse_args().system)
for warning in system.warnings:
    print("warning:", warning)
controller, bodies = gp_clf.Controller(system), system.rigid_bodies()
home, dt = controller.goal, system.period


def simulate(x: Array, u: Array) -> Array:
    """One period of an arm with weak motors, friction and rotors, none of which its URDF has."""
    q, v = np.split(x, 2)
    effort = 0.9 * u - 0.5 * np.tanh(20 * v) - bodies.inverse_dynamics(q, v, 0 * v)
    change = dt * np.linalg.solve(bodies.mass_matrix(q) + 0.1 * np.eye(len(q)), effort)
    return np.concatenate([q + dt * (v + change / 2), v + change])


def run(label: str) -> tuple[Array, Array, Array]:
    """Steps the arm from home until the motion ends, and returns the times, states and commands."""
    x, t = home, 0.0
    times, states, commands, errors = [], [], [], []
    while controller.motion == "running":
        step = controller.step(t, x)
        assert not step.is_fault, step.reason
        u = step.command
        times.append(t)
        states.append(x)
        commands.append(u)
        errors.append(np.split(x - controller.reference, 2)[0])
        x, t = simulate(x, u), t + dt
    assert controller.motion == "succeeded", f"{label}: the motion was {controller.motion}"
    controller.reset()  # since the next run starts the simulation again
    print(f"{label}, RMS error in mrad: {1000 * np.sqrt(np.mean(np.square(errors))):.2f}")
    return np.array(times), np.array(states), np.array(commands)


def there_and_back(label: str) -> None:
    pose, still = np.split(home, 2)
    controller.follow([1, 2], [pose + 0.4, pose], velocities=[still, still])
    run(label)


there_and_back("with the URDF alone")

controller.excite()
times, states, commands = run("exciting")
model = gp_clf.train(system, t=times, x=states, u=commands)
for warning in model.warnings:
    print("warning:", warning)
assert model.accepted
controller.set_model(model)

there_and_back("with what it learned")
