"""A soft geared arm, against textbook impedance that is told the payload and most friction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import gp_clf
import numpy as np

from testbed import plants
from testbed.figures import Figure, rms
from testbed.impedance import Textbook, TextbookObserver, Tool
from testbed.plants import Array
from testbed.plants.arms import PERIOD
from testbed.plants.geared import GearedArm, Touch
from testbed.plants.hardware import Hardware
from testbed.studies import geared, population

STIFFNESS = (500.0, 30.0)
RATE = 15.0
"""Of the targets, in Hz."""

Targets = Callable[[float], Array | None]
"""Gives a step's new position for the tool, if there is one."""


@dataclass(frozen=True)
class Subject:
    hardware: Hardware
    model: gp_clf.Model | None

    def controller(self, impedance: str = "stiffness: [500, 30]") -> gp_clf.Controller:
        arm = self.hardware.arm
        text = arm.file(robot="tool: load") + f"impedance: {{{impedance}}}\n"
        return gp_clf.Controller(gp_clf.System.parse(text, urdf=Tool(arm).urdf), self.model)


@cache
def subject(name: str, seed: int) -> Subject:
    hardware = geared.typical(name, seed)
    return Subject(hardware, geared.learn(hardware)[1])


@dataclass(frozen=True)
class Run:
    log: plants.Log
    tools: Array
    forces: Array
    """Those on the tool, and then their estimates and those estimates' deviations."""
    estimates: Array
    deviations: Array

    @property
    def trips(self) -> bool:
        return "protective_stop" in self.log.outcomes or "outside_envelope" in self.log.outcomes


class Bench:
    """A controller, ours or the textbook's, that has held a plant for a second."""

    def __init__(self, hardware: Hardware, controller: gp_clf.Controller | Textbook) -> None:
        self.plant, self.controller = GearedArm(hardware), controller
        self.sense: Callable[[float, Array], Array] = lambda _, x: x
        self.home = Tool(hardware.arm).at(np.array(hardware.arm.pose, float))[0].translation
        self.reason: str | None = None
        self.run(1)

    def run(self, seconds: float, targets: Targets = lambda _: None) -> Run:
        """The targets' time starts now."""
        plant, start, rows = self.plant, self.plant.time, []

        def law(t: float, x: Array) -> tuple[Array, str]:
            if (target := targets(t - start)) is not None:
                self.controller.set_pose(target)
            tool, velocity = plant.tool()
            force = plant.touch(t, tool, velocity) if plant.touch else np.zeros(3)
            if isinstance(self.controller, Textbook):
                rows.append((tool, force, np.zeros(3), np.zeros(3)))
                return self.controller.command(x), "solved"
            step = self.controller.step(t, self.sense(t, x))
            self.reason = self.reason or step.reason
            rows.append((tool, force, step.wrench[:3], step.wrench_deviation[:3]))
            return step.command, step.outcome

        log = plants.close_loop(plant, law, PERIOD, seconds)
        return Run(log, *(np.array(column, float) for column in zip(*rows, strict=True)))


def sampled(
    path: Callable[[float], Array], rate: float = RATE, jitter: float = 0, noise: float = 0
) -> Targets:
    rng = np.random.default_rng(0)
    count, late = 0, 0.0

    def targets(t: float) -> Array | None:
        nonlocal count, late
        if t < count / rate + late:
            return None
        count, late = count + 1, rng.normal(0, jitter)
        return path((count - 1) / rate) + rng.normal(0, noise, 3)

    return targets


def loop(home: Array) -> Callable[[float], Array]:
    def at(t: float) -> Array:
        s = 1.6 * (t - (1 - np.exp(-2 * t)) / 2)
        return np.asarray(home + 0.08 * np.array([np.cos(s) - 1, np.sin(s), np.sin(2 * s) / 2]))

    return at


def line(home: Array, way: Array, seconds: float) -> Callable[[float], Array]:
    return lambda t: home + way * min(t / seconds, 1)


def off_path(run: Run, path: Callable[[float], Array], first: int = 750) -> tuple[float, float]:
    """The tool's RMS distance in mm at the best constant lag, and that lag in ms."""
    points = np.array([path(k * PERIOD) for k in range(len(run.tools))])
    errors = [3**0.5 * rms(run.tools[first:] - points[first - lag : -lag]) for lag in range(1, 250)]
    return 1e3 * min(errors), 1e3 * PERIOD * (1 + int(np.argmin(errors)))


def table(height: float, stiffness: float) -> Touch:
    """It has a little damping, and no friction."""

    def touch(_: float, tool: Array, velocity: Array) -> Array:
        depth = max(height - tool[2], 0)
        return np.array([0, 0, stiffness * depth * max(1 - velocity[2], 0)])

    return touch


def benches(it: Subject, stiffness: tuple[float, float] = STIFFNESS) -> tuple[Bench, Bench]:
    ours = it.controller(f"stiffness: {list(stiffness)}")
    return Bench(it.hardware, ours), Bench(it.hardware, Textbook(it.hardware, stiffness))


def accuracy(it: Subject) -> list[Figure]:
    runs, rests = [], []
    for bench in benches(it):
        runs.append(bench.run(5.5, sampled(path := loop(bench.home))))
        end = bench.home + np.array([0.05, -0.08, 0.06])
        run = bench.run(3, sampled(line(path(5.5), end - path(5.5), 1)))
        rests.append(1e3 * float(np.linalg.norm(run.tools[-1] - end)))
    (error, lag), (usual, _) = (off_path(run, path) for run in runs)
    ours, observer = runs[0], TextbookObserver(it.hardware)
    false = [observer.force(x, u) for x, u in zip(ours.log.x, ours.log.u, strict=True)]
    force, textbook = (3**0.5 * rms(np.array(each)[750:]) for each in (ours.estimates, false))
    return [
        Figure("stops on the loop", float(ours.trips), 0),
        Figure("the loop, textbook, mm", usual),
        Figure("the loop, mm", error),
        Figure("that / the textbook's", error / usual, 1 / 6),
        Figure("its lag, ms", lag, 110),
        Figure("at rest, textbook, mm", rests[1]),
        Figure("at rest, mm", rests[0]),
        Figure("that / the textbook's at rest", rests[0] / rests[1], 1 / 4),
        Figure("false force, textbook, N", textbook),
        Figure("false force, N", force, 2.5),
        Figure("that / the textbook observer's", force / textbook, 1 / 5),
        Figure("its σ / that force", 3**0.5 * rms(ours.deviations[750:]) / force, 3),
        Figure("within 2σ in motion", covered(ours, 750), at_least=0.9),
    ]


def covered(run: Run, first: int) -> float:
    return float((np.abs(run.estimates - run.forces) <= 2 * run.deviations)[first:].mean())


def rough_targets(it: Subject) -> list[Figure]:
    """Jitter and noise, and then a jump of 0.3 m and back."""
    bench = Bench(it.hardware, it.controller())
    runs = [bench.run(4, sampled(loop(bench.home), jitter=0.005, noise=0.001))]
    for way in ([0, 0.3, 0], [0, 0, 0]):
        bench.controller.set_pose(bench.home + way)
        runs.append(bench.run(2))
    swing = max(population.swing(run.log.u / bench.plant.efforts) for run in runs)
    passes = any(run.trips or population.passes_limit(it.hardware, run.log) for run in runs)
    return [
        Figure("rough targets pass a limit", float(passes), 0),
        Figure("their commands above 6 Hz / the limit", swing, population.RINGING[1]),
        Figure("at rest, within 2σ", covered(runs[-1], 750), at_least=0.9),
    ]


def hand(path: Callable[[float], Array], start: float) -> Touch:
    """A spring and a damper, which take the tool along a path from that time on."""
    return lambda t, tool, velocity: 3000 * (path(t - start) - tool) - 60 * velocity


def stiffness(it: Subject) -> list[Figure]:
    """A hand takes the tool slowly 8 cm to each side. The arm has no dry friction to hide
    the spring."""
    smooth = replace(it.hardware, dry=1e-4, load=0)
    it, found = Subject(smooth, geared.learn(smooth)[1]), []
    for axis in np.eye(3):
        bench = Bench(it.hardware, it.controller("stiffness: [500, 30], max_wrench: [60, 10]"))
        swing = partial(lambda home, a, t: home + 0.1 * np.sin(np.pi / 4 * t) * a, bench.home, axis)
        bench.plant.touch = hand(swing, bench.plant.time)
        run = bench.run(9)
        travel, force = run.tools[500:] @ axis, run.forces[500:] @ axis
        found.append(np.polyfit(travel, force, 1)[0] / STIFFNESS[0])
    return [Figure("the stiffness is off by", max(abs(ratio - 1) for ratio in found), 0.15)]


def press(it: Subject, hardness: float) -> tuple[Bench, Run]:
    """Sent 8 cm into a table at 0.1 m/s."""
    bench = Bench(it.hardware, it.controller("stiffness: [500, 30], max_wrench: [15, 5]"))
    bench.plant.touch = table(bench.home[2] - 0.04, hardness)
    return bench, bench.run(3.5, sampled(line(bench.home, np.array([0, 0, -0.12]), 1.2)))


def contact(it: Subject) -> list[Figure]:
    (bench, soft), hard = press(it, 5e3), press(it, 1e5)[1]
    miss = np.abs(soft.estimates - soft.forces)[-1, 2] / soft.deviations[-1, 2]
    bench.plant.touch = None
    freed = np.linalg.norm(np.diff(bench.run(1.5).tools, axis=0), axis=1).max() / PERIOD
    return [
        Figure("stops on a table", float(soft.trips or hard.trips), 0),
        Figure("the peak on 5 kN/m, N", soft.forces[:, 2].max(), 40),
        Figure("the steady force, N", soft.forces[-250:, 2].mean(), 25),
        Figure("its estimate is off by, σ", miss, 2),
        Figure("the steady force's range on 100 kN/m, N", np.ptp(hard.forces[-500:, 2]), 2),
        Figure("the speed when it is freed, m/s", freed),
    ]


def guiding(it: Subject, seconds: float = 60) -> list[Figure]:
    """A hand takes the tool round the loop, stops, and lets go."""
    forces, (ours, textbook) = [], benches(it, (0, 0))
    textbook.controller = Textbook(it.hardware, (0, 0), friction=0)
    for bench in (ours, textbook):
        bench.plant.touch = hand(loop(bench.home), bench.plant.time)
        forces.append(3**0.5 * rms(bench.run(5).forces[500:]))
    still = ours.plant.tool()[0]
    ours.plant.touch = hand(lambda _: still, 0)
    ours.run(1)
    ours.plant.touch = None
    ours.run(1)
    rest = ours.run(seconds)
    return [
        Figure("stops when guided", float(ours.reason is not None), 0),
        Figure("guiding, gravity alone, N", forces[1]),
        Figure("guiding / that", forces[0] / forces[1], 2 / 3),
        Figure("then drifts, mm", 1e3 * float(np.linalg.norm(rest.tools[-1] - rest.tools[0])), 1),
    ]


def figures(name: str, seed: int) -> list[Figure]:
    parts = (accuracy, rough_targets, stiffness, contact, guiding)
    return [figure for part in parts for figure in part(subject(name, seed))]
