"""Models of the dynamics on plants that are not our simulator, over ten seeds.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/learning.py [--first SEED] [--seeds COUNT] [STUDY ...]

The studies are those of tests/python, which runs a few seeds of each. A row has the median and the
range over the seeds. Exits with status 1 if any seed misses a target.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/python"))
from all_studies import STUDIES, measure
from figures import Figure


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
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"no study is named {', '.join(unknown)}")
    met = True
    for name in arguments.studies or STUDIES:
        rows = measure(name, range(arguments.first, arguments.first + arguments.seeds))
        print(name, *map(row, rows), sep="\n", flush=True)
        met &= all(figure.is_met for figures in rows for figure in figures)
    sys.exit(0 if met else 1)
