"""What the ROS benchmarks share: the test harness, on a private network in a scratch folder."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


@contextlib.contextmanager
def private_graph() -> Iterator[Any]:
    """Import ROS and NumPy only inside: the network must be entered before any thread starts."""
    sys.path.insert(0, str(ROOT / "tests/ros"))
    from isolation import isolate

    isolate()
    from harness import Graph

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        os.environ["ROS_HOME"] = folder
        with Graph(Path(folder)) as graph:
            yield graph


class Stream:
    """Takes a topic's messages in batches, which costs far less than a callback for each."""

    def __init__(self, graph: Any, topic: str) -> None:
        import rclpy
        from std_msgs.msg import Float64MultiArray

        # No executor spins this node.
        self.node = rclpy.create_node(f"{topic}_reader", context=graph.context)
        self.subscription = self.node.create_subscription(Float64MultiArray, topic, print, 100_000)
        # By sequence number: when DDS was given the message, in nanoseconds, and its first value.
        self.times: dict[int, int] = {}
        self.values: dict[int, float] = {}
        graph.every(0.1, self.take)

    def take(self) -> None:
        handle = self.subscription.handle
        with handle:
            while taken := handle.take_message(self.subscription.msg_type, False):
                number = taken[1]["publication_sequence_number"]
                self.times[number] = taken[1]["source_timestamp"]
                self.values[number] = taken[0].data[0]

    def periods(self) -> list[tuple[float, float]]:
        """The start in seconds, and the length in microseconds, of each period."""
        times = self.times
        return [(times[n] / 1e9, (times[n + 1] - times[n]) / 1e3) for n in times if n + 1 in times]

    def summary(self) -> dict[str, float]:
        periods = sorted(length for _, length in self.periods())
        ranks = {"p50_us": 0.5, "p99_us": 0.99, "p99.9_us": 0.999, "max_us": 1.0}
        return {
            "periods": len(periods),
            "lost": max(self.times) - min(self.times) + 1 - len(self.times),
            **{name: periods[round(rank * (len(periods) - 1))] for name, rank in ranks.items()},
        }
