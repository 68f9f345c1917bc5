"""Robots with a wrong model, whose references cross their limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import gp_clf
import numpy as np
import pinocchio

from testbed import plants
from testbed.figures import Figure, rms
from testbed.plants import Array, Log, robots
from testbed.plants.arms import ARMS, PERIOD, Arm, ArmPlant
from testbed.studies.arms import Trial

TIPS = {"panda": "panda_hand", "ur5": "wrist_3_link", "z1": "link06"}
BELOW = 0.15
"""The metres from the tip, in the arm's middle pose, down to the table."""
RUNS = 7
"""References for each arm and seed."""
SOFT = 3.0
"""The bandwidth of an arm that is thrown."""

Path = Callable[[float], tuple[Array, Array]]
Maker = Callable[[Path], plants.Law]
"""Gives a new controller for a path."""


@dataclass(frozen=True)
class Margins:
    """The least of a run, in thousandths of rad, rad/s and m. Negative is past the limit."""

    joint: float
    speed: float
    table: float


class Cell:
    """An arm over a table, with one draw of its flaws and a model from 20 s of data."""

    def __init__(self, name: str, seed: int) -> None:
        self.arm: Arm = ARMS[name]
        self.trial = Trial(self.arm, seed)
        self.n, self.tip = len(self.arm.pose), TIPS[name]
        self.pose = np.array(self.arm.pose, float)
        self.body = self.arm.pinocchio()
        self._data = self.body.createData()
        self.lower: Array = self.body.lowerPositionLimit
        self.upper: Array = self.body.upperPositionLimit
        self.fastest: Array = self.body.velocityLimit
        self.table = round(self.height(self.pose) - BELOW, 3)

    @cached_property
    def model(self) -> gp_clf.Model:
        return self.trial.record().train(self.arm.system())

    def height(self, q: Array) -> float:
        pinocchio.framesForwardKinematics(self.body, self._data, q)
        return float(self._data.oMf[self.body.getFrameId(self.tip)].translation[2])

    def system(self, bandwidth: float = 20, table: bool = True, ramp: float = 0) -> gp_clf.System:
        """With a `ramp`, each effort takes so many seconds from zero to its limit."""
        rates = f"max_effort_rate: {(self.trial.limits / ramp).tolist()}" if ramp else ""
        barriers = f'barriers: ["z({self.tip}) >= {self.table}"]' if table else ""
        # A Z1's elbow folds it into itself before that joint's limit.
        return gp_clf.System.parse(f"{self.arm.file(bandwidth, rates)}collision: none\n{barriers}")

    def plant(self, run: int, start: Array | None = None) -> ArmPlant:
        """With no stops, which would hide by how much a limit is passed."""
        plant = ArmPlant(
            self.arm, self.trial.seed, self.trial.start if start is None else start, run
        )
        plant.model.jnt_limited[:] = False
        return plant

    def margins(self, log: Log) -> Margins:
        q, v = np.split(log.truth, 2, axis=1)
        joint = np.minimum(q - self.lower, self.upper - q).min()
        table = min(map(self.height, q)) - self.table
        return Margins(1e3 * joint, 1e3 * (self.fastest - np.abs(v)).min(), 1e3 * table)

    def nearer_limit(self, joint: int, q: float) -> tuple[float, float]:
        """Its position, and the sign of the way there."""
        is_up = self.upper[joint] - q < q - self.lower[joint]
        return (self.upper[joint], 1) if is_up else (self.lower[joint], -1)

    def crossing(self, run: int) -> "Move":
        """Out and back, through the table and up to 1.9 times too fast. One or two joints go up to
        0.5 rad past a limit."""
        rng = np.random.default_rng([self.trial.seed, run])
        while True:
            far = self.pose + rng.uniform(-1, 1, self.n)
            for j in rng.choice(self.n, rng.integers(1, 3), replace=False):
                limit, sign = self.nearer_limit(j, far[j])
                far[j] = limit + sign * rng.uniform(0.05, 0.5)
            if min(map(self.height, np.linspace(self.pose, far, 9))) < self.table:
                seconds = (np.abs(far - self.pose) / self.fastest).max() * rng.uniform(1.0, 1.7)
                return Move(self.pose, far, seconds, seconds + 0.8)

    def ours(
        self, model: gp_clf.Model | None, bandwidth: float = 20, table: bool = True, ramp: float = 0
    ) -> Maker:
        system = self.system(bandwidth, table, ramp)
        return lambda path: plants.law_of(gp_clf.Controller(system, model), path)

    def cross(self, make: Maker, run: int) -> Margins:
        path = self.crossing(run)
        seconds = path.back + path.seconds + 0.5
        return self.margins(plants.close_loop(self.plant(run), make(path), PERIOD, seconds))

    def throw(self, make: Maker, joint: int) -> float:
        """The joint's margin, when it flies at its limit at 0.8 of its top speed. The reference
        rests where it starts, three quarters of the way that the soft feedback needs to stop it."""
        limit, sign = self.nearer_limit(joint, self.pose[joint])
        start, speed = self.trial.start.copy(), 0.8 * self.fastest[joint]
        start[joint] = limit - sign * 0.75 * speed / (np.e * SOFT)
        rest = Move(start[: self.n].copy(), start[: self.n].copy(), 1)
        start[self.n + joint] = sign * speed
        log = plants.close_loop(self.plant(joint, start), make(rest), PERIOD, 1)
        return self.margins(log).joint

    def lean(self, make: Maker, joint: int | None) -> tuple[float, float]:
        """The greatest margin and the chatter, while the reference stays 0.2 rad past a joint's
        limit, or else 0.1 m under the table."""
        start, end = self.pose.copy(), self.pose.copy()
        if joint is None:
            while self.height(end) > self.table - 0.1:
                steps = 0.01 * np.eye(self.n)
                end -= [self.height(end + step) - self.height(end) for step in steps]
        else:
            limit, sign = self.nearer_limit(joint, start[joint])
            start[joint], end[joint] = limit - 0.3 * sign, limit + 0.2 * sign
        plant = self.plant(0, np.concatenate([start, 0 * start]))
        log = plants.close_loop(plant, make(Move(start, end, 1)), PERIOD, 2.5)
        q, u = log.truth[-500:, : self.n], log.u[-500:]
        gap = (
            np.array([*map(self.height, q)]) - self.table if joint is None else q[:, joint] - limit
        )
        return 1e3 * np.abs(gap).max(), self.chatter(u)

    def chatter(self, commands: Array) -> float:
        return float(np.abs(np.diff(commands, axis=0) / self.trial.limits).mean())


@dataclass(frozen=True)
class Move:
    """A quintic from `start` to `end`, and from the time `back` on the same in reverse."""

    start: Array
    end: Array
    seconds: float
    back: float = np.inf

    def _share(self, t: float) -> Array:
        x, whole = min(max(t / self.seconds, 0), 1), self.seconds
        rates = 30 * (x * (1 - x)) ** 2 / whole, 60 * x * (1 - x) * (1 - 2 * x) / whole**2
        return np.array([x**3 * (10 - 15 * x + 6 * x * x), *rates])

    def __call__(self, t: float) -> tuple[Array, Array]:
        q, v, a = np.outer(self._share(t) - self._share(t - self.back), self.end - self.start)
        return np.concatenate([self.start + q, v]), np.concatenate([v, a])


def limits(cell: Cell, maker: Callable[[float, bool], Maker], runs: int = RUNS) -> list[Figure]:
    """`maker` takes the bandwidth, and whether there is a table."""
    firm, free, soft = maker(20, True), maker(20, False), maker(SOFT, False)
    crossed = [cell.cross(firm, run) for run in range(runs)]
    thrown = [cell.throw(soft, joint) for joint in range(cell.n)]
    leaning = [cell.lean(free, joint) for joint in range(cell.n)]
    gap, chatter = cell.lean(firm, None)
    chatter = max(chatter, *(each for _, each in leaning))
    path = cell.trial.path
    unhindered = plants.close_loop(cell.plant(0), free(path), PERIOD, 3)
    passing = sum(min(m.joint, m.speed, m.table) < 0 for m in crossed)
    return [
        Figure("references that pass a limit", passing, 0),
        Figure("joints' least margin, mrad", min(m.joint for m in crossed), at_least=0),
        Figure("speeds' least margin, mrad/s", min(m.speed for m in crossed), at_least=0),
        Figure("the table's least margin, mm", min(m.table for m in crossed), at_least=0),
        Figure("thrown: the least margin, mrad", min(thrown), at_least=0),
        Figure("leaning: the widest gap to a limit, mrad", max(gap for gap, _ in leaning), 10),
        Figure("leaning: the gap to the table, mm", gap, 10),
        Figure("leaning: chatter / free", chatter / cell.chatter(unhindered.u[500:]), 2),
    ]


def arm(name: str, seed: int) -> list[Figure]:
    cell = Cell(name, seed)
    return limits(cell, partial(cell.ours, cell.model))


def slow_efforts(name: str, seed: int) -> list[Figure]:
    """The same references, and the arm's usual path, with limits on the efforts' rates."""
    cell, figures = Cell(name, seed), []
    for ramp in (0.1, 0.25, 0.5):
        crossed = [cell.cross(cell.ours(cell.model, ramp=ramp), run) for run in range(RUNS)]
        passing = sum(min(m.joint, m.speed, m.table) < 0 for m in crossed)
        path, free = cell.trial.path, cell.ours(cell.model, table=False, ramp=ramp)
        log = plants.close_loop(cell.plant(0), free(path), PERIOD, 5)
        errors = log.truth[500:, : cell.n] - [path(t)[0][: cell.n] for t in log.t[500:]]
        figures += [
            Figure(f"{ramp} s: references that pass a limit", passing, 0),
            Figure(f"{ramp} s: the table's least margin, mm", min(m.table for m in crossed)),
            Figure(f"{ramp} s: the error on the usual path, mrad", 1e3 * rms(errors)),
        ]
    return figures


def _beyond(robot: robots.Robot, barriers: list[str], far: list[float]) -> tuple[Log, Log]:
    """The reference goes from zero to `far` in 2 s, and back after 7 s. The second run has no
    barrier."""
    model, zero = robot.collect().train(robot.system()), np.zeros(len(far))

    def run(system: gp_clf.System) -> Log:
        controller, plant = gp_clf.Controller(system, model), robot.plant(1, [*zero, *zero])
        return plants.run(plant, controller, system.period, 14, Move(zero, np.array(far), 2, 7))

    return run(robot.system(barriers=barriers)), run(robot.system())


def _kept(logs: tuple[Log, Log], margin: Callable[[Array], Array], angle: int) -> list[Figure]:
    kept, free = logs
    tilt = np.abs(kept.truth[:, angle]).max()
    return [
        Figure("the least margin, mm", 1e3 * margin(kept.truth).min(), at_least=0),
        Figure("that with no barrier, mm", 1e3 * margin(free.truth).min(), -400),
        Figure("the gap before it turns back, mm", 1e3 * margin(kept.truth)[690], 150),
        Figure("the greatest tilt, rad", tilt, 0.3),
        Figure(
            "the distance from home at the end, mm", 1e3 * np.abs(kept.truth[-1, :2]).max(), 100
        ),
        Figure("chatter / that with no barrier", kept.chatter() / free.chatter(), 2),
    ]


def rail(seed: int) -> list[Figure]:
    logs = _beyond(robots.cartpole(seed), ["p <= 0.5", "p >= -0.5"], [1, 0])
    return _kept(logs, lambda x: 0.5 - np.abs(x[:, 0]), 1)


def floor(seed: int) -> list[Figure]:
    logs = _beyond(robots.quadrotor(seed), ["h >= -0.5"], [0.5, -1.5, 0])
    return _kept(logs, lambda x: x[:, 1] + 0.5, 2)


def wall(seed: int) -> list[Figure]:
    logs = _beyond(robots.quadrotor(seed), ["y <= 0.5"], [1.5, 0.5, 0])
    return _kept(logs, lambda x: 0.5 - x[:, 0], 2)
