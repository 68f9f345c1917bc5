"""A pendulum that is twice as heavy as its model sags, learns from 4 s of data, and stands up.

    python3 examples/learn_pendulum.py

To use your own simulator, replace `simulate`.
"""

from pathlib import Path

import gp_clf
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

system = gp_clf.System.load(Path(__file__).resolve().parents[1] / "config/pendulum.yaml")
controller = gp_clf.Controller(system)  # the nominal controller, until it gets a model
controller.set_dither(5)  # so that the data show what the input does


def simulate(x: Array, u: Array) -> Array:
    """One period of a pendulum of 2 kg. The system file says 1 kg."""
    for _ in range(100):
        x = x + system.period / 100 * np.array([x[1], 9.81 * np.sin(x[0]) + u[0] / 2])
    return x


def run(label: str, times: Array, x: Array) -> tuple[Array, Array]:
    """Closes the loop from the state x, and returns the states and the commands."""
    states, commands = [], []
    for t in times:
        u = controller.step(t, x).command
        states.append(x)
        commands.append(u)
        x = simulate(x, u)
    print(f"{label}, final angle in rad: {x[0]:.4f}")
    return np.array(states), np.array(commands)


times = np.arange(400, dtype=np.float64) * system.period
states, commands = run("with the nominal model", times, np.array([0.5, 0]))

model = gp_clf.train(system, t=times, x=states, u=commands)
assert model.accepted, model.warnings
controller.set_model(model)

run("with what it learned", times + 4, states[-1])
