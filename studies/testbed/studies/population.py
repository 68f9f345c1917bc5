"""A user's first minute on arms whose drives have what gp-clf's terms do not describe."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import gp_clf
import numpy as np

from testbed import plants
from testbed.figures import Figure, rms
from testbed.plants import Array, Log
from testbed.plants.arms import PERIOD, Sines
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware, draw

HOLDING = 2.0
TRACKING = 6.0
SETTLING = 1.0
"""The seconds of the path that are left out, so that an integrator can take up the payload."""
RINGING = (6.0, 0.05)
"""A run rings if, above so many Hz, the RMS of a joint's command passes this share of its limit."""


@dataclass(frozen=True)
class Run:
    trips: bool
    """Whether a step was a fault."""
    swing: float
    """The worst joint's RMS command above 6 Hz, as a share of its limit."""
    error: float
    """The RMS over the joints, at the motors, in mrad."""
    link_error: float
    """The same past the gears."""

    @property
    def rings(self) -> bool:
        return self.swing > RINGING[1]


@dataclass(frozen=True)
class Result:
    hardware: Hardware
    nominal: Run
    is_excited: bool
    """Whether it held and got through `excite` within its limits. Only then is it trained."""
    refusal: str | None = None
    learned: Run | None = None
    """Of a model that was accepted."""


class Watched:
    """A controller on a plant, with what a log does not keep."""

    def __init__(self, plant: GearedArm, controller: gp_clf.Controller) -> None:
        self.plant, self.controller = plant, controller
        self.has_tripped = False
        self.links: list[Array] = []

    def run(self, seconds: float, path: Callable[[float], tuple[Array, Array]] | None) -> Log:
        """The path starts now."""
        start = self.plant.time

        def law(t: float, x: Array) -> tuple[Array, str]:
            state, rate = path(t - start) if path else (None, None)
            step = self.controller.step(t, x, reference=state, reference_rate=rate)
            self.has_tripped |= step.is_fault
            self.links.append(self.plant.links)
            return step.command, step.outcome

        return plants.close_loop(self.plant, law, PERIOD, seconds)


def swing(commands: Array) -> float:
    """The largest RMS, among the columns, of what lies above the ringing's frequency."""
    window = np.hanning(len(commands))[:, None]
    spectrum = np.fft.rfft(window * (commands - commands.mean(axis=0)), axis=0)
    spectrum[np.fft.rfftfreq(len(commands), PERIOD) < RINGING[0]] = 0
    return float(np.fft.irfft(spectrum, axis=0).std(axis=0).max() / rms(window))


def passes_limit(hardware: Hardware, log: Log) -> bool:
    model = hardware.arm.pinocchio()
    q, v = np.hsplit(log.truth, 2)
    is_within = (model.lowerPositionLimit <= q) & (q <= model.upperPositionLimit)
    return not (is_within & (np.abs(v) <= model.velocityLimit)).all()


def excite(hardware: Hardware, system: gp_clf.System) -> Log | None:
    """The log of `excite` after a hold, unless the arm trips or passes a limit."""
    controller = gp_clf.Controller(system)
    controller.set_holding()
    controller.seed(hardware.seed)
    watched = Watched(GearedArm(hardware, run=1), controller)
    if passes_limit(hardware, watched.run(HOLDING, None)) or watched.has_tripped:
        return None
    controller.excite()
    log = watched.run(system.excitation(controller.goal).duration, None)
    return None if watched.has_tripped or passes_limit(hardware, log) else log


def course(hardware: Hardware) -> Sines:
    """A path that `excite` does not take."""
    return Sines(hardware.arm, np.random.default_rng([hardware.seed, 12]), 0.6, (0.2, 0.6), 0.7)


def track(hardware: Hardware, system: gp_clf.System, model: gp_clf.Model | None) -> Run:
    path, plant = course(hardware), GearedArm(hardware)
    watched = Watched(plant, gp_clf.Controller(system, model))
    log = watched.run(TRACKING, path)
    first, n = round(SETTLING / PERIOD), len(plant.efforts)
    wanted = np.array([path(t)[0][:n] for t in log.t[first:]])
    return Run(
        watched.has_tripped,
        swing(log.u[first:] / plant.efforts),
        1e3 * rms(log.truth[first:, :n] - wanted),
        1e3 * rms(np.array(watched.links)[first:, :n] - wanted),
    )


def trial(hardware: Hardware, bandwidth: float = 20) -> Result:
    system = hardware.system(bandwidth)
    nominal, log = track(hardware, system, None), excite(hardware, system)
    if log is None:
        return Result(hardware, nominal, is_excited=False)
    try:
        model = log.train(system)
    except gp_clf.Error as error:
        return Result(hardware, nominal, True, str(error))
    if not model.accepted:
        return Result(hardware, nominal, True, model.warnings[-1])
    return Result(hardware, nominal, True, learned=track(hardware, system, model))


def figures(results: Sequence[Result]) -> list[Figure]:
    """A figure that is taken over no arm at all is left out."""
    nominal = [result.nominal for result in results]
    pairs = [(result.nominal, result.learned) for result in results if result.learned]

    def share(name: str, flags: list[bool]) -> list[Figure]:
        return [Figure(f"{name}, %", 100 * float(np.mean(flags)))] if flags else []

    def median(name: str, values: list[float]) -> list[Figure]:
        return [Figure(name, float(np.median(values)))] if values else []

    def of(name: str, runs: list[Run]) -> list[Figure]:
        whole = [run for run in runs if not run.trips]
        return [
            *share(f"{name}: trips", [run.trips for run in runs]),
            *share(f"{name}: rings and does not trip", [r.rings and not r.trips for r in runs]),
            *median(f"{name}: median at the motors, mrad", [run.error for run in whole]),
            *median(f"{name}: median at the links, mrad", [run.link_error for run in whole]),
        ]

    ratios = [new.error / old.error for old, new in pairs if not (old.trips or new.trips)]
    return [
        *share(
            "trips or passes a limit in the first data",
            [not result.is_excited for result in results],
        ),
        *share("is refused", [result.refusal is not None for result in results]),
        *share("is accepted", [result.learned is not None for result in results]),
        *of("no model", nominal),
        *of("accepted", [learned for _, learned in pairs]),
        *median("accepted: median error / no model's", ratios),
        *share("accepted: worse than no model", [is_worse(*pair) for pair in pairs]),
    ]


def is_worse(nominal: Run, learned: Run) -> bool:
    return not nominal.trips and (learned.trips or learned.error > nominal.error)


def shares(seeds: range) -> list[Figure]:
    return figures([trial(draw(seed)) for seed in seeds])
