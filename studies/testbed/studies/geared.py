"""A typical geared arm, against least squares with a PID that keeps the same gain margin."""

from dataclasses import replace

import gp_clf
import numpy as np

from testbed import plants
from testbed.figures import Figure, rms
from testbed.identification import Identified, Path
from testbed.plants import Law, Log
from testbed.plants.arms import PERIOD
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import HEAVIEST, Hardware
from testbed.studies import population
from testbed.studies.barriers import Move

GAIN_MARGIN = 1.4
MOST = 60
"""The bandwidth that either side may have, where its margin allows."""


def typical(name: str, seed: int) -> Hardware:
    return Hardware(name, seed, payload=HEAVIEST[name] / 2)


def learn(hardware: Hardware) -> tuple[Log, gp_clf.Model]:
    log = population.excite(hardware, hardware.system())
    if log is None:
        raise RuntimeError(f"`excite` failed on {hardware}")
    return log, log.train(hardware.system())


def errors(hardware: Hardware, law: Law, path: Path, seconds: float) -> plants.Array:
    """At the motors, in mrad."""
    log = plants.close_loop(GearedArm(hardware), law, PERIOD, seconds)
    return 1e3 * np.hsplit(log.truth - [path(t)[0] for t in log.t], 2)[0]


def tuned(baseline: Identified, path: Path) -> float:
    """The highest bandwidth at which it does not ring with the margin's gain, within 4 %."""
    low, high = 8.0, float(MOST)
    for _ in range(6):
        middle, plant = (low * high) ** 0.5, GearedArm(baseline.hardware)
        log = plants.close_loop(plant, baseline.law(path, middle, GAIN_MARGIN), PERIOD, 2.5)
        swing = population.swing(log.u[round(population.SETTLING / PERIOD) :] / plant.efforts)
        low, high = (low, middle) if swing > population.RINGING[1] else (middle, high)
    return low


def tracking(name: str, seed: int) -> list[Figure]:
    hardware = typical(name, seed)
    (log, model), path = learn(hardware), population.course(hardware)
    baseline = Identified(hardware, log)
    w, first = tuned(baseline, path), round(population.SETTLING / PERIOD)
    fitted = rms(errors(hardware, baseline.law(path, w), path, population.TRACKING)[first:])
    ours, usual = (population.track(hardware, hardware.system(it), model) for it in (MOST, 20))

    pose = np.array(hardware.arm.pose, float)
    move, controller = Move(pose, pose + 0.3, 1), gp_clf.Controller(hardware.system(MOST), model)
    laws = plants.law_of(controller, move), baseline.law(move, w, is_fitted=False)
    settled, pid = (rms(errors(hardware, law, move, 3)[-50:]) for law in laws)
    return [
        Figure("is accepted", float(bool(model.accepted)), at_least=1),
        Figure("rings or trips", float(any(it.rings or it.trips for it in (ours, usual))), 0),
        Figure("the baseline's bandwidth", w),
        Figure("our least bandwidth", controller.bandwidths.min()),
        Figure("least squares and PID, mrad", fitted),
        Figure("learned, mrad", ours.error),
        Figure("that / the baseline's", ours.error / fitted),
        Figure("learned, with at most 20, mrad", usual.error),
        Figure("learned, past the gears, mrad", ours.link_error),
        Figure("2 s after a move: PID, mrad", pid),
        Figure("2 s after a move: learned, mrad", settled),
        Figure("that / the PID's", settled / pid),
    ]


def firmware(name: str, seed: int) -> list[Figure]:
    """The firmware adds gravity. Its tool, if there is one, is not in the URDF."""
    loaded = replace(typical(name, seed), firmware=True)
    found = []
    for hardware in (loaded, replace(loaded, payload=0)):
        model = learn(hardware)[1]
        run = population.track(hardware, hardware.system(), model)
        found.append(run.error if model.accepted and not run.trips else np.nan)
    return [
        Figure("with a tool, mrad", found[0]),
        Figure("that / the error without", found[0] / found[1], 1.5),
    ]
