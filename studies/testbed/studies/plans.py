"""Trajectories as MoveIt sends them: time-optimal plans, and the windows of its Servo."""

from dataclasses import dataclass

import numpy as np

from testbed.figures import Figure
from testbed.meshes import alone
from testbed.plants import Array
from testbed.plants.arms import PERIOD
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware
from testbed.studies.safety import Bench, Subject

SAMPLING = 0.1
ACCELERATION = 5.0
"""In rad/s², of the joint that limits a plan."""


def plan(start: Array, end: Array, speeds: Array) -> tuple[Array, Array, Array, Array]:
    """The quickest straight line, sampled as MoveIt samples it: times, and three rows for each."""
    way = end - start
    rate = ACCELERATION / np.abs(way).max()
    speed = min((speeds / np.abs(way)).min(), rate**0.5)
    ramp, whole = speed / rate, speed / rate + 1 / speed
    t = np.append(np.arange(0, whole - 1e-3, SAMPLING), whole)
    up, down = np.minimum(t, ramp), np.maximum(t - whole + ramp, 0)
    share = rate * (up**2 - down**2) / 2 + speed * (t - up)
    bend = rate * ((t < ramp) * 1.0 - (down > 0))
    q, v, a = (np.outer(it, way) for it in (share, rate * (up - down), bend))
    return t, start + q, v, a


@dataclass(frozen=True)
class Followed:
    succeeded: int
    planned: float
    """The highest speed of the quintics through a plan, over its limit."""
    fastest: float
    """The same of the arm."""


def quintic_peak(t: Array, q: Array, v: Array, a: Array) -> Array:
    """Each joint's highest speed."""
    x, powers = np.linspace(0, 1, 50)[:, None], np.arange(6)
    ends = [
        [np.polyder(np.poly1d([1] + [0] * p), d)(e) for p in powers]
        for e in (0, 1)
        for d in range(3)
    ]
    peaks = []
    for k, span in enumerate(np.diff(t)):
        knots = [it[k + e] * span**d for e in (0, 1) for d, it in enumerate((q, v, a))]
        slopes = (powers * x ** np.maximum(powers - 1, 0)) @ np.linalg.solve(ends, knots) / span
        peaks.append(np.abs(slopes).max(axis=0))
    return np.asarray(np.max(peaks, axis=0))


def follow(subject: Subject, count: int) -> Followed:
    """Free plans between random poses, each from the measured one and with no tolerance given."""
    bench, n = Bench(subject.controller(), GearedArm(subject.hardware)), len(subject.pose)
    limits, rng = (
        subject.hardware.arm.pinocchio(),
        np.random.default_rng([subject.hardware.seed, 16]),
    )
    speeds, succeeded, planned, fastest = limits.velocityLimit, 0, 0.0, 0.0
    meshes = alone(subject.hardware.arm)
    ends = (subject.pose + rng.uniform(-1.6, 1.6, n) for _ in range(100 * count))
    ends = (end.clip(meshes.lower + 0.1, meshes.upper - 0.1) for end in ends)

    def is_free(start: Array, end: Array) -> bool:
        pairs = meshes.own + meshes.close
        return all(meshes.distances(q, pairs).min() > 0.01 for q in np.linspace(start, end, 30))

    bench.run(0.5)
    for _ in range(count):
        start = bench.plant.measure()[:n]
        end = next(it for it in ends if is_free(start, it))
        points = plan(start, end, speeds)
        planned = max(planned, (quintic_peak(*points) / speeds).max())
        bench.controller.follow(*points)
        while bench.controller.motion == "running":
            fastest = max(fastest, (np.abs(bench.run(0.1).truth[:, n:]) / speeds).max())
        succeeded += bench.controller.motion == "succeeded"
        if bench.reason:
            bench.controller.enable()
        bench.run(0.1)
    return Followed(succeeded, planned, fastest)


def servo(subject: Subject, points: int = 3) -> tuple[Array, Array, float, float]:
    """Two seconds of windows at 100 Hz that end in motion, each up to 4 ms late and with no stamp.
    Gives the way that they ask for, the way that the arm has made by then, how much further it
    goes, and the largest change of a command in a step, over its limit."""
    bench, n = Bench(subject.controller(), GearedArm(subject.hardware)), len(subject.pose)
    speeds, times = 0.4 * (-1.0) ** np.arange(n), 0.01 * np.arange(1, points + 1)
    delays = PERIOD * np.random.default_rng([subject.hardware.seed, 17]).integers(3, size=201)
    delays[[0, -1]], logs = 0, []
    bench.run(0.5)

    def at(t: Array) -> tuple[Array, Array]:
        way, speed = t - 0.2 * -np.expm1(-t / 0.2), -np.expm1(-t / 0.2)
        return subject.pose + np.outer(way, speeds), np.outer(speed, speeds)

    for k in range(200):
        bench.controller.follow(times, *at(0.01 * k + times))
        logs.append(bench.run(0.01 + delays[k + 1] - delays[k]))
    jolt = np.abs(np.diff(np.vstack([it.u for it in logs]), axis=0) / bench.plant.efforts).max()
    moved = logs[-1].truth[-1, :n] - subject.pose
    overrun = np.abs(bench.run(1).truth[-1, :n] - subject.pose - moved).max()
    return at(np.array([2.0]))[0][0] - subject.pose, moved, overrun, jolt


def figures(name: str, seed: int) -> list[Figure]:
    """Ten plans and a Servo stream, on a typical geared arm with its model."""
    subject = Subject(Hardware(name, seed)).trained()
    if subject is None:
        raise RuntimeError(f"the {name} of seed {seed} got no model")
    found, (asked, moved, overrun, jolt) = follow(subject, 10), servo(subject)
    return [
        Figure("plans that succeed", found.succeeded, at_least=10),
        Figure("their splines' speed / the limit", found.planned),
        Figure("the arm's speed / the limit", found.fastest, 1),
        Figure("Servo: off the way asked for, mrad", 1e3 * np.abs(moved - asked).max(), 5),
        Figure("Servo: largest change of a command / its limit", jolt, 0.15),
        Figure("Servo: way after the last window, mrad", 1e3 * overrun),
    ]
