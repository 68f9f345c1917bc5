"""CSV logs of small robots, with a fault of the caller's choice. No code is shared with gp-clf."""

import math
import random
from collections import deque

import numpy as np
from command_line import PENDULUM, gp_clf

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


def swing(time, theta, omega):
    """A PD controller that follows a slow sine."""
    return -45 * (theta - 0.25 * math.sin(1.3 * time)) - 12 * omega


def pendulum(
    seed,
    law=swing,
    *,
    seconds=10,
    period=0.01,
    start=0.3,
    mass=2,
    dither=5,
    noise=0.005,
    delay=0,
    limits=(-30, 30),
    friction=0,
    push=lambda time, theta: 0,
    shake=lambda time: 0,
):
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


def carts(seed, masses=(1.5, 0.7)):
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


def spring(seed, force, gains, period, steps, start, dither):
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


def spring_file(acceleration, q, rate_hz):
    return f"""
name: spring
states: [x, v]
inputs: [u]
dynamics: {{x: v, v: {acceleration}}}
goal: {{x: 0, v: 0}}
clf: {{lqr: {{q: {q}, r: [1]}}}}
controller: {{rate_hz: {rate_hz}}}
"""


class Bench:
    """Trains in one folder and one format."""

    def __init__(self, folder, version):
        self.version = version
        self.system, self.log, self.model = (folder / n for n in ("s.yaml", "log.csv", "model"))

    def check(self, rows, header="t,theta,omega,torque", system=None, skip=""):
        """As `train`, with a coarse model, for what is said of the data alone."""
        coarse = "label_window: 0.04" if self.version == 1 else "stationary: false"
        return self.train(rows, header, system, f"{{{coarse}, skip_checks: [{skip}]}}")

    def train(self, rows, header="t,theta,omega,torque", system=None, learning="{}"):
        """The report of `train`, with its warnings as one text under `said`."""
        text = f"version: {self.version}\n{system or PENDULUM.read_text()}\nlearning: {learning}"
        self.system.write_text(text)
        np.savetxt(self.log, rows, "%.12g", ",", header=header, comments="")
        report = gp_clf("train", self.system, self.log, "--out", self.model)
        return report | {"said": "\n".join(report["warnings"])}
