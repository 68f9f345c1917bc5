"""The controller's period at 1 kHz under constant retraining, against a bare timer node.

    scripts/with-ros python3 benches/node_jitter.py [--seconds 60] [--priority 0] [--arm]

The robot is the pendulum, or with --arm a seven-joint Panda that runs its excitation over and over.

Periods are differences of the time stamps that DDS gives each message as it is published, so this
script's own speed does not enter. Exits with status 1 if the ratio of the p99 periods exceeds 1.2.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from lab import ROOT, Stream, private_graph

TARGET = 1.2


def build_bare_timer() -> str:
    command = ["cargo", "build", "--release", "--bench", "bare_timer", "--message-format", "json"]
    command += ["--features", os.environ["GP_CLF_FEATURES"]]
    lines = subprocess.check_output(command, cwd=ROOT).splitlines()
    built = [entry for entry in map(json.loads, lines) if entry.get("executable")]
    return next(str(entry["executable"]) for entry in built if entry["target"]["kind"] == ["bench"])


def panda(folder: Path) -> Path:
    """With a payload and a delay that its URDF lacks."""
    robots = "cmeel.prefix/share/example-robot-data/robots"
    urdf = distribution("example-robot-data").locate_file(robots)
    pose = {f"panda_joint{j}_position": q for j, q in [(2, -0.785), (4, -2.0), (6, 1.571)]}
    system = {
        "version": 2,
        "name": "panda",
        "robot": {
            "urdf": f"{urdf}/panda_description/urdf/panda.urdf",
            "locked": {"panda_finger_joint1": 0, "panda_finger_joint2": 0},
        },
        "goal": pose,
        "clf": {"bandwidth": 20},
        "controller": {"rate_hz": 1000},
        "simulation": {"initial_state": pose, "plant": {"payload": 1}, "input_delay": 0.002},
    }
    (folder / "panda.yaml").write_text(json.dumps(system))
    return folder / "panda.yaml"


def keep_exciting(graph: Any) -> None:
    from std_srvs.srv import Trigger

    calls = [graph.call_async(Trigger, "controller/excite")]
    client = graph.clients["controller/excite"]

    def again() -> None:
        if calls[-1].done():
            calls.append(client.call_async(Trigger.Request()))

    graph.every(0.2, again)


def measure(
    graph: Any, bare_timer: str, seconds: float, priority: int, arm: bool
) -> dict[str, Any]:
    from gp_clf.srv import Retrain

    # The same transport as the package's nodes choose, and the same priority as the control thread.
    realtime = ["chrt", "--fifo", str(priority)] if priority else []
    graph.start("bare", ["env", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4", *realtime, bare_timer])
    graph.launch(
        "simulation.launch.xml",
        system=panda(graph.folder) if arm else graph.system(controller={"rate_hz": 1000}),
        dither=0 if arm else 5,
        parameters={"controller": {"dither_learned": 0 if arm else 2, "priority": priority}},
    )
    if arm:
        keep_exciting(graph)
    topics = {"controller": Stream(graph, "command"), "bare_timer": Stream(graph, "bare")}
    graph.until(lambda: min(len(t.times) for t in topics.values()) > 3000, "data to train on")
    for topic in topics.values():
        topic.times.clear()

    end, swapped = time.monotonic() + seconds, []
    while time.monotonic() < end:
        swapped.append(graph.call(Retrain, "retrain", timeout=600).success)
    result: dict[str, Any] = {name: topic.summary() for name, topic in topics.items()}
    ratio = result["controller"]["p99_us"] / result["bare_timer"]["p99_us"]
    return result | {"retrains": len(swapped), "swaps": sum(swapped), "p99_ratio": ratio}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--priority", type=int, default=0, help="real-time priority of both loops")
    parser.add_argument("--arm", action="store_true", help="seven joints, not the pendulum")
    arguments = parser.parse_args()
    bare_timer = build_bare_timer()
    with private_graph() as graph:
        result = measure(graph, bare_timer, arguments.seconds, arguments.priority, arguments.arm)
    print(json.dumps(result, indent=2))
    if not result["swaps"]:
        sys.exit("no retrain succeeded, so the figures say nothing about swaps")
    return int(result["p99_ratio"] > TARGET)


if __name__ == "__main__":
    sys.exit(main())
