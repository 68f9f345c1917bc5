"""The protective stop, the hold and the limits, on the population's arms with no key set.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/safety.py [--first SEED] [--seeds COUNT] [--minutes MINUTES]

Each arm runs with no model and with its trained one. `--minutes` are those of legal motion for
each arm, shared among its sensors and models. It prints each target with the seeds that miss it,
and exits with status 1 if any does.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from multiprocessing import Pool

import numpy as np

from testbed.figures import Figure
from testbed.plants.hardware import draw
from testbed.studies import safety

GRAVITY = 9.81


def figures(subject: safety.Subject, seconds: float) -> Iterator[Figure]:
    blow, unstopped = safety.table(subject), safety.table(subject, stops=False)
    yield Figure("table: peak, N", blow.peak, max(50, unstopped.peak / 3 if subject.model else 1e9))
    yield Figure("table: peak with the stop off, N", unstopped.peak)
    yield Figure("table: at the end, N", blow.end, 15)
    for is_moving, where in (True, "in a move"), (False, "at rest"):
        freezes = [safety.frozen(subject, joint, is_moving) for joint in (None, 1, 3)]
        most = 0.15 if is_moving else 2
        yield Figure(f"frozen {where}: seconds", max(it.seconds for it in freezes), most)
        yield Figure(f"frozen {where}: gain, rad/s", max(it.gain for it in freezes), 0.5)
        yield Figure(f"frozen {where}: speed after, rad/s", max(it.after for it in freezes))
    senses = {"fine sensors": None, "coarse sensors": safety.coarse, "30 Hz": safety.relay()}
    for name, sense in senses.items():
        yield Figure(f"stops with {name}", bool(safety.legal(subject, seconds, sense)), 0)
    if subject.hardware.name in ("panda", "ur5", "xarm7"):
        yield Figure("stops with 1.5 kg more or less", bool(safety.picks(subject)), 0)
    controller = subject.controller()
    controller.step(0, np.append(subject.pose, 0 * subject.pose))
    allowed = max(50, 1.2e3 * GRAVITY / controller.bandwidths.min() ** 2)
    for cause in "payload", "firmware":
        far, late = safety.disabled(subject, cause)
        if np.isfinite(far):
            yield Figure(f"disabled, unknown {cause}: mm", 1e3 * far, allowed)
            yield Figure(f"disabled, unknown {cause}: mm after 3 s", 1e3 * late)
    for rest in 2, 0:
        moved = max(safety.jogged(subject, joint, rest) for joint in (1, 3))
        yield Figure(f"released {rest} s after a jog: mm", 1e3 * moved, allowed)
    for kind in "steps", "twice":
        past, speed, reason = safety.excess(subject, kind)
        yield Figure(f"{kind}: past a position limit, rad", past, 0)
        yield Figure(f"{kind}: speed over its limit", speed, 1.02)
        yield Figure(f"{kind}: stops", bool(reason))


def trial(seed: int, seconds: float) -> list[tuple[str, int, Figure]]:
    nominal = safety.Subject(draw(seed))
    subjects = {"no model": nominal, "trained": nominal.trained()}
    return [(key, seed, f) for key, it in subjects.items() if it for f in figures(it, seconds)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=600)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--minutes", type=float, default=15)
    arguments = parser.parse_args()
    seeds, found = range(arguments.first, arguments.first + arguments.seeds), defaultdict(list)
    with Pool() as pool:
        for rows in pool.imap(partial(trial, seconds=10 * arguments.minutes), seeds):
            for key, seed, figure in rows:
                found[key, figure.name].append((seed, figure))
    print(f"{'':52} arms   median    worst  misses")
    for (key, name), each in sorted(found.items(), key=lambda item: item[0][0]):
        values = [float(figure.value) for _, figure in each]
        misses = [seed for seed, figure in each if not figure.is_met]
        print(
            f"{key:9} {name:42} {len(each):4} {np.median(values):8.3g} {max(values):8.3g}", *misses
        )
    sys.exit(any(not figure.is_met for each in found.values() for _, figure in each))
