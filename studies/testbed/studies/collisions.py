"""Geared arms with an unknown payload, sent into themselves and into their cell. Coal judges the
links' true poses, past the gears, on the real meshes."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import compress

import gp_clf
import numpy as np

from testbed import plants
from testbed.figures import Figure
from testbed.meshes import Meshes, Solids, alone
from testbed.plants import Array, Log
from testbed.plants.arms import PERIOD
from testbed.plants.geared import GearedArm, Touch
from testbed.plants.hardware import ARMS
from testbed.studies import geared
from testbed.studies.barriers import Move, Path

NAMES = ("panda", "ur5", "xarm7")
TABLE: Solids = {"table": {"box": [3, 3, 0.1], "position": [0, 0, -0.06]}}
SHELF: Solids = {
    "lower": {"box": [0.3, 0.9, 0.02], "position": [0.6, 0, 0.3]},
    "upper": {"box": [0.3, 0.9, 0.02], "position": [0.6, 0, 0.7]},
    "back": {"box": [0.02, 0.9, 1], "position": [0.76, 0, 0.5]},
    "left": {"cylinder": [0.015, 1], "position": [0.46, 0.44, 0.5]},
    "right": {"cylinder": [0.015, 1], "position": [0.46, -0.44, 0.5]},
}
CELLS: dict[str, Solids] = {"itself": {}, "table": TABLE, "shelf": SHELF}
EVERY = 4
"""Coal looks at one step in so many."""
SPEED = 0.5
"""The ball's, in m/s."""


@cache
def cell(name: str, kind: str) -> Meshes:
    return Meshes(ARMS[name], CELLS[kind])


@cache
def learned(name: str, seed: int) -> gp_clf.Model:
    return geared.learn(geared.typical(name, seed))[1]


@dataclass(frozen=True)
class Run:
    log: Log
    links: Array
    steps: list[gp_clf.Step]

    @property
    def stops(self) -> bool:
        return any(step.is_fault for step in self.steps)

    def touches(self, meshes: Meshes, pairs: Sequence[int]) -> bool:
        return any(meshes.touching(q, pairs) for q in self.links[::EVERY])


class Subject:
    """One arm with one draw of its drives, and the model from `excite` in its middle pose."""

    def __init__(self, name: str, seed: int) -> None:
        self.name, self.hardware = name, geared.typical(name, seed)
        self.rng = np.random.default_rng([seed, 20])

    @cached_property
    def model(self) -> gp_clf.Model:
        return learned(self.name, self.hardware.seed)

    def system(self, collision: object) -> gp_clf.System:
        return gp_clf.System.parse(f"{self.hardware.arm.file()}collision: {json.dumps(collision)}")

    def controller(self, collision: object) -> gp_clf.Controller:
        controller = gp_clf.Controller(self.system(collision), self.model)
        controller.set_holding()
        return controller

    def run(
        self,
        controller: gp_clf.Controller,
        start: Array,
        seconds: float,
        path: Path | None = None,
        before: Callable[[float], object] = lambda t: None,
        touch: Touch | None = None,
    ) -> Run:
        """`before` hears the time of each step."""
        plant, links, steps = GearedArm(self.hardware, pose=start), [], []
        plant.touch = touch

        def law(t: float, x: Array) -> tuple[Array, str]:
            before(t)
            state, rate = path(t) if path else (None, None)
            steps.append(controller.step(t, x, reference=state, reference_rate=rate))
            links.append(plant.links[: len(start)])
            return steps[-1].command, steps[-1].outcome

        return Run(plants.close_loop(plant, law, PERIOD, seconds), np.array(links), steps)

    def move(self, start: Array, end: Array) -> Move:
        """Its fastest joint peaks at 30 to 90 % of its limit."""
        fastest = alone(self.hardware.arm).model.velocityLimit * self.rng.uniform(0.3, 0.9)
        return Move(start, end, max(0.6, 1.875 * float(np.max(np.abs(end - start) / fastest))))

    def near(self, meshes: Meshes, pose: Array, spread: float) -> Array:
        moved = pose + self.rng.uniform(-spread, spread, len(pose))
        return np.asarray(np.clip(moved, meshes.lower + 0.1, meshes.upper - 0.1))

    def into(self, kind: str) -> Move:
        """From a free pose to one in which the arm goes through that."""
        meshes = cell(self.name, kind)
        while True:
            end = meshes.draw(self.rng)
            if meshes.touching(end, meshes.cell or meshes.own + meshes.close):
                start = self.near(meshes, end, 1.2)
                if meshes.is_free(start, 0.025):
                    return self.move(start, end)


def line(start: Array, end: Array) -> Array:
    return np.linspace(start, end, 40)


def references(
    name: str, seed: int, runs: int = 4, kinds: Sequence[str] = (*CELLS,)
) -> list[Figure]:
    """So many `runs` into each. The nearest is that of the pairs that the reference brings within
    10 mm, and of any link to an obstacle that it hits."""
    subject, rows = Subject(name, seed), []
    for kind in [*kinds] * runs:
        meshes, move = cell(name, kind), subject.into(kind)
        controller = subject.controller({"obstacles": CELLS[kind]})
        run = subject.run(controller, move.start, move.seconds + 0.6, move)
        pairs, way = meshes.own + meshes.cell, line(move.start, move.end)
        every = pairs + meshes.close
        hit = {pair for q in way for pair in meshes.touching(q, every)}
        hit |= {it for q in way[::4] for it in compress(every, meshes.distances(q, every) < 0.01)}
        struck = {meshes.members[it][1] for it in hit}
        hit |= {it for it in meshes.cell if meshes.members[it][1] in struck}
        nearest = min(meshes.distances(q, hit).min() for q in run.links[::25])
        rows.append(
            (run.touches(meshes, pairs), run.touches(meshes, meshes.close), run.stops, nearest)
        )
    touches, close, stops, gaps = np.array(rows, float).T
    return [
        Figure("references that touch", touches.sum(), 0),
        Figure("references in which neighbours touch", close.sum(), 0),
        Figure("references that end in a stop", stops.sum()),
        Figure("references that stay over 40 mm off", np.sum(gaps > 0.04), 0),
        Figure("the furthest that one stays off, mm", 1e3 * gaps.max()),
        Figure("the nearest that one comes, mm", 1e3 * gaps.min()),
    ]


def crossing(subject: Subject) -> tuple[bool, bool, float]:
    """A ball that is seen at 30 Hz goes through a wrist joint of an arm that holds. Returns whether
    it touches, whether the arm stops, and how far the arm ends from its pose."""
    rng, radius = subject.rng, subject.rng.uniform(0.03, 0.1)
    meshes = Meshes(subject.hardware.arm, {"ball": {"sphere": radius, "position": [9, 9, 9]}})
    while True:
        meshes.move("ball", np.full(3, 9.0))
        pose, way = (
            subject.near(meshes, np.array(subject.hardware.arm.pose), 0.5),
            rng.normal(size=3),
        )
        origins, way = meshes.origins(pose), way / np.linalg.norm(way)
        start = origins[-rng.integers(1, 4)] - 0.6 * way
        # No arm can take its shoulder out of the way.
        misses = np.linalg.norm(np.cross(origins[:2] - start, way), axis=1).min() > 0.3
        meshes.move("ball", start)
        if (
            misses
            and meshes.is_free(pose, 0.025)
            and meshes.distances(pose, meshes.cell).min() > 0.15
        ):
            break
    controller = subject.controller({})

    def see(t: float) -> None:
        if round(t / PERIOD) % 17 == 0:
            velocity = SPEED * way
            controller.set_obstacle(
                "ball", sphere=radius, position=start + t * velocity, velocity=velocity
            )

    run, touches = subject.run(controller, pose, 4, before=see), False
    for t, q in zip(run.log.t[::EVERY], run.links[::EVERY], strict=True):
        meshes.move("ball", start + SPEED * t * way)
        touches |= bool(meshes.touching(q, meshes.own + meshes.cell))
    return touches, run.stops, float(np.abs(run.links[-1] - pose).max())


def ball(name: str, seed: int, runs: int = 4) -> list[Figure]:
    subject = Subject(name, seed)
    touches, stops, off = np.array([crossing(subject) for _ in range(runs)], float).T
    return [
        Figure("balls that touch", touches.sum(), 0),
        Figure("balls that end in a stop", stops.sum()),
        Figure("balls after which the arm is not back within 20 mrad", np.sum(off > 0.02)),
    ]


def excite(name: str, seed: int) -> list[Figure]:
    """With no model, from a random pose over the table that is free by 20 mm."""
    subject, meshes = Subject(name, seed), cell(name, "table")
    poses = (meshes.draw(subject.rng) for _ in range(10**4))
    pose = next(pose for pose in poses if meshes.is_free(pose, 0.02))
    return excite_from(subject, pose)


def excite_from(subject: Subject, pose: Array) -> list[Figure]:
    meshes = cell(subject.name, "table")
    system = subject.system({"obstacles": TABLE})
    controller = gp_clf.Controller(system)
    controller.set_holding()
    controller.seed(subject.hardware.seed)

    def start(t: float) -> None:
        if round(t / PERIOD) == 1000:
            # It is refused after a stop.
            with suppress(gp_clf.InputError):
                controller.excite()

    run = subject.run(controller, pose, 22.1, before=start)
    t, x, u = (rows[1000:] for rows in (run.log.t, run.log.x, run.log.u))
    is_accepted = controller.motion == "succeeded" and gp_clf.train(system, t=t, x=x, u=u).accepted
    return [
        Figure("excitations that touch", run.touches(meshes, meshes.own + meshes.cell), 0),
        Figure("excitations in which neighbours touch", run.touches(meshes, meshes.close), 0),
        Figure("models that are refused, or have no data for a stop", not is_accepted),
        Figure("excitations that end in a stop", run.stops),
        Figure("the most steps held back, %", 100 * np.mean([it.is_held_back for it in run.steps])),
    ]


def is_clear(meshes: Meshes, move: Move) -> bool:
    """Whether it keeps 60 mm and its braking distance: that of 0.1 s, and then of 2 m/s².
    Neighbours never have that, and must stay as far apart as they are in most poses."""
    times, pairs = np.linspace(0, move.seconds, 21), meshes.own + meshes.cell
    gaps = np.array([meshes.distances(np.split(move(t)[0], 2)[0], pairs) for t in times])
    closing = np.maximum(-np.gradient(gaps, times, axis=0), 0)
    close = [meshes.distances(np.split(move(t)[0], 2)[0], meshes.close).min() for t in times]
    return bool(np.all(gaps > 0.06 + 0.1 * closing + closing**2 / 4) and min(close) > 0.01)


def untouched(name: str, seed: int, runs: int = 3) -> list[Figure]:
    """Past the shelf, against a controller with no geometry."""
    subject, meshes, changes = Subject(name, seed), cell(name, "shelf"), list[float]()
    while len(changes) < runs:
        start = meshes.draw(subject.rng)
        move = subject.move(start, subject.near(meshes, start, 0.6))
        if all(meshes.is_free(q, 0.06) for q in (move.start, move.end)) and is_clear(meshes, move):
            ours, bare = (
                subject.run(subject.controller(keys), start, move.seconds + 0.2, move).log.u
                for keys in ({"obstacles": SHELF}, "none")
            )
            changes.append(np.abs(ours - bare).max())
    return [Figure("clear paths whose commands change", sum(it > 1e-6 for it in changes), 0)]


def reach(name: str, seed: int, runs: int = 20, srdf: bool = False) -> list[Figure]:
    """Each pose is approached on a straight line that is free, from where the arm has most room.
    It is missed if the arm ends 10 mrad from where it does with no geometry."""
    subject, arm = Subject(name, seed), ARMS[name]
    meshes, missed = alone(arm), list[bool]()
    keys = {"srdf": str(arm.urdf.parents[1] / f"srdf/{name}.srdf")} if srdf else {}
    pairs = meshes.own + meshes.close
    while len(missed) < runs:
        end = meshes.draw(subject.rng)
        if meshes.touching(end, pairs):
            continue
        starts = [subject.near(meshes, end, 0.3) for _ in range(10)]
        starts.sort(key=lambda q: -meshes.distances(q, meshes.own).min())
        clear = (it for it in starts if not any(meshes.touching(q, pairs) for q in line(it, end)))
        start = next(clear, None)
        if start is None:
            missed.append(True)
            continue
        ours, bare = (
            subject.run(subject.controller(it), start, 1.6, Move(start, end, 0.8)).log.truth[-1]
            for it in (keys, "none")
        )
        missed.append(np.abs(ours - bare)[: len(end)].max() > 0.01)
    return [Figure(f"free poses that are missed{', with the SRDF' * srdf}", sum(missed))]
