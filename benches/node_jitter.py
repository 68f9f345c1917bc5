"""The controller's period at 1 kHz under constant retraining, against a bare timer node.

    scripts/with-ros python3 benches/node_jitter.py [--seconds 60] [--priority 0]

Periods are differences of the time stamps that DDS gives each message as it is published, so this
script's own speed does not enter. Exits with status 1 if the ratio of the p99 periods exceeds 1.2.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
TARGET = 1.2


def build_bare_timer() -> str:
    command = ["cargo", "build", "--release", "--bench", "bare_timer", "--message-format", "json"]
    command += ["--features", os.environ["GP_CLF_FEATURES"]]
    lines = subprocess.check_output(command, cwd=ROOT).splitlines()
    built = [entry for entry in map(json.loads, lines) if entry.get("executable")]
    return next(str(entry["executable"]) for entry in built if entry["target"]["kind"] == ["bench"])


class Periods:
    """Takes a topic's messages in batches, which costs far less than a callback for each."""

    def __init__(self, node: Any, topic: str) -> None:
        from std_msgs.msg import Float64MultiArray

        self.subscription = node.create_subscription(Float64MultiArray, topic, print, 100_000)
        self.times: dict[int, int] = {}

    def take(self) -> int:
        handle = self.subscription.handle
        with handle:
            while taken := handle.take_message(self.subscription.msg_type, True):
                self.times[taken[1]["publication_sequence_number"]] = taken[1]["source_timestamp"]
        return len(self.times)

    def summary(self) -> dict[str, float]:
        times = self.times
        periods = sorted((times[n + 1] - times[n]) / 1e3 for n in times if n + 1 in times)
        ranks = {"p50_us": 0.5, "p99_us": 0.99, "p99.9_us": 0.999, "max_us": 1.0}
        return {
            "periods": len(periods),
            "lost": max(times) - min(times) + 1 - len(times),
            **{name: periods[round(rank * (len(periods) - 1))] for name, rank in ranks.items()},
        }


def measure(graph: Any, bare_timer: str, seconds: float, priority: int) -> dict[str, Any]:
    import rclpy
    from gp_clf.srv import Retrain

    # The same transport as the package's nodes choose, and the same priority as the control thread.
    realtime = ["chrt", "--fifo", str(priority)] if priority else []
    graph.start("bare", ["env", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4", *realtime, bare_timer])
    graph.launch(
        "simulation.launch.xml",
        system=graph.system(controller={"rate_hz": 1000}),
        dither=5,
        parameters={"controller": {"dither_learned": 2, "priority": priority}},
    )
    # No executor spins this node.
    node = rclpy.create_node("jitter", context=graph.context)
    topics = {"controller": Periods(node, "command"), "bare_timer": Periods(node, "bare")}
    graph.until(lambda: min(topic.take() for topic in topics.values()) > 3000, "data to train on")
    for topic in topics.values():
        topic.times.clear()

    graph.every(0.1, lambda: [topic.take() for topic in topics.values()])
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
    arguments = parser.parse_args()
    bare_timer = build_bare_timer()

    # ROS is imported late: the private network must be entered before any thread starts.
    sys.path.insert(0, str(ROOT / "tests/ros"))
    from isolation import isolate

    isolate()
    from harness import Graph

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        os.environ["ROS_HOME"] = folder
        with Graph(Path(folder)) as graph:
            result = measure(graph, bare_timer, arguments.seconds, arguments.priority)
    print(json.dumps(result, indent=2))
    if not result["swaps"]:
        sys.exit("no retrain succeeded, so the figures say nothing about swaps")
    return int(result["p99_ratio"] > TARGET)


if __name__ == "__main__":
    sys.exit(main())
