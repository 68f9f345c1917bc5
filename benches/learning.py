"""Models of the dynamics on plants that are not our simulator, over ten seeds.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/learning.py [--first SEED] [--seeds COUNT] [--json FILE]
        [STUDY ...]

The studies are the testbed's, of which the tests run a few seeds. A row has the median and the
range over the seeds. The JSON file has each seed's value, by study and figure, so that two builds
can be compared. Exits with status 1 if any seed misses a target.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from testbed.figures import Figure
from testbed.studies.catalogue import STUDIES, measure


def row(figures: list[Figure]) -> str:
    """One figure, over the seeds."""
    first = figures[0]
    values = [figure.value for figure in figures]
    bounds = [(">=", first.at_least), ("<=", first.at_most)]
    target = " ".join(f"{sign} {bound}" for sign, bound in bounds if np.isfinite(bound))
    misses = sum(not figure.is_met for figure in figures)
    verdict = f"MISSED {misses} of {len(figures)}" if misses else "met" if target else ""
    spread = f"({min(values):.3g} to {max(values):.3g})" if len(values) > 1 else ""
    return f"  {first.name:46} {np.median(values):8.3f} {spread:22} {target:8} {verdict}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--first", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--json", type=Path, metavar="FILE")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no study is named {', '.join(unknown)}")
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    met, saved = True, {}
    for name in arguments.studies or STUDIES:
        rows = measure(name, seeds)
        print(name, *map(row, rows), sep="\n", flush=True)
        met &= all(figure.is_met for figures in rows for figure in figures)
        saved[name] = {figures[0].name: [float(f.value) for f in figures] for figures in rows}
        if arguments.json:
            arguments.json.write_text(json.dumps({"seeds": list(seeds), "studies": saved}))
    sys.exit(0 if met else 1)
