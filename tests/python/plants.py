"""MuJoCo as a plant that shares no code with gp-clf, with the flaws of real hardware."""

from collections import deque
from dataclasses import dataclass

import gp_clf
import mujoco
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Flaws:
    """An array has a value for each joint, or for each state. A number serves for all."""

    dry_friction: ArrayLike = 0.0
    """The Coulomb friction of the joints, beyond the model's own, in N·m or N."""
    delay: float = 0.0
    """Seconds from a command to the motor, to the nearest time step of the model."""
    lag: float = 0.0
    """The time constant with which the motor follows, in seconds."""
    noise: ArrayLike = 0.0
    """The standard deviation of each measured state."""


FLAWLESS = Flaws()


class Plant:
    """Hinges and sliders. The state is their positions and then their velocities, and a command has
    a value for each of the model's actuators."""

    def __init__(self, xml: str, start: ArrayLike, flaws: Flaws = FLAWLESS, seed: int = 0) -> None:
        self.model = mujoco.MjModel.from_xml_string(xml)
        self.model.dof_frictionloss[:] += np.asarray(flaws.dry_friction)
        self.data = mujoco.MjData(self.model)
        self.data.qpos[:], self.data.qvel[:] = np.split(np.asarray(start, float), 2)
        self._noise = np.asarray(flaws.noise)
        self._rng = np.random.default_rng(seed)
        self._timestep = float(self.model.opt.timestep)
        self._on_the_way = deque([np.zeros(self.model.nu)] * round(flaws.delay / self._timestep))
        # The share of its distance from the command that the motor covers in a time step.
        self._follows = -np.expm1(-self._timestep / flaws.lag) if flaws.lag else 1.0

    @property
    def time(self) -> float:
        return float(self.data.time)

    @property
    def state(self) -> Array:
        """The truth, without noise."""
        return np.concatenate([self.data.qpos, self.data.qvel], dtype=float)

    def measure(self) -> Array:
        state = self.state
        state += self._noise * self._rng.standard_normal(len(state))
        return state

    def drive(self, command: ArrayLike, seconds: float) -> None:
        steps = round(seconds / self._timestep)
        if not np.isclose(steps * self._timestep, seconds):
            raise ValueError(f"{seconds} s is no multiple of the time step, {self._timestep} s")
        held = np.array(command, float)
        for _ in range(steps):
            self._on_the_way.append(held)
            self.data.ctrl[:] += self._follows * (self._on_the_way.popleft() - self.data.ctrl)
            mujoco.mj_step(self.model, self.data)


@dataclass(frozen=True)
class Log:
    """A row for each step. `x` is as measured."""

    t: Array
    x: Array
    u: Array
    truth: Array
    outcomes: list[str]


def run(plant: Plant, controller: gp_clf.Controller, period: float, seconds: float) -> Log:
    """Closes the loop, from wherever the plant is."""
    rows = []
    outcomes = []
    for _ in range(round(seconds / period)):
        measured = plant.measure()
        step = controller.step(plant.time, measured)
        rows.append((plant.time, measured, step.command, plant.state))
        outcomes.append(step.outcome)
        plant.drive(step.command, period)
    t, x, u, truth = map(np.array, zip(*rows, strict=True))
    return Log(t, x, u, truth, outcomes)


def pendulum(mass: float = 2.0, damping: float = 0.1, gravity: float = 9.81) -> str:
    """A point mass on a light rod of 1 m, upright at zero, as in config/pendulum.yaml."""
    return f"""
    <mujoco>
      <option timestep="0.001" integrator="RK4" gravity="0 0 {-gravity}"/>
      <worldbody>
        <body>
          <joint name="pivot" axis="0 1 0" damping="{damping}"/>
          <inertial pos="0 0 1" mass="{mass}" diaginertia="1e-9 1e-9 1e-9"/>
        </body>
      </worldbody>
      <actuator><motor joint="pivot"/></actuator>
    </mujoco>"""
