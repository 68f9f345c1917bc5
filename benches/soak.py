"""The controller at 1 kHz, through swaps and random faults.

    scripts/with-ros python3 benches/soak.py [--seconds 600] [--swaps 100] [--priority 0] [--adapt]

Exits with status 1 on a command that is not finite or outside the limits, on gaps in the commands
that the swaps cause, or if the controller's memory grows once its buffer and history are full.
"""

import argparse
import bisect
import itertools
import json
import random
import signal
import statistics
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

from lab import Stream, private_graph

LIMIT = 30.0
# A gap is a period that is longer than this, in microseconds: at least one step was missed. On a
# machine that misses steps all the time, it is one that only a tenth of all windows have.
GAP = 2000.0
# A swap is blamed for what happens within so many seconds of it.
REACH = 0.05
# The machine has gaps of its own. Windows with a swap may have one more often than other windows
# by this many standard deviations.
CHANCE = 3.0
MEMORY_GROWTH = 1.05


class Soak:
    def __init__(self, graph: Any, arguments: argparse.Namespace) -> None:
        from gp_clf.msg import Guidance
        from learner import Learner
        from sensor_msgs.msg import JointState
        from std_msgs.msg import Float64MultiArray

        self.graph, self.random = graph, random.Random(arguments.seed)
        self.robot, self.commands = Learner(graph, simulated=True), Stream(graph, "command")
        # The buffer is full after a tenth of the run.
        controller = {"dither_learned": 2, "buffer_size": int(100 * arguments.seconds)}
        self.adapts, self.moved = arguments.adapt, 0.0
        adapting = {"version": 2, "learning": {"adapt": True}} if self.adapts else {}
        self.programs = graph.launch(
            "simulation.launch.xml",
            system=graph.system(controller={"rate_hz": 1000}, **adapting),
            dither=5,
            parameters={"controller": controller | {"priority": arguments.priority}},
        )
        self.states = graph.publisher(JointState, "joint_states")
        self.pushes = graph.publisher(Float64MultiArray, "push")
        graph.client.create_subscription(Guidance, "controller/guidance", self.note, 1)

    def note(self, guidance: Any) -> None:
        self.moved = max(self.moved, guidance.adaptation)

    def reload(self) -> None:
        self.graph.set_parameter("simulator", "plant.m", self.random.uniform(1.6, 2.4))

    def silence(self) -> None:
        self.programs["simulator"].process.send_signal(signal.SIGSTOP)
        self.graph.during(self.random.uniform(0.05, 0.3))
        self.programs["simulator"].process.send_signal(signal.SIGCONT)

    def bad_states(self) -> None:
        from sensor_msgs.msg import JointState

        for _ in range(30):
            value = self.random.choice([float("nan"), float("inf"), 1e308, -1e150, 1e9])
            velocity = self.random.choice([[value], [0.0], []])
            self.states.publish(JointState(name=["pivot"], position=[value], velocity=velocity))
            self.graph.during(0.001)

    def disable(self) -> None:
        from std_srvs.srv import SetBool

        self.graph.call(SetBool, "controller/enable", data=False)
        self.graph.during(self.random.uniform(0.0, 0.1))
        self.graph.call(SetBool, "controller/enable", data=True)

    def push(self) -> None:
        self.pushes.publish(self.pushes.msg_type(data=[self.random.uniform(-40, 40)]))

    def damaged_model(self) -> None:
        if self.robot.set_model(self.robot.models()[0].read_bytes()[:-1]).success:
            sys.exit("the controller took a damaged model")

    def resident_megabytes(self) -> float:
        status = Path(f"/proc/{self.programs['controller'].process.pid}/status").read_text()
        return int(status.partition("VmRSS:")[2].split()[0]) / 1e3

    def swap(self, count: int) -> None:
        """Every tenth swap is a whole retrain, if that gives a better model."""
        before = self.robot.running()
        if count % 10 == 0 and self.robot.retrain().success and self.robot.running() != before:
            return
        others = [path for path in self.robot.models() if before not in path.name]
        if not self.robot.set_model(self.random.choice(others).read_bytes()).success:
            sys.exit("the controller refused a good model")

    def run(self, seconds: float, swaps: int) -> dict[str, Any]:
        from harness import seconds as in_seconds

        while len(self.robot.models()) < 2:
            self.robot.retrain()
        self.graph.next(self.robot.statuses)
        self.robot.statuses.clear()
        self.commands.times.clear()
        faults = [self.silence, self.bad_states, self.disable, self.push, self.damaged_model]
        faults += [self.reload] * self.adapts
        start, memory, injected = time.monotonic(), [], Counter[str]()
        for count in range(swaps):
            self.swap(count)
            while True:
                fault = self.random.choice(faults)
                injected[fault.__name__] += 1
                fault()
                self.graph.during(self.random.uniform(0.1, 1.0))
                if time.monotonic() > start + (count + 1) * seconds / swaps:
                    break
            memory.append(self.resident_megabytes())

        statuses, values = self.robot.statuses, self.commands.values.values()
        pairs = itertools.pairwise(statuses)
        moments = [in_seconds(new.stamp) for old, new in pairs if new.model_id != old.model_id]
        quarter = max(swaps // 4, 1)
        return {
            "seconds": time.monotonic() - start,
            "swaps": len(moments),
            "faults": injected,
            "greatest_adaptation": self.moved,
            "outcomes": Counter(status.outcome for status in statuses),
            "commands": self.commands.summary(),
            "bad_commands": sum(not abs(value) <= LIMIT for value in values),
            **gaps(self.commands.periods(), moments),
            "megabytes_second_quarter": statistics.median(memory[quarter : 2 * quarter]),
            "megabytes_last_quarter": statistics.median(memory[-quarter:]),
        }


def gaps(periods: list[tuple[float, float]], swaps: list[float]) -> dict[str, float]:
    """Sets the windows around the swaps against all windows of the same length."""
    starts = [start for start, _ in periods]

    def longest(middle: float) -> float:
        first, end = (bisect.bisect(starts, middle + side) for side in (-REACH, REACH))
        return max((length for _, length in periods[max(first - 1, 0) : end]), default=0.0)

    count = int((starts[-1] - starts[0]) / (2 * REACH))
    windows = [longest(starts[0] + 2 * REACH * i) for i in range(count)]
    gap = max(GAP, statistics.quantiles(windows, n=10)[-1])
    share = statistics.mean(window > gap for window in windows)
    expected = share * len(swaps)
    return {
        "gap_us": gap,
        "swaps_with_a_gap": sum(longest(swap) > gap for swap in swaps),
        "expected_by_chance": expected,
        "allowed": expected + CHANCE * (expected * (1 - share)) ** 0.5,
        "longest_period_at_a_swap_us": max(map(longest, swaps)),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--swaps", type=int, default=100)
    parser.add_argument("--priority", type=int, default=0, help="of the control thread")
    parser.add_argument("--adapt", action="store_true", help="and change the mass at random")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with private_graph() as graph:
        result = Soak(graph, arguments).run(arguments.seconds, arguments.swaps)
    growth = result["megabytes_last_quarter"] / result["megabytes_second_quarter"]
    checks = {
        "every swap was seen": result["swaps"] >= arguments.swaps,
        "commands are finite and within the limits": result["bad_commands"] == 0,
        "swaps cause no gap": result["swaps_with_a_gap"] <= result["allowed"],
        "it adapts just if asked to": (result["greatest_adaptation"] > 0) == arguments.adapt,
        "memory is flat": growth <= MEMORY_GROWTH,
    }
    print(json.dumps(result | {"checks": checks}, indent=2))
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
