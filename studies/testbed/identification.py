"""What geared arms ship with: a least-squares model fed forward, and a PID on each joint. It shares
no code with gp-clf, and is told the plant's latency, its inertias and its kinds of friction."""

from collections.abc import Callable

import numpy as np
import pinocchio

from testbed.plants import Array, Law, Log
from testbed.plants.arms import PERIOD
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware

Path = Callable[[float], tuple[Array, Array]]
INTEGRAL = 0.2
"""The integrator's gain, over the inertia and the bandwidth's cube."""


def low_pass(values: Array, corner: float, period: float, order: int = 4) -> Array:
    """Butterworth's filter along the rows, forwards and backwards. `corner` is in Hz."""
    count = len(values)
    mirrored = np.concatenate(
        [2 * values[:1] - values[:0:-1], values, 2 * values[-1:] - values[-2::-1]]
    )
    ramp = np.linspace(mirrored[0], mirrored[-1], len(mirrored))
    gains = 1 / (1 + (np.fft.rfftfreq(len(mirrored), period) / corner) ** (2 * order))
    spectrum = (gains * np.fft.rfft(mirrored - ramp, axis=0).T).T
    smooth: Array = ramp + np.fft.irfft(spectrum, len(mirrored), axis=0)
    return smooth[count - 1 : 2 * count - 1]


class Identified:
    def __init__(self, hardware: Hardware, log: Log) -> None:
        self.hardware, self.model = hardware, hardware.arm.pinocchio()
        self.data, self.limits = self.model.createData(), hardware.arm.efforts()
        self.latency = hardware.delay + hardware.lag + PERIOD / 2
        n, limits = self.model.nv, self.limits
        loaded = hardware.arm.pinocchio()
        tool = np.array(hardware.arm.tool, float)
        loaded.inertias[n] += pinocchio.Inertia(hardware.payload, tool, np.zeros((3, 3)))
        mass = pinocchio.crba(loaded, loaded.createData(), np.array(hardware.arm.pose, float))
        self.inertias: Array = np.diag(mass) + GearedArm(hardware).rotors

        q = low_pass(log.x[:, :n], 25, PERIOD)
        v = np.gradient(q, PERIOD, axis=0)
        a = np.gradient(v, PERIOD, axis=0)
        acted = np.column_stack(
            [np.interp(log.t - self.latency + PERIOD / 2, log.t, u) for u in log.u.T]
        )
        every = 4
        rows = np.array(
            [self.regressor(*row) for row in zip(q[::every], v[::every], a[::every], strict=True)]
        )
        kept = slice(25, -25, 3)
        rows = low_pass(rows, 5, every * PERIOD)[kept]
        efforts = low_pass(acted, 5, PERIOD)[::every][kept]

        links = np.concatenate([body.toDynamicParameters() for body in self.model.inertias[1:]])
        masses = np.outer([0.3] * (n - 1) + [2], np.repeat([1, 0.12, 0.016], [1, 3, 6])).ravel()
        rotors, share = 0.06 * np.sqrt(limits), 0.03 * limits
        mean = np.concatenate([links, rotors, np.zeros(6 * n)])
        size = np.concatenate(
            [masses, rotors / 2, share, share, np.full(n, 0.1), share, share, 2 * share]
        )
        noise = 0.02 * limits
        matrix = (rows / noise[:, None]).reshape(-1, len(mean)) * size
        side = ((efforts - rows @ mean) / noise).ravel()
        self.weights = mean + size * np.linalg.solve(
            matrix.T @ matrix + np.eye(len(mean)), matrix.T @ side
        )

    def gravity(self, q: Array) -> Array:
        return np.array(pinocchio.computeGeneralizedGravity(self.model, self.data, q))

    def regressor(self, q: Array, v: Array, a: Array) -> Array:
        """The links; rotors; dry, viscous, loaded and Stribeck friction; an offset and a spring."""
        sign = np.tanh(v / 0.01)
        friction = sign, v, sign * np.abs(self.gravity(q)), sign * np.exp(-((v / 0.02) ** 2))
        own = a, *friction, np.ones_like(q), q - self.hardware.arm.pose
        links = pinocchio.computeJointTorqueRegressor(self.model, self.data, q, v, a)
        return np.hstack([links, *map(np.diag, own)])

    def law(self, path: Path, bandwidth: float, gain: float = 1, is_fitted: bool = True) -> Law:
        """The feedback is multiplied by `gain`. Unless it `is_fitted`, only gravity is added."""
        n, w, total = len(self.limits), bandwidth, np.zeros(len(self.limits))

        def law(t: float, x: Array) -> tuple[Array, str]:
            error, (ahead, rate) = path(t)[0] - x, path(t + self.latency)
            total[:] += PERIOD * error[:n]
            wanted = w * w * error[:n] + 2 * w * error[n:] + INTEGRAL * w**3 * total
            if is_fitted:
                forward = self.regressor(ahead[:n], ahead[n:], rate[n:]) @ self.weights
            else:
                forward = self.gravity(x[:n])
            command = forward + gain * self.inertias * wanted
            return np.clip(command, -self.limits, self.limits), "solved"

        return law
