"""What goes wrong in a lab, on the population's arms and with no key set.

Each scenario takes a `Subject`, which has its trained model or none.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import gp_clf
import numpy as np
import pinocchio

from testbed import plants
from testbed.plants import Array, Log
from testbed.plants.arms import PERIOD, Sines
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import HEAVIEST, Hardware
from testbed.studies import population
from testbed.studies.barriers import Move

Path = Callable[[float], tuple[Array, Array]]
Sense = Callable[[float, Array], Array]
"""Spoils a reading."""


@dataclass(frozen=True)
class Subject:
    hardware: Hardware
    model: gp_clf.Model | None = None

    @property
    def pose(self) -> Array:
        return np.array(self.hardware.arm.pose, float)

    def controller(self, stops: bool = True) -> gp_clf.Controller:
        system = gp_clf.System.parse(self.hardware.arm.file(stops=stops))
        return gp_clf.Controller(system, self.model)

    def trained(self) -> "Subject | None":
        """Unless `excite` fails or the model is refused."""
        log = population.excite(self.hardware, self.hardware.system())
        model = log.train(self.hardware.system()) if log else None
        return replace(self, model=model) if model and model.accepted else None


class Bench:
    """A controller on a plant, which keeps the first reason of a fault and the tool's way."""

    def __init__(self, controller: gp_clf.Controller, plant: GearedArm) -> None:
        self.controller, self.plant = controller, plant
        self.sense: Sense = lambda _, x: x
        self.reason: str | None = None

    def run(self, seconds: float, path: Path | None = None) -> Log:
        """The path starts now."""
        start = self.plant.time

        def law(t: float, x: Array) -> tuple[Array, str]:
            state, rate = path(t - start) if path else (None, None)
            step = self.controller.step(t, self.sense(t, x), reference=state, reference_rate=rate)
            self.reason = self.reason or step.reason
            return step.command, step.outcome

        return plants.close_loop(self.plant, law, PERIOD, seconds)

    def tools(self, seconds: float) -> Array:
        """Where the tool is now, and after each 10 ms."""
        found = [self.plant.tool()[0]]
        for _ in range(round(seconds / 0.01)):
            self.run(0.01)
            found.append(self.plant.tool()[0])
        return np.array(found)


def sampled(q: Array) -> Path:
    """Through a row for each step, and then at rest."""
    v = np.gradient(q, PERIOD, axis=0)
    states, rates = np.hstack([q, v]), np.hstack([v, np.gradient(v, PERIOD, axis=0)])
    return lambda t: (states[k := min(round(t / PERIOD), len(q) - 1)], rates[k])


def descent(subject: Subject, speed: float, depth: float) -> Path:
    """The tool goes straight down, and takes 0.3 s to start and to stop."""
    arm, q = subject.hardware.arm, [subject.pose]
    model = arm.pinocchio()
    place = pinocchio.SE3(np.eye(3), np.array(arm.tool, float))
    tool = model.addFrame(pinocchio.Frame("load", model.nv, place, pinocchio.FrameType.OP_FRAME))
    data, end = model.createData(), depth / speed + 0.3
    for t in np.arange(0, end + 0.1, PERIOD):
        share = np.sin(np.pi / 2 * np.clip(min(t, end - t) / 0.3, 0, 1)) ** 2
        world = pinocchio.LOCAL_WORLD_ALIGNED
        jacobian = pinocchio.computeFrameJacobian(model, data, q[-1], tool, world)[:3]
        q.append(q[-1] + PERIOD * np.linalg.pinv(jacobian) @ [0, 0, -share * speed])
    return sampled(np.array(q))


@dataclass(frozen=True)
class Blow:
    peak: float
    end: float
    reason: str | None


def table(subject: Subject, stops: bool = True, speed: float = 0.25, adapts: bool = False) -> Blow:
    """A table of 5 kN/m with friction is 6 cm below the tool, which is sent 10 cm into it."""
    bench = Bench(subject.controller(stops), plant := GearedArm(subject.hardware))
    bench.controller.set_adapting(adapts)
    bench.run(1)
    height, forces = plant.tool()[0][2] - 0.06, [0.0]

    def touch(_: float, position: Array, velocity: Array) -> Array:
        depth = height - position[2]
        forces.append(max(5e3 * depth - 50 * velocity[2], 0) if depth > 0 else 0)
        drag = -0.3 * velocity[:2] / np.hypot(np.hypot(*velocity[:2]), 0.02)
        return np.asarray(forces[-1] * np.append(drag, 1))

    plant.touch = touch
    bench.run(0.16 / speed + 2.5, descent(subject, speed, 0.16))
    return Blow(max(forces), max(forces[-300:]), bench.reason)


@dataclass(frozen=True)
class Freeze:
    seconds: float
    """Until the fault, or infinity."""
    gain: float
    """The most speed that a joint had gained by then, beyond the reference's own gain."""
    after: float
    """The highest speed in the second after."""
    reason: str | None


def frozen(subject: Subject, joint: int | None, is_moving: bool) -> Freeze:
    """That joint's reading freezes, or all do. An arm that is at rest is sent on after 0.5 s."""
    bench, n = Bench(subject.controller(), GearedArm(subject.hardware)), len(subject.pose)
    move = Move(subject.pose, subject.pose + 0.3 * (-1.0) ** np.arange(n), 1.2)
    start, kept = 0.4 if is_moving else -0.5, list[Array]()
    bench.run(1)
    bench.run(0.6, lambda t: move(t + start - 0.6))
    is_stuck = np.tile(np.arange(n) == joint if joint is not None else np.ones(n, bool), 2)

    def sense(_: float, x: Array) -> Array:
        kept.append(x)
        return np.where(is_stuck, kept[0], x)

    bench.sense = sense
    log = bench.run(2.2, lambda t: move(t + start))
    faults = np.flatnonzero(np.isin(log.outcomes, ["protective_stop", "outside_envelope"]))
    first = faults[0] if len(faults) else len(log.t) - 1
    wanted = np.abs([move(t - log.t[0] + start)[0][n:] for t in log.t[: first + 1]])
    speeds = np.abs(log.truth[:, n:])
    gain = (speeds[: first + 1] - speeds[0] - np.maximum(wanted - wanted[0], 0)).max()
    seconds = log.t[first] - log.t[0] if len(faults) else np.inf
    return Freeze(seconds, gain, speeds[first : first + 500].max(), bench.reason)


def coarse(_: float, x: Array) -> Array:
    """A servo's 12 bits, and its velocity in steps of 0.024 rad/s."""
    counts = np.repeat([2 * np.pi / 4096, 0.024], len(x) // 2)
    return np.asarray(np.rint(x / counts) * counts)


def relay() -> Sense:
    """States at 30 Hz, each repeated as if it were new."""
    kept: dict[int, Array] = {}
    return lambda t, x: kept.setdefault(int(30 * t), x)


def legal(subject: Subject, seconds: float, sense: Sense | None = None, run: int = 0) -> str | None:
    """Goals, trajectories, streams and rests, drawn at random. Gives the reason of any fault."""
    hardware, n = subject.hardware, len(subject.pose)
    bench = Bench(subject.controller(), GearedArm(hardware, run))
    bench.sense, controller = sense or bench.sense, bench.controller
    rng, limits = np.random.default_rng([hardware.seed, run, 13]), hardware.arm.pinocchio()
    names = [f"{name}_position" for name in hardware.arm.joints()]
    bench.run(1)
    while bench.plant.time < seconds and not bench.reason:
        end = subject.pose + rng.uniform(-0.8, 0.8, n)
        end = end.clip(limits.lowerPositionLimit + 0.3, limits.upperPositionLimit - 0.3)
        for target, kind in (end, rng.integers(2)), (subject.pose, rng.integers(2)):
            way = np.abs(target - controller.goal[:n])
            least = 1.9 * (way / limits.velocityLimit).max()
            duration = round(max(least / rng.uniform(0.3, 0.8), 1), 2)
            if kind and not bench.reason:
                controller.follow([duration], [target], [np.zeros(n)], [np.zeros(n)])
            elif not bench.reason:
                controller.set_goal(dict(zip(names, target, strict=True)))
            bench.run(duration + int(rng.integers(1, 3)))
        bench.run(5, Sines(hardware.arm, rng, 0.6, (0.2, 0.6), 0.7))
        bench.run(1.5)
    return bench.reason


def picks(subject: Subject, kg: float = 1.5) -> str | None:
    """It gains and loses that mass at once, at rest and in a move. Gives any fault's reason."""
    hardware = subject.hardware
    bench = Bench(subject.controller(), GearedArm(hardware))
    path = population.course(hardware)
    for seconds, payload in (1, 0), (1, kg), (1, 0):
        bench.plant.carry(hardware.payload + payload)
        bench.run(seconds)
    for start, payload in (0, 0), (2, kg), (4, 0):
        bench.plant.carry(hardware.payload + payload)
        bench.run(2, lambda t, start=start: path(start + t))  # type: ignore[misc]
    return bench.reason


def disabled(subject: Subject, cause: str) -> tuple[float, float]:
    """It starts disabled with a `payload` of up to 2 kg that it does not know, or a `firmware`
    that adds gravity. Gives how far the tool gets, and how far it moves from the third second to
    the fifth. Both are NaN if the motors could not carry the payload."""
    hardware = replace(subject.hardware, firmware=cause == "firmware")
    bench = Bench(subject.controller(), plant := GearedArm(hardware))
    if cause == "payload":
        known = hardware.payload if subject.model else 0
        plant.carry(known + min(2, HEAVIEST[hardware.name]))
        if (np.abs(plant.weight()) > 0.9 * plant.efforts).any():
            return np.nan, np.nan
    bench.controller.enable(False)
    tools = bench.tools(5)
    far, late = (float(np.linalg.norm(it - it[0], axis=1).max()) for it in (tools, tools[300:]))
    return far, late


def jogged(subject: Subject, joint: int, rest: float = 2) -> float:
    """Its drives hold it for ten seconds, and move a joint by 0.5 rad until `rest` seconds before
    they let go. Gives how far the tool then moves."""
    hardware, controller, n = subject.hardware, subject.controller(), len(subject.pose)
    move = Move(subject.pose, subject.pose + 0.5 * np.eye(n)[joint], 2)
    noise = np.random.default_rng([hardware.seed, 14]).normal(0, 0.002, (round(10 / PERIOD), n))
    controller.enable(False)
    for k, error in enumerate(noise):
        controller.step(
            k * PERIOD - 10, move(k * PERIOD - 8 + rest)[0] + np.append(0 * error, error)
        )
    tools = Bench(controller, GearedArm(hardware, pose=move.end)).tools(2)
    return float(np.linalg.norm(tools - tools[0], axis=1).max())


def excess(subject: Subject, kind: str) -> tuple[float, float, str | None]:
    """Follows `steps` that reach past the limits, or sines at `twice` the speed limit. Gives by
    how much a position passes its limit, the highest speed over its limit, and any reason."""
    hardware, n = subject.hardware, len(subject.pose)
    bench, limits = Bench(subject.controller(), GearedArm(hardware)), hardware.arm.pinocchio()
    lower, upper, speeds = (
        limits.lowerPositionLimit,
        limits.upperPositionLimit,
        limits.velocityLimit,
    )
    rng = np.random.default_rng([hardware.seed, 15])
    bench.run(1)
    if kind == "steps":
        ends = (subject.pose + rng.uniform(-1.5, 1.5, (3, n))).clip(lower - 0.1, upper + 0.1)
        log = bench.run(6, lambda t: (np.append(ends[int(t / 2)], np.zeros(n)), np.zeros(2 * n)))
    else:
        t = np.arange(0, 6, PERIOD)[:, None]
        swing = 0.8 * np.sin(2 * speeds / 0.8 * t) * rng.choice([-1, 1], n)
        log = bench.run(6, sampled(subject.pose + np.minimum(t / 2, 1) * swing))
    q, v = np.hsplit(log.truth, 2)
    return max((q - upper).max(), (lower - q).max()), (np.abs(v) / speeds).max(), bench.reason
