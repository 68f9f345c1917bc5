"""The geared Panda's step on a stream of poses, soft against stiff.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/soft.py

Each controller replays the states of its own run, and the two take turns. Exits with status 1 if
the target is missed. benches/learning.py has the soft arm's other figures.
"""

import sys
import time

import numpy as np
from studies import report

from testbed.plants import Log
from testbed.studies import soft

ROUNDS = 9
SUBJECT = soft.subject("panda", 200)


def record(impedance: str) -> tuple[str, Log]:
    bench = soft.Bench(SUBJECT.hardware, SUBJECT.controller(impedance))
    return impedance, bench.run(5, soft.sampled(soft.loop(bench.home))).log


def median_us(impedance: str, log: Log) -> float:
    controller, times = SUBJECT.controller(impedance), []
    controller.step(-SUBJECT.hardware.system().period, log.x[0])
    targets = soft.sampled(soft.loop(controller.pose[0]))
    for t, x in zip(log.t - log.t[0], log.x, strict=True):
        if (target := targets(t)) is not None:
            controller.set_pose(target)
        start = time.perf_counter_ns()
        step = controller.step(t, x)
        times.append(time.perf_counter_ns() - start)
        assert not step.is_fault, step.reason
    return float(np.median(times)) / 1e3


if __name__ == "__main__":
    runs = [record(""), record("stiffness: [500, 30]")]
    stiff, ours = np.median([[median_us(*run) for run in runs] for _ in range(ROUNDS)], axis=0)
    note = f"{ours:.1f} and {stiff:.1f} µs, from Python"
    sys.exit(0 if report("the soft step / the stiff one", ours / stiff, "<= 1.5", note) else 1)
