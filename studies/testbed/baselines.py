"""What an arm's users would run, on Pinocchio's dynamics. It shares no code with gp-clf."""

from collections.abc import Callable

import numpy as np
import pinocchio

from testbed.plants import Array, Law, Log
from testbed.plants.arms import PERIOD, Arm, Sines

Inverse = Callable[[float, Array, Array, Array], Array]
"""The command for a time, a position, a velocity and an acceleration."""

WIDTH = 0.03
"""Dry friction is tanh(v / WIDTH)."""
LABEL = 20
"""Steps."""


def servo(
    inverse: Inverse,
    path: Callable[[float], tuple[Array, Array]],
    limits: Array,
    w: float,
    integral: float,
    ahead: float = 0,
) -> Law:
    """Asks for ë = −2wė − w²e − integral·w³∫e, along the path `ahead` seconds later."""
    n = len(limits)
    total = np.zeros(n)

    def law(t: float, x: Array) -> tuple[Array, str]:
        error = x - path(t)[0]
        later, rate = path(t + ahead)
        total[:] += PERIOD * error[:n]
        wanted = rate[n:] - 2 * w * error[n:] - w**2 * error[:n] - integral * w**3 * total
        state = later + error
        return np.clip(inverse(t + ahead, state[:n], state[n:], wanted), -limits, limits), "solved"

    return law


def joint_pid(arm: Arm, inertias: Array) -> Inverse:
    """The URDF's gravity, and gains from each joint's true inertia."""
    model = arm.pinocchio()
    data = model.createData()
    return lambda t, q, v, a: pinocchio.computeGeneralizedGravity(model, data, q) + inertias * a


def computed_torque(arm: Arm, rotor: float = 0.15) -> Inverse:
    model = arm.pinocchio()
    data = model.createData()
    return lambda t, q, v, a: pinocchio.rnea(model, data, q, v, a) + rotor * a


def least_squares(arm: Arm, log: Log, path: Sines) -> tuple[Inverse, float]:
    """Fits each link's inertia and each joint's rotor, friction, offset and gain, at the delay that
    fits best. Returns the fit with friction fed forward along `path`, and that delay."""
    model = arm.pinocchio()
    data = model.createData()
    n = model.nv
    nominal = np.concatenate(
        [body.toDynamicParameters() for body in model.inertias[1:]] + [np.zeros(4 * n)]
    )

    def regressor(q: Array, v: Array, a: Array, direction: Array) -> Array:
        own = (np.diag(values) for values in (a, direction, v, np.ones(n)))
        return np.hstack([pinocchio.computeJointTorqueRegressor(model, data, q, v, a), *own])

    starts = range(LABEL, len(log.t) - LABEL, LABEL)
    labels = []
    for start in starts:
        x = log.x[start : start + LABEL + 1]
        middles = (x[1:] + x[:-1]) / 2
        a = (x[-1, n:] - x[0, n:]) / (LABEL * PERIOD)
        q, v = np.split(middles.mean(axis=0), 2)
        labels.append(regressor(q, v, a, np.tanh(middles[:, n:] / WIDTH).mean(axis=0)))
    rows = np.array(labels)

    def commands(delay: int) -> Array:
        return np.array(
            [log.u[start - delay : start - delay + LABEL].mean(axis=0) for start in starts]
        )

    def fit(matrix: Array, sides: Array) -> Array:
        rows = matrix.reshape(-1, matrix.shape[-1])
        return np.asarray(np.linalg.lstsq(rows, sides, rcond=1e-9)[0], float)

    # Each joint counts by the inverse of its own residual, which the first round estimates.
    weights = 1 / model.effortLimit
    for _ in range(2):
        scaled = rows * weights[:, None]
        sides = np.array(
            [((commands(delay) - rows @ nominal) * weights).ravel() for delay in range(10)]
        ).T
        changes = fit(scaled, sides)
        residuals = (sides - scaled.reshape(len(sides), -1) @ changes).T.reshape(10, -1, n)
        delay = int(np.argmin(np.square(residuals).sum(axis=(1, 2))))
        weights = weights / residuals[delay].std(axis=0)
    # The gains multiply the rest. Only their ratios show, so the first is taken as right.
    parameters, factors = nominal + changes[:, delay], np.ones(n)
    for _ in range(3):
        efforts = rows @ parameters
        columns = np.concatenate(
            [rows * factors[:, None], efforts[:, :, None] * np.eye(n)[:, 1:]], axis=2
        )
        step = fit(
            columns * weights[:, None], ((commands(delay) - factors * efforts) * weights).ravel()
        )
        parameters = parameters + step[: len(nominal)]
        factors[1:] += step[len(nominal) :]
    bodies, (rotor, dry, viscous, offset) = parameters[: 10 * n], parameters[10 * n :].reshape(4, n)

    def inverse(t: float, q: Array, v: Array, a: Array) -> Array:
        friction = dry * np.tanh(path(t)[0][n:] / WIDTH) + viscous * v
        rigid = pinocchio.computeJointTorqueRegressor(model, data, q, v, a) @ bodies
        return np.asarray(factors * (rigid + rotor * a + friction + offset))

    return inverse, delay * PERIOD
