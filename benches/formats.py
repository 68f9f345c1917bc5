"""The learned step of format 2 against that of format 1, with both trained on the same bags.

    scripts/with-ros python3 benches/formats.py

The two take turns in `gp-clf bench`, and the figure is the median over the rounds of the ratio of
their median steps. The target is the pendulum's. Exits with status 1 if it is missed.
"""

from pathlib import Path

import numpy as np
from studies import Study, gp_clf, report, run

ROUNDS = 9
SYSTEMS = ("dynamics", "default")


def measure(study: Study, folder: Path) -> bool:
    study.prepare(folder)
    for system in SYSTEMS:
        gp_clf(folder, f"train {system} bags --out {system}.model")
    runs = [gp_clf(folder, f"bench {system} --model {system}.model") for system in SYSTEMS * ROUNDS]
    second, first = np.reshape([bench["step_us"]["p50"] for bench in runs], (ROUNDS, 2)).T
    return report(
        f"{study.name}: format 2's step over format 1's",
        float(np.median(second / first)),
        "<= 2" if study.name == "pendulum" else "<= inf",
        f"{np.median(second):.2f} and {np.median(first):.2f} µs",
    )


if __name__ == "__main__":
    run(measure)
