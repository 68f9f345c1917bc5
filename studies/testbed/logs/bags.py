"""A pendulum on a bench, recorded as `ros2 bag record` would. It shares no code with gp-clf.

The plant is that of config/pendulum.yaml. Its encoder has 4096 counts, its velocity is noisy, its
loop and its recorder jitter, and each command acts whole steps after it was computed.
"""

import math
import random
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

Array = NDArray[np.float64]
Message = tuple[int, str, bytes]
"""The bag time, the topic and the bytes."""

TYPES = get_typestore(Stores.ROS2_JAZZY)
TOPICS = {
    "/joint_states": "sensor_msgs/msg/JointState",
    "/command": "std_msgs/msg/Float64MultiArray",
}
PERIOD = 0.01
COUNT = math.tau / 4096
# When the recording starts, in nanoseconds since 1970.
EPOCH = 1_750_000_000 * 10**9


@dataclass
class Tick:
    time: float
    true_theta: float
    theta: float
    omega: float
    torque: float


def nominal(theta: float, omega: float) -> float:
    """The min-norm CLF-QP of a model with half the mass. Under it, the pendulum sags."""
    slope = 2 * (67.17 * theta + 20.12 * omega), 2 * (20.12 * theta + 6.32 * omega)
    v = (slope[0] * theta + slope[1] * omega) / 2
    excess = slope[0] * omega + slope[1] * (9.81 * math.sin(theta) - 0.1 * omega) + 5 * v
    return -1000 * slope[1] * max(excess, 0) / (1 + 1000 * slope[1] ** 2)


def stiff(theta: float, omega: float) -> float:
    """A PD controller that someone tuned until the pendulum stayed up."""
    return -45 * theta - 12 * omega


def advance(state: Array, torque: float, duration: float) -> Array:
    def rate(x: Array) -> Array:
        return np.array([x[1], 9.81 * math.sin(x[0]) + (torque - 0.1 * x[1]) / 2])

    a = rate(state)
    b = rate(state + duration / 2 * a)
    c = rate(state + duration / 2 * b)
    return state + duration / 6 * (a + 2 * b + 2 * c + rate(state + duration * c))


def run(
    seed: int,
    law: Callable[[float, float], float] = nominal,
    *,
    seconds: float = 10,
    noise: float = 0.035,
    dither: float = 5,
    delay: int = 1,
) -> list[Tick]:
    """One run from 0.5 rad. `noise` is in rad/s, and `delay` in steps."""
    chance, state = random.Random(seed), np.array([0.5, 0.0])
    pending, ticks, time = deque([0.0] * delay), [], 0.0
    for step in range(round(seconds / PERIOD)):
        if step % 10 == 0:
            offset = chance.uniform(-dither, dither)
        theta = round(math.remainder(state[0], math.tau) / COUNT) * COUNT
        omega = state[1] + chance.gauss(0, noise)
        torque = min(max(law(theta, omega) + offset, -30), 30)
        ticks.append(Tick(time, state[0], theta, omega, torque))
        pending.append(torque)
        then = (step + 1) * PERIOD + chance.uniform(-1e-3, 1e-3)
        state, time = advance(state, pending.popleft(), then - time), then
    return ticks


def messages(ticks: Iterable[Tick], speed: float | None = None) -> list[Message]:
    """In the order of their arrival.

    With `speed`, the stamps are on a simulator's clock, which runs at that share of the recorder's.
    """
    make: dict[str, Any] = TYPES.types
    chance, found = random.Random(0), []
    for tick in ticks:
        stamp = round(tick.time * 1e9) + (10**9 if speed else EPOCH)
        time = make["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
        state = make[TOPICS["/joint_states"]](
            make["std_msgs/msg/Header"](time, ""),
            ["pivot"],
            *map(np.array, ([tick.theta], [tick.omega], [])),
        )
        layout = make["std_msgs/msg/MultiArrayLayout"]([], 0)
        command = make[TOPICS["/command"]](layout, np.array([tick.torque], dtype=float))
        for topic, message, latency in (
            ("/joint_states", state, 2e-4),
            ("/command", command, 5e-4),
        ):
            arrival = tick.time / (speed or 1) + latency + chance.expovariate(1 / 3e-4)
            data = bytes(TYPES.serialize_cdr(message, TOPICS[topic]))
            found.append((EPOCH + round(arrival * 1e9), topic, data))
    return sorted(found)


def record(
    path: Path, found: Iterable[Message], storage: str = "sqlite3", compression: str = "none"
) -> Path:
    """Writes a bag. `compression` is by `file`, `message` or `storage` (MCAP's chunks)."""
    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    with writer:
        connections = {
            topic: writer.add_connection(topic, name, typestore=TYPES)
            for topic, name in TOPICS.items()
        }
        for time, topic, data in found:
            writer.write(connections[topic], time, data)
    return path
