"""Launches the Gazebo pendulum and the two-link arm afresh, and calls /retrain once in each launch.

    scripts/with-ros python3 benches/first_retrain.py [--pendulum 30] [--arm 10] [--seed 0]

Each launch has a dither seed of its own. Every third call is made at once, and the others at a
random time up to a minute later. A launch passes if the model is accepted, and the robot is within
its tolerance of the goal throughout the fifth second after the reply. Every launch must pass.
"""

import argparse
import json
import random
import subprocess
import sys
from typing import Any

from lab import private_graph

# The goal of the positions, and the tolerance in rad.
ROBOTS = {"pendulum": ([0.0], 0.02), "arm": ([0.5, 0.5], 0.03)}


def launch(name: str, seed: int) -> dict[str, Any]:
    chance = random.Random(seed)
    wait = 0.0 if seed % 3 == 0 else 2 * 30 ** chance.random()
    goal, tolerance = ROBOTS[name]
    with private_graph() as graph:
        from learner import Learner

        robot = Learner(graph, name=name, simulated=True)
        graph.launch(f"{name}_gazebo.launch.xml", parameters={"controller": {"seed": seed}})
        graph.during(wait)
        reply = robot.retrain()
        robot.gather(5)
        errors = [
            abs(x - at) for s in robot.statuses[-100:] for x, at in zip(s.state, goal, strict=False)
        ]
        return {
            "robot": name,
            "seed": seed,
            "called_after_s": round(wait, 1),
            "samples": reply.samples,
            "error_rad": max(errors),
            "passed": reply.success and max(errors) < tolerance,
            **({} if reply.success else {"refusal": reply.message}),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--pendulum", type=int, default=30, help="launches")
    parser.add_argument("--arm", type=int, default=10, help="launches")
    parser.add_argument("--seed", type=int, default=0, help="of the first launch")
    parser.add_argument("--one", choices=ROBOTS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.one:
        return print(json.dumps(launch(arguments.one, arguments.seed)))

    failures = 0
    for name in ROBOTS:
        count, passes = getattr(arguments, name), 0
        for seed in range(arguments.seed, arguments.seed + count):
            # A process for each, since only one without threads can enter a new network.
            command = [sys.executable, __file__, f"--one={name}", f"--seed={seed}"]
            done = subprocess.run(command, capture_output=True, text=True)
            run = json.loads(done.stdout or "{}") or {"robot": name, "seed": seed, "passed": False}
            print(json.dumps(run), flush=True)
            passes += run["passed"]
            if not run["passed"]:
                print(done.stderr, file=sys.stderr)
        print(json.dumps({"robot": name, "launches": count, "passed": passes}), flush=True)
        failures += count - passes
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
