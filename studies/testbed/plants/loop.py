"""A law closed around a plant, and the log of that run."""

from collections.abc import Callable
from dataclasses import dataclass

import gp_clf
import numpy as np
from numpy.typing import ArrayLike

from testbed.plants.rig import Array, Rig

Law = Callable[[float, Array], tuple[Array, str]]
"""Gives a command and an outcome for a time and a state."""
Reference = Callable[[float], tuple[ArrayLike, ArrayLike]]
"""Gives a state and its rate for a time."""


@dataclass(frozen=True)
class Log:
    """A row for each step. `x` is as measured."""

    t: Array
    x: Array
    u: Array
    truth: Array
    outcomes: list[str]

    def chatter(self) -> float:
        """The mean change of a command in one step."""
        return float(np.abs(np.diff(self.u, axis=0)).mean())

    def train(self, system: gp_clf.System) -> gp_clf.Model:
        return gp_clf.train(system, t=self.t, x=self.x, u=self.u)


def close_loop(plant: Rig, law: Law, period: float, seconds: float) -> Log:
    """From wherever the plant is."""
    rows = []
    outcomes = []
    for _ in range(round(seconds / period)):
        measured = plant.measure()
        command, outcome = law(plant.time, measured)
        rows.append((plant.time, measured, command, plant.state))
        outcomes.append(outcome)
        plant.drive(command, period)
    t, x, u, truth = map(np.array, zip(*rows, strict=True))
    return Log(t, x, u, truth, outcomes)


def law_of(controller: gp_clf.Controller, reference: Reference | None) -> Law:
    def law(t: float, x: Array) -> tuple[Array, str]:
        state, rate = reference(t) if reference else (None, None)
        step = controller.step(t, x, reference=state, reference_rate=rate)
        return step.command, step.outcome

    return law


def run(
    plant: Rig,
    controller: gp_clf.Controller,
    period: float,
    seconds: float,
    reference: Reference | None = None,
) -> Log:
    return close_loop(plant, law_of(controller, reference), period, seconds)
