"""Models from poor logs of 1,200 random plants, in both formats: none that is accepted may do harm.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/poor_logs.py [--first SEED] [--seeds COUNT] [--jobs COUNT]

A quarter of the plants are sticky. Exits with status 1 if a target is missed.
"""

import argparse
import os
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from testbed.studies.poor_logs import Result, figures, result


def report(results: list[Result], version: int) -> bool:
    print(f"format {version}, {len(results)} plants")
    measured = figures(results, version)
    for figure in measured:
        print(f"  {figure.name:44} {figure.value:8.4g} {'' if figure.is_met else 'MISSED'}")
    reasons = Counter(
        re.sub(r"`\w+`|-?\d[\d.]*", "_", r.refusal)[:72] for r in results if r.refusal
    )
    for reason, count in reasons.most_common():
        print(f"  {count:5} refused: {reason}")
    for r in results:
        if r.refusal is None and (r.drops(r.learned) or r.chatters(r.learned)):
            print(f"  seed {r.seed}: distance and chatter {r.learned}, against {r.nominal}")
    return all(figure.is_met for figure in measured)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, default=1200)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    os.environ["RAYON_NUM_THREADS"] = "1"
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    met, sticky = True, [seed % 4 == 3 for seed in seeds]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for version in (2, 1):
            met &= report(list(pool.map(result, seeds, repeat(version), sticky)), version)
            sys.stdout.flush()
    sys.exit(0 if met else 1)
