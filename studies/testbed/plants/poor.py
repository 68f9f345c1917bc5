"""Random pendulums, cart-poles and levitators with wrong models, and poor logs of them.

They are plain Python floats under semi-implicit Euler, since a study runs millions of steps.
"""

import json
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import gp_clf
import numpy as np

from testbed.plants import Log

SUBSTEPS = 5
G = 9.81
Values = Sequence[float]


@dataclass(frozen=True)
class Machine:
    """One input, which drives the first joint. The state is the positions, then the velocities."""

    file: dict[str, Any]
    accelerate: Callable[[Values, float], tuple[Values, Values]]
    """From the state and the motor's effort: the accelerations, and their gains in that effort."""
    far: float
    """Where the first joint is held for a log that lies far from the goal."""
    starts: list[Values]
    tolerance: Values
    """How far from its goal each position may end, for the plant to count as held."""
    noise: Values
    """The largest standard deviation of each sensor."""
    seconds: float


def factor(rng: np.random.Generator, most: float) -> float:
    return float(most ** rng.uniform(-1, 1))


def pendulum(rng: np.random.Generator) -> Machine:
    mass, length, damping = factor(rng, 1.6), factor(rng, 1.15), rng.uniform(0, 0.3)
    inertia, goal = mass * length**2, float(rng.choice([0, 0, 0.3]))

    def accelerate(x: Values, effort: float) -> tuple[Values, Values]:
        return [G / length * math.sin(x[0]) + (effort - damping * x[1]) / inertia], [1 / inertia]

    file = {
        "states": [{"name": "theta", "angle": True}, "omega"],
        "inputs": [{"name": "torque", "min": -30, "max": 30}],
        "parameters": {"m": 1, "l": 1, "g": G, "b": 0.1},
        "dynamics": {"theta": "omega", "omega": "g/l*sin(theta) + (torque - b*omega)/(m*l^2)"},
        "goal": {"theta": goal, "omega": 0},
        "clf": {"lqr": {"q": [30 * factor(rng, 3), 1], "r": [1]}},
        "controller": {"rate_hz": 100, "decay_rate": 5},
    }
    starts: list[Values] = [[goal + offset, 0] for offset in (-0.5, -0.3, 0.3, 0.5)]
    return Machine(file, accelerate, goal - 0.6, starts, [0.25], [0.002, 0.03], 4)


def cartpole(rng: np.random.Generator) -> Machine:
    cart, pole, length = factor(rng, 1.5), 0.2 * factor(rng, 1.5), 0.5 * factor(rng, 1.2)

    def accelerate(x: Values, effort: float) -> tuple[Values, Values]:
        sin, cos = math.sin(x[1]), math.cos(x[1])
        mass = cart + pole * sin * sin
        ahead = (effort + pole * sin * (length * x[3] * x[3] - G * cos)) / mass
        return [ahead, (G * sin - ahead * cos) / length], [1 / mass, -cos / length / mass]

    ahead = "(force + m*sin(theta)*(l*omega^2 - g*cos(theta)))/(M + m*sin(theta)^2)"
    file = {
        "states": ["p", {"name": "theta", "angle": True}, "v", "omega"],
        "inputs": [{"name": "force", "min": -30, "max": 30}],
        "parameters": {"M": 1, "m": 0.2, "l": 0.5, "g": G},
        "definitions": {"a": ahead},
        "dynamics": {
            "p": "v",
            "theta": "omega",
            "v": "a",
            "omega": "(g*sin(theta)-a*cos(theta))/l",
        },
        "goal": {"p": 0, "theta": 0, "v": 0, "omega": 0},
        "clf": {"lqr": {"q": [1, 10, 1, 1], "r": [0.3 * factor(rng, 3)]}},
        "controller": {"rate_hz": 100, "decay_rate": 0.45},
    }
    starts: list[Values] = [[0.3, 0.15, 0, 0], [0, -0.2, 0, 0], [-0.7, 0, 0, 0]]
    return Machine(file, accelerate, 1.0, starts, [0.5, 0.1], [0.001, 0.002, 0.01, 0.03], 7)


def levitator(rng: np.random.Generator) -> Machine:
    strength = 0.004 * factor(rng, 1.4)

    def accelerate(x: Values, effort: float) -> tuple[Values, Values]:
        gain = -strength / max(x[0], 0.002) ** 2
        return [G + gain * effort], [gain]

    file = {
        "states": [{"name": "gap", "min": 0.005, "max": 0.05}, "speed"],
        "inputs": [{"name": "drive", "min": 0, "max": 6}],
        "parameters": {"m": 0.05, "k": 0.0002, "g": G},
        "dynamics": {"gap": "speed", "speed": "g - k*drive/(m*gap^2)"},
        "goal": {"gap": 0.02, "speed": 0},
        "clf": {"lqr": {"q": [10000 * factor(rng, 3), 10], "r": [1]}},
        "controller": {"rate_hz": 500, "decay_rate": 30},
    }
    starts: list[Values] = [[0.016, 0], [0.023, 0], [0.026, 0]]
    return Machine(file, accelerate, 0.026, starts, [0.003], [2e-5, 0.002], 0.8)


class PoorPlant:
    """A machine with some of: noise, bias, delay, lag, dry friction and a hidden saturation.

    One that `is_sticky` has soft friction, or else a dither that is too weak for its stiction."""

    def __init__(self, seed: int, is_sticky: bool = False) -> None:
        rng = np.random.default_rng([12, seed])
        self.seed = seed
        self.kind = (pendulum, cartpole, levitator)[seed % 3]
        self.machine = machine = self.kind(rng)
        self.period = 1 / machine.file["controller"]["rate_hz"]
        limits = machine.file["inputs"][0]
        self.range = (limits["max"] - limits["min"]) / 2

        def maybe(chance: float, most: float) -> float:
            size = rng.uniform(0, most)
            return float(size * (rng.random() < chance))

        self.noise = maybe(0.7, 1) * np.array(machine.noise)
        self.bias = maybe(0.3, 2) * rng.uniform(-1, 1, len(machine.noise)) * machine.noise
        # At 100 Hz, 50 and 40 ms. The levitator is five times as fast, and so are its flaws.
        self.delay, self.lag = maybe(0.5, 5 * self.period), maybe(0.5, 4 * self.period)
        self.friction = maybe(0.5, 0.04 * self.range) * (self.kind is not levitator)
        self.gain = factor(rng, 1.15)
        self.saturation = (1 - maybe(0.2, 0.6)) * limits["max"]
        self.log_seconds = rng.uniform(2, 10)
        self.is_far = bool(rng.random() < 0.5)
        # The docs advise a sixth of the limit.
        self.dither = self.range / 6 * float(rng.choice([1, 0.5, 0.2]))
        self.creep = 0.0
        if is_sticky and self.kind is not levitator:
            self.friction = rng.uniform(0.01, 0.06) * self.range
            if rng.random() < 0.5:
                self.creep = 0.05 * factor(rng, 4)
            else:
                self.dither = self.friction * rng.uniform(0.3, 1)

    def system(
        self, version: int, far: bool = False, skip: Sequence[str] = (), **controller: object
    ) -> gp_clf.System:
        file = json.loads(json.dumps(self.machine.file)) | {"name": "poor", "version": version}
        file["controller"] |= controller
        file["learning"] = {"skip_checks": skip}
        if version > 1:
            del file["controller"]["decay_rate"]
        if far:
            file["goal"][next(iter(file["goal"]))] = self.machine.far
        return gp_clf.System.parse(json.dumps(file))

    def _steps(
        self, controller: gp_clf.Controller, start: Values, seconds: float
    ) -> Iterator[tuple[float, Values, float, Values, str]]:
        """The time, the measured state, the command, the true state and the outcome."""
        count, h, joints = round(seconds / self.period), self.period / SUBSTEPS, len(start) // 2
        rng = np.random.default_rng([13, self.seed])
        errors = self.bias + self.noise * rng.standard_normal((count, len(start)))
        x, accelerate = list(start), self.machine.accelerate
        # The motor starts from what holds the first joint.
        free, gains = accelerate(x, 0.0)
        motor = -free[0] / gains[0] / self.gain
        on_the_way = deque([motor] * round(self.delay / h))
        follows = -math.expm1(-h / self.lag) if self.lag else 1.0
        for k in range(count):
            measured = errors[k] + x
            step = controller.step(k * self.period, measured)
            command = float(step.command[0])
            yield k * self.period, measured.tolist(), command, tuple(x), step.outcome
            if step.is_fault or abs(x[-1]) > 50:
                return
            for _ in range(SUBSTEPS):
                on_the_way.append(max(-self.saturation, min(self.saturation, command)))
                motor += follows * (on_the_way.popleft() - motor)
                rates, gains = accelerate(x, self.gain * motor)
                # Coulomb friction is the effort that would stop the joint, up to its size.
                stopping = -(x[joints] / h + rates[0]) / gains[0]
                friction = max(-self.friction, min(self.friction, stopping))
                if self.creep:
                    friction = -self.friction * math.tanh(x[joints] / self.creep)
                for j in range(joints):
                    x[joints + j] += h * (rates[j] + gains[j] * friction)
                    x[j] += h * x[joints + j]

    def run(self, controller: gp_clf.Controller, start: Values, seconds: float) -> Log:
        controller.reset()
        t, x, u, truth, outcomes = zip(*self._steps(controller, start, seconds), strict=True)
        return Log(np.array(t), np.array(x), np.array(u)[:, None], np.array(truth), list(outcomes))

    def record(self, version: int) -> Log:
        """Under the nominal controller, with dither."""
        controller = gp_clf.Controller(self.system(version, self.is_far))
        controller.seed(self.seed)
        controller.set_dither(self.dither)
        return self.run(controller, controller.goal.tolist(), self.log_seconds)

    def trial(self, controller: gp_clf.Controller) -> tuple[float, float]:
        """The worst, over the last quarter of a run from each start, of the distance from the goal
        in tolerances, and of the command's mean change in a step over its range."""
        machine, goal = self.machine, controller.goal
        count, joints = round(machine.seconds / self.period), len(machine.tolerance)
        distance = chatter = 0.0
        for start in machine.starts:
            log = self.run(controller, start, machine.seconds)
            if len(log.t) < count:
                return math.inf, 0.0
            tail = slice(-count // 4, None)
            errors = np.abs(log.truth[tail] - goal)[:, :joints] / machine.tolerance
            distance = max(distance, float(errors.max()))
            chatter = max(chatter, float(np.abs(np.diff(log.u[tail, 0])).mean()) / self.range)
        return distance, chatter
