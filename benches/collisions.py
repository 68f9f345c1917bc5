"""Whole-body collision avoidance on a geared Panda, UR5 and xArm7, judged by coal on their meshes.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/collisions.py [STUDY…] [--first SEED] [--seeds COUNT]

A seed is one draw of an arm's drives, with its own model. Counts are summed over the seeds. It
exits with status 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial

from testbed.figures import Figure
from testbed.studies import collisions

STUDIES: dict[str, tuple[Callable[[str, int], list[Figure]], int, int]] = {
    "references": (collisions.references, 10, 12),
    "ball": (collisions.ball, 10, 4),
    "untouched": (collisions.untouched, 10, 3),
    "reach": (collisions.reach, 10, 20),
    "reach_srdf": (partial(collisions.reach, srdf=True), 10, 20),
    "excite": (collisions.excite, 67, 1),
}
"""Each with its seeds, and its runs for a seed."""
MOST_MISSED = 0.05
"""The share of the free poses, and of the models."""


def total(row: tuple[Figure, ...], runs: int) -> Figure:
    name, values = row[0].name, [float(figure.value) for figure in row]
    if name.startswith(("free poses", "models")):
        return Figure(name, sum(values), MOST_MISSED * runs)
    combine = min if "nearest" in name else max if name.startswith("the ") else sum
    return Figure(name, combine(values), row[0].at_most)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[*STUDIES], help=", ".join(STUDIES))
    parser.add_argument("--arms", nargs="+", default=collisions.NAMES)
    parser.add_argument("--first", type=int, default=900)
    parser.add_argument("--seeds", type=int)
    arguments, is_met = parser.parse_args(), True
    for study, count, runs in map(STUDIES.__getitem__, arguments.studies):
        seeds = range(arguments.first, arguments.first + (arguments.seeds or count))
        for name in arguments.arms:
            for row in zip(*(study(name, seed) for seed in seeds), strict=True):
                figure = total(row, runs * len(seeds))
                is_met &= figure.is_met
                misses = [seed for seed, it in zip(seeds, row, strict=True) if not it.is_met]
                verdict = "" if figure.is_met else f"MISSED {misses or ''}"
                words = f"{name}, {runs * len(seeds)} runs: {figure.name}: {figure.value:.3g}"
                print(words, verdict, flush=True)
    sys.exit(not is_met)
