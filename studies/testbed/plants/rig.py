"""MuJoCo as a plant that shares no code with gp-clf, with the flaws of real hardware."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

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
    force: Callable[[float, Array], ArrayLike] | None = None
    """A further force on the joints, from the time and the state."""


FLAWLESS = Flaws()


class Rig(ABC):
    """Motors that answer late and sensors that are noisy, around something that moves."""

    def __init__(self, inputs: int, timestep: float, flaws: Flaws, seed: int) -> None:
        self._noise = np.asarray(flaws.noise)
        self._rng = np.random.default_rng(seed)
        self._timestep = timestep
        self._steps = 0
        self._motors = np.zeros(inputs)
        self._on_the_way = deque([np.zeros(inputs)] * round(flaws.delay / timestep))
        # The share of its distance from the command that the motor covers in a time step.
        self._follows = -np.expm1(-timestep / flaws.lag) if flaws.lag else 1.0

    @property
    @abstractmethod
    def state(self) -> Array:
        """The truth, without noise."""

    @abstractmethod
    def _advance(self, motors: Array) -> None:
        """One time step."""

    def _preload(self, command: Array) -> None:
        """As if this command had always been sent."""
        self._motors = command.copy()
        self._on_the_way = deque([command.copy()] * len(self._on_the_way))

    @property
    def time(self) -> float:
        return self._steps * self._timestep

    def reseed(self, seed: int) -> None:
        """From now on, plants with the same seed have the same noise."""
        self._rng = np.random.default_rng(seed)

    def measure(self) -> Array:
        state = self.state
        state += self._noise * self._rng.standard_normal(len(state))
        return state

    def drive(self, command: ArrayLike, seconds: float) -> None:
        steps = round(seconds / self._timestep)
        if not math.isclose(steps * self._timestep, seconds):
            raise ValueError(f"{seconds} s is no multiple of the time step, {self._timestep} s")
        held = np.array(command, float)
        for _ in range(steps):
            self._on_the_way.append(held)
            self._motors += self._follows * (self._on_the_way.popleft() - self._motors)
            self._advance(self._motors)
            self._steps += 1


class Plant(Rig):
    """Hinges and sliders. The state is their positions and then their velocities, and a command has
    a value for each of the model's actuators."""

    def __init__(self, xml: str, start: ArrayLike, flaws: Flaws = FLAWLESS, seed: int = 0) -> None:
        self.model = mujoco.MjModel.from_xml_string(xml)
        self.model.dof_frictionloss[:] += np.asarray(flaws.dry_friction)
        # By default MuJoCo's friction is soft: it creeps, and turns 10 ms before the velocity does.
        self.model.dof_solref[:, 0] = 2 * self.model.opt.timestep
        self.data = mujoco.MjData(self.model)
        self.data.qpos[:], self.data.qvel[:] = np.split(np.asarray(start, float), 2)
        self.force = flaws.force
        super().__init__(self.model.nu, float(self.model.opt.timestep), flaws, seed)

    @property
    def state(self) -> Array:
        return np.concatenate([self.data.qpos, self.data.qvel], dtype=float)

    def _advance(self, motors: Array) -> None:
        self.data.ctrl[:] = motors
        if self.force:
            self.data.qfrc_applied[:] = self.force(self.time, self.state)
        mujoco.mj_step(self.model, self.data)

    def rates(self, states: Array, inputs: Array) -> Array:
        """The true ẋ for each row, with inputs that act at once."""
        data = mujoco.MjData(self.model)
        rows = []
        for state, motors in zip(states, inputs, strict=True):
            data.qpos[:], data.qvel[:] = np.split(state, 2)
            data.ctrl[:] = motors
            data.qfrc_applied[:] = self.force(self.time, state) if self.force else 0
            mujoco.mj_forward(self.model, data)
            rows.append([*data.qvel, *data.qacc])
        return np.array(rows)


class Vehicle(Rig):
    """Kinematics, which MuJoCo does not suit: ẋ = rate(x, u), by the midpoint rule."""

    def __init__(
        self,
        rate: Callable[[Array, Array], Array],
        inputs: int,
        start: ArrayLike,
        flaws: Flaws,
        seed: int,
    ) -> None:
        super().__init__(inputs, 0.002, flaws, seed)
        self.rate = rate
        self._state = np.array(start, float)

    @property
    def state(self) -> Array:
        return self._state.copy()

    def _advance(self, motors: Array) -> None:
        middle = self._state + self._timestep / 2 * self.rate(self._state, motors)
        self._state += self._timestep * self.rate(middle, motors)


def pendulum(
    mass: float = 2.0, damping: float = 0.1, gravity: float = 9.81, length: float = 1.0
) -> str:
    """A point mass on a light rod, upright at zero, as in config/pendulum.yaml."""
    return f"""
    <mujoco>
      <option timestep="0.001" integrator="RK4" gravity="0 0 {-gravity}"/>
      <worldbody>
        <body>
          <joint name="pivot" axis="0 1 0" damping="{damping}"/>
          <inertial pos="0 0 {length}" mass="{mass}" diaginertia="1e-9 1e-9 1e-9"/>
        </body>
      </worldbody>
      <actuator><motor joint="pivot"/></actuator>
    </mujoco>"""
