"""Training, and the step that follows it, on 1,000,000 samples against 100,000.

    scripts/with-ros python3 benches/training.py

Each bag is one dithered run under a first model, and both the decay (format 1) and the dynamics
(format 2) are learned from it. Time and peak memory are those of the whole `gp-clf train` process,
the median of three. Exits with status 1 if a target is missed.
"""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
from studies import GP_CLF, Study, gp_clf, report, run

SIZES = (100_000, 1_000_000)


def train(folder: Path, system: str, size: int) -> tuple[float, float]:
    """Seconds and megabytes. GNU time forks from a small process, so ours is not counted."""
    usage, start = folder / "usage", time.perf_counter()
    command = ["time", "-f", "%M", "-o", os.fspath(usage), GP_CLF, "train", system, str(size)]
    subprocess.check_output([*command, "--out", f"{size}.model"], cwd=folder)
    return time.perf_counter() - start, int(usage.read_text()) / 1024


def compare(name: str, folder: Path, system: str) -> bool:
    runs = []
    for size in SIZES * 3:
        seconds, megabytes = train(folder, system, size)
        step = gp_clf(folder, f"bench {system} --model {size}.model")
        runs.append([seconds, megabytes, step["step_us"]["p50"], step["basis_points"]])
    small, large = np.median(np.reshape(runs, (3, 2, 4)), axis=0)
    print(f"{name}: {large[3]:.0f} and {small[3]:.0f} basis points")
    rows = [("training time, s", "<= 11"), ("peak memory, MB", "<= 1.5"), ("step, µs", "<= 1.5")]
    met = [
        report(f"{name}: {what}", a / b, target, f"{a:.2f} and {b:.2f}")
        for (what, target), a, b in zip(rows, large, small, strict=False)
    ]
    return all(met)


def measure(study: Study, folder: Path) -> bool:
    study.prepare(folder)
    gp_clf(folder, "train default bags --out first")
    for size in SIZES:
        how = f"--dither {study.dither} --duration {size * study.period} --record {size}"
        gp_clf(folder, f"simulate default --model first {how}")
    met = compare(f"{study.name}, decay", folder, "default")
    return met & compare(f"{study.name}, dynamics", folder, "dynamics")


if __name__ == "__main__":
    run(measure)
