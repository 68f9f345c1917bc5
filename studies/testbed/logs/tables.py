"""CSV logs of small robots, with a fault of the caller's choice. No code is shared with gp-clf."""

import math
import random
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.float64]
PARTS = 10
CARTS = """
name: carts
states: [x, y, v, w]
inputs: [{name: left, min: -10, max: 10}, {name: right, min: -10, max: 10}]
parameters: {m: 1, n: 1}
dynamics: {x: v, y: w, v: left/m, w: right/n}
goal: {x: 0, y: 0, v: 0, w: 0}
clf: {lqr: {q: [10, 10, 1, 1], r: [1, 1]}}
"""


def swing(time: float, theta: float, omega: float) -> float:
    """A PD controller that follows a slow sine."""
    return -45 * (theta - 0.25 * math.sin(1.3 * time)) - 12 * omega


def pendulum(
    seed: int,
    law: Callable[[float, float, float], float] = swing,
    *,
    seconds: float = 10,
    period: float = 0.01,
    start: float = 0.3,
    mass: float = 2,
    dither: float = 5,
    noise: float = 0.005,
    delay: int = 0,
    limits: tuple[float, float] = (-30, 30),
    friction: float = 0,
    push: Callable[[float, float], float] = lambda time, theta: 0,
    shake: Callable[[float], float] = lambda time: 0,
) -> Rows:
    """Rows of t, theta, omega and torque. `delay` is in steps, and `shake` adds to the velocity."""
    chance, theta, omega = random.Random(seed), start, 0.0
    pending, rows = deque([0.0] * delay), []
    for step in range(round(seconds / period)):
        time = step * period
        if step % round(0.1 / period) == 0:
            offset = chance.uniform(-dither, dither)
        seen = theta + chance.gauss(0, noise / 20), omega + chance.gauss(0, noise)
        torque = min(max(law(time, *seen) + offset, -30), 30)
        rows.append([time, seen[0], seen[1] + shake(time), torque])
        pending.append(torque)
        acting = min(max(pending.popleft(), limits[0]), limits[1])
        for _ in range(PARTS):
            dt = period / PARTS
            force = acting + push(time, theta) - 0.1 * omega
            free = omega + dt * (9.81 * math.sin(theta) + force / mass)
            # Coulomb friction, which can hold the joint still.
            after = math.copysign(max(abs(free) - dt * friction / mass, 0), free)
            theta, omega = theta + dt * (omega + after) / 2, after
    return np.array(rows)


def carts(seed: int, masses: tuple[float, float] = (1.5, 0.7)) -> Rows:
    """Rows of t and of the columns of `CARTS`, under a PD controller."""
    rng, x, v, rows = np.random.default_rng(seed), np.array([0.5, -0.3]), np.zeros(2), []
    for step in range(800):
        if step % 10 == 0:
            offset = rng.uniform(-2, 2, 2)
        seen = x + rng.normal(0, 2e-4, 2), v + rng.normal(0, 4e-3, 2)
        force = offset - 6 * seen[0] - 3 * seen[1]
        rows.append([step / 100, *seen[0], *seen[1], *force])
        x, v = x + 0.01 * v + 5e-5 * force / masses, v + 0.01 * force / masses
    return np.array(rows)


def spring(
    seed: int,
    force: Callable[[float, float, float], float],
    gains: tuple[float, float],
    period: float,
    steps: int,
    start: float,
    dither: float,
) -> Rows:
    """Rows of t, x, v and u, for ẍ = force(x, v, u) under a PD controller."""
    rng, x, v, rows = np.random.default_rng(seed), start, 0.0, []
    for step in range(steps):
        if step % round(0.1 / period) == 0:
            offset = rng.uniform(-dither, dither)
        u = offset - gains[0] * x - gains[1] * v
        rows.append([step * period, x, v, u])
        for _ in range(PARTS):
            after = v + period / PARTS * force(x, v, u)
            x, v = x + period / PARTS * (v + after) / 2, after
    return np.array(rows)


def spring_file(acceleration: str, q: list[float], rate_hz: float) -> str:
    return f"""
name: spring
states: [x, v]
inputs: [u]
dynamics: {{x: v, v: {acceleration}}}
goal: {{x: 0, v: 0}}
clf: {{lqr: {{q: {q}, r: [1]}}}}
controller: {{rate_hz: {rate_hz}}}
"""
