"""Robots that change while they run, and robots that do not, under a model that adapts."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import gp_clf
import mujoco
import numpy as np

from testbed import baselines, plants
from testbed.figures import Figure, rms
from testbed.plants import Array, Log, Plant, Rig, robots
from testbed.plants.arms import ARMS, PAYLOAD, PERIOD, ArmPlant
from testbed.plants.poor import PoorPlant
from testbed.plants.robots import Robot
from testbed.studies.arms import INTEGRALS, Trial
from testbed.studies.barriers import Cell
from testbed.studies.poor_logs import DROPPED

ADAPT = "learning: {adapt: true}\n"
CHANGE = 3.0
"""The time at which a plant changes."""
GAINS = (0.15, 0.5, 1.0)
"""An integrator's gain over w³. The baseline is the best of these in each run."""

Path = Callable[[float], tuple[Array, Array]]


@cache
def trained(name: str, seed: int) -> tuple[Trial, gp_clf.Model]:
    trial = Trial(ARMS[name], seed)
    return trial, trial.record().train(trial.arm.system())


def adapting(trial: Trial, model: gp_clf.Model | None, more: str = "") -> gp_clf.Controller:
    return gp_clf.Controller(gp_clf.System.parse(trial.arm.file() + ADAPT + more), model)


def error(log: Log, path: Path, start: float, end: float = np.inf) -> float:
    """The RMS over the joints between two times, in mrad."""
    within, n = (start <= log.t) & (log.t < end), log.u.shape[1]
    return 1e3 * rms(log.truth[within, :n] - [path(t)[0][:n] for t in log.t[within]])


def with_integrator(trial: Trial, model: gp_clf.Model, plant: Plant, gain: float) -> plants.Law:
    """The frozen model, plus an integral of the error through the plant's true mass matrix."""
    law = plants.law_of(gp_clf.Controller(trial.arm.system(), model), trial.path)
    n = len(trial.limits)
    total, pull = np.zeros(n), np.zeros(n)

    def integrating(t: float, x: Array) -> tuple[Array, str]:
        command, outcome = law(t, x)
        mujoco.mj_mulM(plant.model, plant.data, pull, trial.path(t)[0][:n] - x[:n])
        total[:] += PERIOD * gain * 20**3 * pull
        return np.clip(command + total, -trial.limits, trial.limits), outcome

    return integrating


def reloaded(trial: Trial, plant: Plant, law: plants.Law, kg: float, seconds: float) -> Log:
    """At the time `CHANGE`, the payload changes by so many kg."""
    later = ArmPlant(trial.arm, trial.seed, trial.start, payload=PAYLOAD + kg).model
    later.jnt_limited[:] = plant.model.jnt_limited

    def changing(t: float, x: Array) -> tuple[Array, str]:
        plant.model = later if t >= CHANGE else plant.model
        return law(t, x)

    return plants.close_loop(plant, changing, PERIOD, seconds)


def payload(name: str, seed: int) -> list[Figure]:
    """It puts 1.5 kg down, or with an odd seed picks that up."""
    trial, model = trained(name, seed)
    kg = 1.5 if seed % 2 else -1.5

    def after(make: Callable[[Plant], plants.Law]) -> tuple[float, Log]:
        plant = trial.plant()
        log = reloaded(trial, plant, make(plant), kg, CHANGE + 3)
        return error(log, trial.path, CHANGE + 1), log

    controller = adapting(trial, model)
    ours, log = after(lambda _: plants.law_of(controller, trial.path))
    before = error(log, trial.path, 1, CHANGE)
    rival = min(after(lambda p, g=g: with_integrator(trial, model, p, g))[0] for g in GAINS)  # type: ignore[misc]
    frozen = gp_clf.Controller(trial.arm.system(), model)
    return [
        Figure("before, mrad", before),
        Figure("the first second, mrad", error(log, trial.path, CHANGE, CHANGE + 1)),
        Figure("the next two, mrad", ours),
        Figure("frozen, mrad", after(lambda _: plants.law_of(frozen, trial.path))[0]),
        Figure("frozen with an integrator, mrad", rival),
        Figure("error / 1.5 times that before, or 1 mrad", ours / max(1.5 * before, 1), 1),
        Figure("error / the integrator's", ours / rival, 0.5),
        Figure("share of the bound", controller.adaptation),
        Figure("alarm", controller.alarm is not None, 0),
    ]


def barriers(name: str, seed: int) -> list[Figure]:
    """Its reference dips 0.1 m under a table every 1.5 s. It picks 1.5 kg up just as it lands."""
    cell, (trial, model) = Cell(name, seed), trained(name, seed)
    low, steps = cell.pose.copy(), 0.01 * np.eye(cell.n)
    while cell.height(low) > cell.table - 0.1:
        low -= [cell.height(low + step) - cell.height(low) for step in steps]
    speed, way = 2 * np.pi / 1.5, (low - cell.pose) / 2

    def path(t: float) -> tuple[Array, Array]:
        phase = speed * max(t - 1, 0)
        v, a = way * speed * np.sin(phase), way * speed**2 * np.cos(phase) * (t > 1)
        return np.concatenate([cell.pose + way * (1 - np.cos(phase)), v]), np.concatenate([v, a])

    def margins(adapts: bool) -> list[float]:
        """The least in the first second, and after it."""
        controller = gp_clf.Controller(cell.system(), model)
        controller.set_adapting(adapts)
        log = reloaded(trial, cell.plant(0), plants.law_of(controller, path), 1.5, CHANGE + 4)
        heights = np.array([cell.height(x[: cell.n]) for x in log.truth[log.t >= CHANGE]])
        return [1e3 * (it.min() - cell.table) for it in np.split(heights, [round(1 / PERIOD)])]

    ours, frozen = margins(True), margins(False)
    return [
        Figure("the least margin in the first second, mm", ours[0]),
        Figure("the least margin after it, mm", ours[1], 10, 0),
        Figure("frozen: in the first second, mm", frozen[0]),
        Figure("frozen: after it, mm", frozen[1]),
    ]


def untrained(name: str, seed: int, rounds: int = 5) -> list[Figure]:
    """Rounds of one 6 s path, from the URDF alone and with no word of the delay."""
    trial = Trial(ARMS[name], seed)
    n, rng = len(trial.limits), np.random.default_rng([seed, 3])
    speeds = 2 * np.pi / 6 * np.array([[1], [2], [4]])
    sizes = 0.13 * rng.uniform(0.5, 1, (3, n)) * rng.choice([-1, 1], (3, n))

    def path(t: float) -> tuple[Array, Array]:
        sin, cos = sizes * np.sin(speeds * t), sizes * np.cos(speeds * t)
        q, v, a = (part.sum(axis=0) for part in (sizes - cos, speeds * sin, speeds**2 * cos))
        return np.concatenate([trial.start[:n] + q, v]), np.concatenate([v, a])

    controller = adapting(trial, None)
    log = plants.run(trial.plant(), controller, PERIOD, 6 * rounds, path)
    torque = baselines.computed_torque(trial.arm)
    law = baselines.servo(torque, path, trial.limits, 20, INTEGRALS["torque"][20])
    rival = plants.close_loop(trial.plant(), law, PERIOD, 12)
    theirs, ours = error(rival, path, 6), error(log, path, 6 * (rounds - 1))
    first = error(log, path, 0, 6) / error(rival, path, 0, 6)
    chatter = [np.abs(np.diff(it.u[-3000:], axis=0) / trial.limits).mean() for it in (log, rival)]
    return [
        Figure("computed torque with an integrator, mrad", theirs),
        Figure("the second round, mrad", error(log, path, 6, 12)),
        Figure("the last round, mrad", ours),
        Figure("error / computed torque's", ours / theirs, 1),
        Figure("that in the first round", first),
        Figure("chatter / computed torque's", chatter[0] / chatter[1]),
        Figure("alarm", controller.alarm is not None, 0),
    ]


def _back_to_goal(
    robot: Robot, change: Callable[[Rig], None], positions: list[int], seconds: float
) -> list[Figure]:
    """Trained before the change. The end is the last fifth of the `seconds` after it. A robot is
    back once it stays within a tenth of the frozen model's miss."""
    system, goal = robot.system(), np.array(gp_clf.Controller(robot.system()).goal)
    model = robot.collect().train(system)
    noise = 1e3 * float(np.linalg.norm(np.asarray(robot.flaws.noise)[positions]))

    def distances(controller: gp_clf.Controller) -> Array:
        plant = robot.plant(1, goal)
        plants.run(plant, controller, system.period, 2 * CHANGE)
        change(plant)
        log = plants.run(plant, controller, system.period, seconds)
        return np.asarray(1e3 * np.linalg.norm((log.truth - goal)[:, positions], axis=1))

    controller = gp_clf.Controller(robot.system(learning={"adapt": True}), model)
    runs = [distances(controller), distances(gp_clf.Controller.pid(system))]
    runs.append(distances(gp_clf.Controller(system, model)))
    ours, pid, frozen = (float(run[-len(run) // 5 :].mean()) for run in runs)
    back = [system.period * (1 + np.flatnonzero(run > frozen / 10).max()) for run in runs[:2]]
    return [
        Figure("frozen: off the goal, mm or mrad", frozen),
        Figure("pid: off the goal", pid),
        Figure("adapting: off the goal", ours),
        Figure("that / pid's, or the sensor's noise", ours / max(pid, noise), 1),
        Figure("pid: back after, s", back[1]),
        Figure("adapting: back after, s", back[0]),
        Figure("that / pid's", back[0] / back[1], 0.999),
        Figure("furthest / pid's", runs[0].max() / runs[1].max()),
        Figure("alarm", controller.alarm is not None, 0),
    ]


def leaning_pendulum(seed: int) -> Robot:
    robot = robots.pendulum(seed)
    return replace(robot, file=robot.file | {"goal": {"theta": 0.5, "omega": 0}})


def heavier(seed: int) -> list[Figure]:
    def change(plant: Rig) -> None:
        assert isinstance(plant, Plant)
        plant.model.body_mass[1] += 0.5
        mujoco.mj_setConst(plant.model, mujoco.MjData(plant.model))

    return _back_to_goal(leaning_pendulum(seed), change, [0], 5)


def side_slip(seed: int) -> list[Figure]:
    """It was trained on level ground, and then drives across a slope."""
    sloping = robots.rover(seed)
    body = sloping.body
    assert callable(body)
    slip = body(np.zeros(2), np.zeros(1))[0]

    def rate(x: Array, u: Array) -> Array:
        return np.asarray(body(x, u) - [slip * np.cos(x[1]), 0])

    def change(plant: Rig) -> None:
        assert isinstance(plant, plants.Vehicle)
        plant.rate = body

    return _back_to_goal(replace(sloping, body=rate), change, [0], 8)


def wind(seed: int) -> list[Figure]:
    """In free flight. It was trained in still air, and then meets 4 m/s."""
    robot = robots.quadrotor(seed)
    robot = robot.flawed(dry_friction=0, force=lambda _, x: [-0.3 * x[3], -0.3 * x[4], 0])
    robot = replace(robot, file=robot.file | {"goal": robot.file["goal"] | {"phi": "auto"}})

    def change(plant: Rig) -> None:
        assert isinstance(plant, Plant)
        plant.force = lambda _, x: [0.3 * (4 - x[3]), -0.3 * x[4], 0]

    return _back_to_goal(robot, change, [0, 1], 10)


def vibration(seed: int) -> list[Figure]:
    """A tenth of the pendulum's limit shakes it. The first 3 s are left out."""
    robot = leaning_pendulum(seed)
    model = robot.collect().train(robot.system())

    def miss(hz: float, adapts: bool) -> float:
        controller = gp_clf.Controller(robot.system(learning={"adapt": adapts}), model)
        shaken = robot.flawed(force=lambda t, _: 3 * np.sin(2 * np.pi * hz * t) * (t > 1))
        log = plants.run(shaken.plant(1, controller.goal), controller, 0.01, 9)
        return 1e3 * rms(log.truth[400:, 0] - controller.goal[0])

    return [
        Figure(f"at {hz} Hz: error / the frozen model's", miss(hz, True) / miss(hz, False), most)
        for hz, most in [(0.3, 1), (1, np.inf), (3, np.inf), (8, 2)]
    ]


def poor_logs(seeds: range) -> list[Figure]:
    """Fifteen random plants for each seed, with any model that their poor logs give."""
    held = dropped = gained = 0
    for seed in range(15 * seeds.start, 15 * seeds.stop):
        plant = PoorPlant(seed)
        try:
            model = plant.record(2).train(plant.system(2))
        except gp_clf.Error:
            continue
        controller = gp_clf.Controller(plant.system(2), model)
        frozen = plant.trial(controller)[0]
        controller.set_adapting()
        ours = plant.trial(controller)[0]
        held += frozen <= 1
        dropped += frozen <= 1 and ours > DROPPED
        gained += frozen > DROPPED and ours <= 1
    return [
        Figure("held by the frozen model", held, at_least=1),
        Figure("of those, dropped by adapting", dropped, 0),
        Figure("held only by adapting", gained),
    ]
