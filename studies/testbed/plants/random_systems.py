"""Random plants whose system files have wrong parameters and leave terms out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    """One input, from −`limit` to `limit`, and the goal at zero."""

    # For each state, the half width of its envelope.
    bounds: dict[str, float]
    limit: float
    parameters: dict[str, float]
    nominal: list[str]
    # The true ẋ. States run along the first axis.
    rate: Callable[[Array, Any], list[Array]]
    angles: list[str] = field(default_factory=list)

    def file(self, version: int, weights: Array) -> dict[str, Any]:
        """The system file, which knows nothing of the plant."""
        states = [
            {"name": name, "angle": True}
            if name in self.angles
            else {"name": name, "min": -bound, "max": bound}
            for name, bound in self.bounds.items()
        ]
        return ({"version": 2} if version == 2 else {"controller": {"decay_rate": 0.5}}) | {
            "name": "random",
            "states": states,
            "inputs": [{"name": "u", "min": -self.limit, "max": self.limit}],
            "parameters": self.parameters,
            "dynamics": dict(zip(self.bounds, self.nominal, strict=True)),
            "goal": dict.fromkeys(self.bounds, 0),
            "clf": {"lqr": {"q": weights.tolist(), "r": [1]}},
        }


def some(rng: np.random.Generator, *sizes: float) -> Array:
    """The factors of unmodelled terms. Each is absent half of the time."""
    return rng.uniform(-1, 1, len(sizes)) * sizes * (rng.random(len(sizes)) < 0.5)


def pendulum(rng: np.random.Generator) -> Case:
    """With drag, a cable that pulls to one side, cogging, and a torque that fades with angle."""
    length, mass = rng.uniform(0.5, 1.5), rng.uniform(0.6, 1.8)
    drag, cable, cogging, fade = some(rng, 0.4, 2, 1, 0.4)

    def rate(x: Array, u: Any) -> list[Array]:
        torque = u * (1 - abs(fade) * (1 - np.cos(x[0]))) - 0.1 * x[1]
        torque += cable * x[0] ** 2 + cogging * np.sin(4 * x[0]) - drag * x[1] * np.abs(x[1])
        return [x[1], 9.81 / length * np.sin(x[0]) + torque / (mass * length**2)]

    nominal = ["w", "9.81/l*sin(a) + (u - 0.1*w)/(m*l^2)"]
    limit = rng.uniform(0.5, 1.5) * 9.81 * mass * length
    return Case({"a": np.pi, "w": 20}, limit, {"m": 1, "l": length}, nominal, rate, ["a"])


def levitator(rng: np.random.Generator) -> Case:
    """A magnet's pull, less that which holds the ball. It falls off by another power."""
    gap, gain, power = rng.uniform(0.8, 1.5), rng.uniform(0.6, 1.5), rng.uniform(1.5, 3)
    eddy, fringe = some(rng, 1, 4)

    def rate(x: Array, u: Any) -> list[Array]:
        pull = (9.81 + gain * u) * np.abs(1 + x[0] / gap) ** -power
        return [x[1], 9.81 - pull - eddy * x[1] * (1 + x[0]) + fringe * x[0] ** 3]

    nominal = ["v", "9.81 - (9.81 + k*u)/(1 + z/gap)^2"]
    return Case({"z": 0.6 * gap, "v": 10}, rng.uniform(4, 9), {"k": 1, "gap": gap}, nominal, rate)


def oscillator(rng: np.random.Generator) -> Case:
    """A cubic spring, with cubic terms that are slight near the goal and rule far from it."""
    a, b, gain = rng.uniform(-2, 2), rng.uniform(-1.5, 0.5), rng.uniform(0.6, 1.5)
    damping, cross, slip = some(rng, 0.6, 0.6, 0.15)

    def rate(x: Array, u: Any) -> list[Array]:
        force = a * x[0] + b * x[0] ** 3 + damping * x[1] ** 3 + cross * x[0] * x[1]
        return [x[1] + slip * x[0] ** 3, force + gain * u]

    nominal = ["y", "a*x + b*x^3 + k*u"]
    return Case({"x": 4, "y": 6}, rng.uniform(4, 10), {"a": a, "b": b, "k": 1}, nominal, rate)


def first_order(rng: np.random.Generator) -> Case:
    """A reactor that runs away, more so on one side."""
    pole, error, gain = rng.uniform(0.5, 2), rng.uniform(0.6, 1.5), rng.uniform(0.6, 1.5)
    square, heat, fade = some(rng, 0.6, 0.3, 0.15)

    def rate(x: Array, u: Any) -> list[Array]:
        drift = error * pole * x[0] + square * x[0] ** 2 + heat * np.expm1(x[0])
        return [drift + gain * (1 + fade * x[0]) * u]

    return Case({"x": 5}, rng.uniform(2, 6), {"a": pole, "k": 1}, ["a*x + k*u"], rate)


def cart_pole(rng: np.random.Generator) -> Case:
    """With drag on the cart, and a cable's spring."""
    cart, pole, gain = rng.uniform(0.8, 1.4), rng.uniform(0.1, 0.3), rng.uniform(0.7, 1.2)
    drag, spring = some(rng, 0.5, 0.5)

    def rate(x: Array, u: Any) -> list[Array]:
        sin, cos = np.sin(x[1]), np.cos(x[1])
        force = gain * u - drag * x[2] * np.abs(x[2]) - spring * x[0] ** 3
        push = (force + pole * sin * (0.5 * x[3] ** 2 - 9.81 * cos)) / (cart + pole * sin**2)
        return [x[2], x[3], push, (9.81 * sin - push * cos) / 0.5]

    push = "(u + m*sin(a)*(0.5*w^2 - 9.81*cos(a)))/(M + m*sin(a)^2)"
    nominal = ["v", "w", push, f"(9.81*sin(a) - {push}*cos(a))/0.5"]
    bounds = {"x": 4, "a": np.pi, "v": 10, "w": 20}
    return Case(bounds, rng.uniform(10, 30), {"M": 1, "m": 0.2}, nominal, rate, ["a"])


KINDS = [pendulum, levitator, oscillator, first_order, cart_pole]
