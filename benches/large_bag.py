"""The peak memory of `gp-clf train` on a bag that is mostly camera images.

    scripts/with-ros python3 benches/large_bag.py [--gigabytes 2] [--folder DIR]

Each bag is written, trained on and deleted in turn. Exits with status 1 if a peak exceeds 200 MB,
or if the images change the model.
"""

import argparse
import heapq
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from testbed.logs import bags
from testbed.logs.bags import Message

ROOT = Path(__file__).resolve().parents[1]
TARGET_MB = 200
IMAGE = "sensor_msgs/msg/Image"
FRAMES_PER_SECOND = 5
# A child's peak starts at the size of its parent, so a small Python stands in between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime, file=sys.stderr)
"""


def frame() -> bytes:
    """1280 × 720 pixels of noise, which no compression shrinks."""
    make = bags.TYPES.types
    header = make["std_msgs/msg/Header"](make["builtin_interfaces/msg/Time"](0, 0), "camera")
    pixels = np.frombuffer(os.urandom(720 * 1280 * 3), np.uint8)
    image = make[IMAGE](header, 720, 1280, "rgb8", 0, 1280 * 3, pixels)
    return bytes(bags.TYPES.serialize_cdr(image, IMAGE))


def frames(image: bytes, count: int) -> Iterator[Message]:
    return ((bags.EPOCH + n * 10**9 // FRAMES_PER_SECOND, "/image", image) for n in range(count))


def measure(
    folder: str | None, messages: Iterable[Message], storage: str, compression: str
) -> tuple[str, float]:
    """Prints a row, and returns the model's id and the peak."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        bag = bags.record(Path(scratch, "run"), messages, storage, compression)
        size = sum(file.stat().st_size for file in bag.iterdir())
        train = ["gp-clf", "train", ROOT / "config/pendulum.yaml", bag, "--out", bag / "model"]
        command = [sys.executable, "-S", "-c", MEASURE, *map(str, train), "--json"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    peak, seconds = map(float, done.stderr.split()[-2:])
    model = json.loads(done.stdout)
    print(
        f"{storage:8} {compression:12} {size / 1e6:7.0f} {model['samples']:8} {peak:8.0f}"
        f" {seconds:6.1f}  {model['id']}",
        flush=True,
    )
    return model["id"], peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gigabytes", type=float, default=2)
    parser.add_argument("--folder", help="where to write the bags (default: TMPDIR)")
    arguments = parser.parse_args()

    image = frame()
    count = int(arguments.gigabytes * 1e9 / len(image)) + 1
    control = bags.messages(bags.run(0, seconds=count / FRAMES_PER_SECOND))
    print("storage  compression   bag MB  samples  peak MB  CPU s  model")
    results = [measure(arguments.folder, control, "sqlite3", "none")]
    bags.TOPICS["/image"] = IMAGE
    for storage, compression in [("sqlite3", "none"), ("mcap", "none"), ("mcap", "storage")]:
        messages = heapq.merge(control, frames(image, count))
        results.append(measure(arguments.folder, messages, storage, compression))
    models, peaks = zip(*results, strict=True)
    return int(len(set(models)) > 1 or max(peaks) > TARGET_MB)


if __name__ == "__main__":
    sys.exit(main())
