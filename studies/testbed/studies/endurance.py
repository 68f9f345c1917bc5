"""Whether a model that adapts wanders: at rest, and under pushes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import gp_clf
import numpy as np

from testbed import plants
from testbed.figures import Figure
from testbed.plants import Array, Plant
from testbed.plants.arms import PERIOD
from testbed.studies.adapting import Path, adapting, error, leaning_pendulum, trained

TRACKING = 10.0
"""Seconds on the path. As in the other studies the first is left out: stiction decides where
the robot starts."""


@dataclass(frozen=True)
class Subject:
    """It rests at its goal, where its path starts."""

    controller: Callable[[], gp_clf.Controller]
    plant: Callable[[], Plant]
    path: Path
    period: float
    efforts: Array

    def tracks(self, controller: gp_clf.Controller, plant: Plant) -> float:
        """Each run has the same noise, so that two differ only by their past."""
        plant.reseed(0)
        start = plant.time
        path = lambda t: self.path(t - start)  # noqa: E731
        return error(plants.run(plant, controller, self.period, TRACKING, path), path, start + 1)

    def fresh(self) -> tuple[gp_clf.Controller, Plant]:
        controller, plant = self.controller(), self.plant()
        plants.run(plant, controller, self.period, 2)
        return controller, plant


def arm(name: str, seed: int) -> Subject:
    trial, model = trained(name, seed)
    return Subject(lambda: adapting(trial, model), trial.plant, trial.path, PERIOD, trial.limits)


def pendulum(seed: int) -> Subject:
    robot = leaning_pendulum(seed)
    # An hour of Runge–Kutta steps would take minutes.
    robot = replace(robot, body=str(robot.body).replace('"0.001" integrator="RK4"', '"0.002"'))
    system, model = robot.system(learning={"adapt": True}), robot.collect().train(robot.system())

    def path(t: float) -> tuple[Array, Array]:
        speed, push = -0.8 * np.sin(2 * t), -1.6 * np.cos(2 * t)
        return np.array([0.1 + 0.4 * np.cos(2 * t), speed]), np.array([speed, push])

    def plant() -> Plant:
        return Plant(str(robot.body), [0.5, 0], robot.flaws, seed)

    return Subject(lambda: gp_clf.Controller(system, model), plant, path, 0.01, np.array([30.0]))


def rest(make: Callable[[int], Subject], seed: int, minutes: int = 60) -> list[Figure]:
    subject = make(seed)
    before = subject.tracks(*subject.fresh())
    controller, plant = subject.fresh()
    n, goal = len(subject.efforts), controller.goal
    moved, furthest = 0.0, 0.0
    for _ in range(minutes):
        log = plants.run(plant, controller, subject.period, 60)
        moved = max(moved, controller.adaptation)
        furthest = max(furthest, np.abs(log.truth - goal)[:, :n].max())
    return [
        Figure("the greatest share of the bound", moved, 0.2),
        Figure("the furthest from the goal, mrad", 1e3 * furthest),
        Figure("error after / before", subject.tracks(controller, plant) / before, 1.2),
    ]


def pushes(make: Callable[[int], Subject], seed: int, count: int = 100) -> list[Figure]:
    """Each is up to 30 % of every joint's limit for 0.04 to 0.4 s, and 0.3 to 1.2 s apart."""
    subject, rng = make(seed), np.random.default_rng([seed, 4])
    before = subject.tracks(*subject.fresh())
    controller, plant = subject.fresh()
    alarms = 0
    for _ in range(count):
        push = subject.efforts * rng.uniform(-0.3, 0.3, len(subject.efforts))
        for force, span in [(push, (0.04, 0.4)), (0, (0.3, 1.2))]:
            plant.data.qfrc_applied[:] = force
            plants.run(plant, controller, subject.period, rng.uniform(*span))
        alarms += controller.alarm is not None
    plants.run(plant, controller, subject.period, 1)
    return [
        Figure("the share of the bound that is left", controller.adaptation, 0.2),
        Figure("alarms", alarms, 0),
        Figure("error after / before", subject.tracks(controller, plant) / before, 1.2),
    ]
