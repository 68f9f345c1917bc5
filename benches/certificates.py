"""How often a level of `certify --ignore-plant` is false on the plant, over random systems.

    scripts/with-ros python3 benches/certificates.py [--first SEED] [--seeds COUNT] [--release PATH]

The systems are the testbed's, of which the tests run a few. A share is the level over the plant's
own, and is zero where nothing is certified. Exits with status 1 unless, in each format, under 1 %
of the proved levels are false, and under 1 % of all.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from testbed.studies.certificates import PLACES, Outcome, Trial


def report(name: str, outcomes: list[Outcome]) -> bool:
    """Prints one program's figures, and returns whether they meet the target."""
    certified = [outcome for outcome in outcomes if outcome.share > 0]
    proved = [outcome for outcome in certified if outcome.is_proved]
    print(name)
    met = True
    for kind, levels in [("proved", proved), ("proved or sampled", certified)]:
        false = [outcome.seed for outcome in levels if outcome.is_false]
        print(
            f"  {kind:20} {len(false)} false of {len(levels)}", *(["seeds", false] if false else [])
        )
        met &= len(false) < 0.01 * len(levels)
    for place in ["all", *PLACES]:
        shares = [outcome.share for outcome in outcomes if place in ("all", outcome.place)]
        print(f"  median share, {place:9} {np.median(shares):.3f}")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=250)
    parser.add_argument("--release", help="another gp-clf, to set beside this one in format 1")
    parser.add_argument("--keep", type=Path, help="a folder whose models are kept, and used again")
    arguments = parser.parse_args()
    rows = {"format 1": (1, "gp-clf", "gp-clf"), "format 2": (2, "gp-clf", "gp-clf")}
    if arguments.release:
        rows["the release's models, certified here"] = (1, arguments.release, "gp-clf")
        rows["the release"] = (1, arguments.release, arguments.release)
    outcomes: dict[str, list[Outcome]] = {name: [] for name in rows}
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            trial = Trial(seed, arguments.keep or Path(scratch))
            for name, row in rows.items():
                outcomes[name].append(trial.certify(*row))
    verdicts = {name: report(name, found) for name, found in outcomes.items()}
    sys.exit(0 if verdicts["format 1"] and verdicts["format 2"] else 1)
