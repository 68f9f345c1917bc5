"""Kills the trainer or the controller at random moments during /retrain, and checks the files.

    scripts/with-ros python3 benches/kills.py [--kills 200]

After each kill, every earlier bag and model must be as it was, each new one must be readable, no
sample may be in two bags, and a restarted controller must run its last model or the new one.
Writing takes milliseconds, so half of the kills wait until they see a file being written.
"""

import argparse
import hashlib
import json
import os
import random
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

from lab import private_graph


def require(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"failed: {what}")


class Ledger:
    """The trainer's files so far."""

    def __init__(self, robot: Any) -> None:
        self.robot = robot
        self.digests: dict[Path, bytes] = {}
        self.times: set[int] = set()

    def check(self) -> None:
        from learner import gp_clf, read_samples, visible

        for path, digest in self.digests.items():
            require(hashlib.sha256(path.read_bytes()).digest() == digest, f"{path} is unchanged")
        for bag in self.robot.bags():
            if bag / "metadata.yaml" not in self.digests:
                times = {sample.time for sample in read_samples(bag)}
                first, end = map(int, bag.name.rpartition("_")[2].split("-"))
                require(len(times) == end - first, f"{bag} is whole")
                require(self.times.isdisjoint(times), f"{bag} repeats no sample")
                self.times |= times
                self.remember(*bag.iterdir())
        for model in self.robot.models():
            if model not in self.digests:
                require(gp_clf("inspect", model)["id"] in model.name, f"{model} is whole")
                self.remember(model)
        for model in visible(self.robot.folder / "controller/models"):
            data = model.read_bytes()
            require(hashlib.sha256(data[:-32]).digest() == data[-32:], f"{model} is whole")

    def remember(self, *paths: Path) -> None:
        self.digests |= {path: hashlib.sha256(path.read_bytes()).digest() for path in paths}


def being_written(folder: Path) -> set[str]:
    return {name for name in os.listdir(folder) if name.startswith(".")}


def run(graph: Any, kills: int, chance: random.Random) -> dict[str, Any]:
    from gp_clf.srv import Retrain
    from learner import Learner

    # Given hyperparameters make a retrain short, so that more of it is spent on the files.
    given = {"lengthscales": [[1, 30], [10, 30]], "variances": [30, 0.3], "noise_std": 1}
    system = graph.system(learning={"hyperparameters": given, "max_points": 100})
    parameters = {"controller": {"dither": 5, "dither_learned": 5}, "trainer": {}, "simulator": {}}
    programs = {name: graph.node(name, system=system, **own) for name, own in parameters.items()}
    robot = Learner(graph)
    robot.learn()
    ledger, counts = Ledger(robot), Counter[str]()
    duration = robot.retrain().duration
    while counts["trainer"] + counts["controller"] < kills:
        robot.statuses.clear()
        robot.await_trainer()
        graph.until(lambda: robot.page(first=2**63).end >= 300, "samples")
        before = robot.running()
        victim = "controller" if chance.random() < 0.25 else "trainer"
        folders = ["controller/models"] if victim == "controller" else ["bags", "models"]
        watched = robot.folder / chance.choice(folders)
        old = being_written(watched)
        call = graph.call_async(Retrain, "retrain")
        if chance.random() < 0.5:
            time.sleep(chance.uniform(0, duration))
        else:
            end = time.monotonic() + 1.5 * duration
            while being_written(watched) <= old and time.monotonic() < end:
                time.sleep(1e-4)
        programs[victim].process.kill()
        programs[victim].watched = False
        graph.during(0.02)
        ended = call.done()
        programs[victim].kill()
        counts["after the reply, not counted" if ended else victim] += 1
        counts["left a partial file"] += bool(being_written(watched) - old)

        programs[victim] = graph.node(victim, system=system, **parameters[victim])
        if victim == "controller":
            graph.until(call.done, "the retrain to go on", 300)
        if call.done():
            duration = min(call.result().duration, 2 * duration) if ended else duration
        ledger.check()
        running = robot.running()
        require(running == before or running in robot.models()[-1].name, "the last model runs")
        print(dict(counts))

    robot.await_trainer()
    reply = robot.retrain()
    ledger.check()
    require(reply.samples > 0, f"the bags can be trained on: {reply.message}")
    require(not being_written(robot.folder / "bags"), "partial files are cleared away")
    return {"kills": counts, "bags": len(robot.bags()), "models": len(robot.models())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with private_graph() as graph:
        result = run(graph, arguments.kills, random.Random(arguments.seed))
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
