"""The paper's two studies at the paper's sizes, and what the benchmarks share."""

import json
import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ROOT = Path(__file__).resolve().parents[1]


def build(*target: str) -> str:
    """Builds one executable, and returns its path."""
    command = ["cargo", "build", "--quiet", "--release", "--message-format", "json", *target]
    # Under scripts/with-ros, this reuses what scripts/setup compiled.
    command += ["--features", os.environ.get("GP_CLF_FEATURES", "")]
    built = map(json.loads, subprocess.check_output(command, cwd=ROOT).splitlines())
    named = (entry for entry in built if entry.get("executable"))
    return next(str(entry["executable"]) for entry in named if entry["target"]["name"] in target)


GP_CLF = build("--bin", "gp-clf")


def gp_clf(folder: Path, arguments: str) -> Any:
    return json.loads(subprocess.check_output([GP_CLF, *arguments.split(), "--json"], cwd=folder))


def pendulum(x: Array, plant: bool) -> Array:
    """[f, g]"""
    m = 2 if plant else 1
    return np.array([[x[1], 0], [9.81 * np.sin(x[0]) - 0.1 * x[1] / m, 1 / m]])


def bicycle(x: Array, plant: bool) -> Array:
    friction, b_v, b_gamma = (1, 1.5, 0.75) if plant else (0, 1, 1)
    drift = [x[2] * np.cos(x[3]), x[2] * np.sin(x[3]), -friction, x[2] * x[4], 0]
    return np.column_stack([drift, [0, 0, b_v, 0, 0], [0, 0, 0, 0, b_gamma]])


@dataclass
class Study:
    name: str
    field: Callable[[Array, bool], Array]
    # The data are `runs` dithered rollouts of `steps` steps, from within `reach` of `middle`.
    runs: int
    steps: int
    middle: list[float]
    reach: list[float]
    dither: float
    period: float

    def prepare(self, folder: Path) -> None:
        """Writes `bags`, and the system files `default`, `exact` and, as format 2, `dynamics`."""
        text = (ROOT / "config" / f"{self.name}.yaml").read_text()
        (folder / "default").write_text(text)
        exact = "learning: {max_points: 1000, input_delay: 0, label_window: 0}\n"
        (folder / "exact").write_text(text + exact)
        (folder / "dynamics").write_text("version: 2\n" + text.replace("trim: none", "trim: auto"))
        rng = np.random.default_rng(0)
        for index in range(self.runs):
            start = self.middle + rng.uniform(-1, 1, len(self.middle)) * self.reach
            where = f"--from {','.join(map(str, start))} --duration {self.steps * self.period}"
            how = f"--dither {self.dither} --seed {index} --record bags/{index}"
            gp_clf(folder, f"simulate default {where} {how}")


STUDIES = [
    Study("pendulum", pendulum, 85, 5, [0, 0], [0.7, 1.5], 10, 0.01),
    Study("bicycle", bicycle, 31, 31, [0, 0, 4, 0, 0], [0, 0.5, 2, 0.3, 0.3], 3, 0.02),
]


@dataclass
class ExactGp:
    """An exact model, read as docs/reference/model-file.md describes it."""

    features: Array
    directions: Array
    y: Array
    alpha: Array
    lower: Array
    lengthscales: Array
    weights: Array
    periodic: NDArray[np.bool_]
    noise: tuple[float, float]

    @staticmethod
    def read(path: Path) -> "ExactGp":
        content = path.read_bytes()
        (length,) = struct.unpack_from("<I", content, 12)
        header = json.loads(content[16 : 16 + length])["posterior"]
        numbers = np.frombuffer(content[16 + length : -32], "<f8")
        kernel, noise = (header["hyperparameters"][part] for part in ("kernel", "noise"))
        lengthscales, weights = np.array(kernel["lengthscales"]), np.array(kernel["weights"])
        n, f, d = header["basis_points"], lengthscales.shape[1], weights.shape[1]
        sizes = [n * (f + d + len(weights)), n, n * (n + 1) // 2]
        points, alpha, triangle, _ = np.split(numbers, np.cumsum(sizes))
        factor = np.zeros((n, n))
        factor[np.tril_indices(n)] = triangle
        features, directions, y = np.split(points.reshape(n, -1), [f, f + d], axis=1)
        lower = np.asfortranarray(np.tril(np.linalg.inv(factor)))
        periodic, both = np.array(kernel["periodic"]), (noise["constant"], noise["proportional"])
        return ExactGp(features, directions, y, alpha, lower, lengthscales, weights, periodic, both)


def report(what: str, ratio: float, target: str, detail: str) -> bool:
    """Prints one row. `target` reads like `>= 5`."""
    sign, bound = target.split()
    met = ratio >= float(bound) if sign == ">=" else ratio <= float(bound)
    print(
        f"{what:58} {ratio:7.2f}  {target:7} {'met' if met else 'MISSED':6}  {detail}", flush=True
    )
    return met


def run(measure: Callable[[Study, Path], bool]) -> None:
    """Measures each study in a scratch folder, and exits with status 1 if a target is missed."""
    met = True
    for study in STUDIES:
        with tempfile.TemporaryDirectory() as folder:
            met &= measure(study, Path(folder))
    sys.exit(0 if met else 1)
