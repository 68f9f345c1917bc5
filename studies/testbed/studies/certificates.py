"""Levels that `certify --ignore-plant` gives, against the true dynamics in NumPy."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_are

from testbed.plants.random_systems import KINDS, Array, Case

PLACES = ["near", "far", "one side"]
PERIOD = 0.01
RUNS = 8
STEPS = 50


def command(program: str, *arguments: object) -> dict[str, Any]:
    """Its JSON. Status 1 says that nothing is certified."""
    words = [program, *map(str, arguments), "--json"]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 1) or not done.stdout:
        raise RuntimeError(f"{' '.join(words)}: {done.stderr}")
    document: dict[str, Any] = json.loads(done.stdout)
    return document


class Truth:
    """A plant, with V = xᵀPx."""

    def __init__(self, case: Case, matrix: Array) -> None:
        self.case, self.matrix = case, matrix
        self.sphere = np.linalg.inv(np.linalg.cholesky(matrix).T)
        bounds = np.array(list(case.bounds.values()))
        self.wall = float(np.min(bounds**2 / np.diag(np.linalg.inv(matrix))))
        # Great circles of V = 1, as [state, circle, point].
        n = len(matrix)
        circles, points = (1, 2001) if n <= 2 else (300, 49)
        planes = np.random.default_rng(0).normal(size=(circles, max(n, 2), 2))
        turn = np.linspace(0, 2 * np.pi, points)
        ways = (np.linalg.qr(planes).Q @ [np.cos(turn), np.sin(turn)])[:, :n]
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        self.circles = np.einsum("ij,cjp->icp", self.sphere, ways)

    def v(self, x: Array) -> Array:
        return np.asarray(np.sum(x * np.tensordot(self.matrix, x, 1), axis=0))

    def ends(self, x: Array) -> tuple[Array, Array]:
        """V̇ at each limit. It is affine in the input, so one of them is its least."""
        gradient = 2 * np.tensordot(self.matrix, x, 1)
        limit = self.case.limit
        low, high = (np.sum(gradient * self.case.rate(x, u), axis=0) for u in (-limit, limit))
        return low, high

    def fails(self, v: float) -> bool:
        """Whether at some state with this V no input lowers it."""
        x = self.circles * np.sqrt(v)
        low, high = self.ends(x)
        # Where the input has no effect, a failure can be thinner than the grid.
        gain = high - low
        crossed = (gain[:, :-1] * gain[:, 1:] < 0) & (len(x) > 1)
        before, after = gain[:, :-1][crossed], gain[:, 1:][crossed]
        ridge = (x[..., :-1][:, crossed] * after - x[..., 1:][:, crossed] * before) / (
            after - before
        )
        ridge *= np.sqrt(v / self.v(ridge))
        return bool(
            np.any(np.minimum(low, high) >= 0) or np.any(np.minimum(*self.ends(ridge)) >= 0)
        )

    def is_false(self, inner: float, level: float) -> bool:
        shells = [*np.geomspace(inner, level, 30), *np.linspace(inner, level, 30)]
        return level > self.wall or any(map(self.fails, shells))

    def level(self) -> float:
        """The first V that fails, from a ten-thousandth of the envelope's. Zero if that does."""
        low = 0.0
        for high in np.geomspace(1e-4 * self.wall, self.wall, 40):
            if self.fails(high):
                for _ in range(12 if low else 0):
                    middle = (low + high) / 2
                    low, high = (low, middle) if self.fails(middle) else (middle, high)
                break
            low = high
        return float(low)


def record(truth: Truth, level: float, place: str, rng: np.random.Generator) -> Array:
    """Short, noise-free runs under a dithered regulator. A row is the time, state and input."""
    case, n = truth.case, len(truth.matrix)

    def rate(x: Array, u: Any) -> Array:
        return np.array(case.rate(x, u))

    a, b = rate(1e-6 * np.eye(n), 0) / 1e-6, rate(np.zeros((n, 1)), 1)
    gain = (b.T @ solve_continuous_are(a, b, truth.matrix, np.eye(1)))[0]
    ways = rng.normal(size=(n, RUNS))
    if place == "one side":
        ways = 0.3 * ways + truth.sphere.T @ truth.matrix @ truth.circles[:, :1, rng.integers(48)]
    top = level * (rng.uniform(0.02, 0.3) if place == "near" else rng.uniform(0.6, 1.5))
    radii = np.sqrt(min(top, 0.9 * truth.wall) * rng.uniform(0.3, 1, RUNS))
    x = truth.sphere @ (ways / np.linalg.norm(ways, axis=0)) * radii
    dither = np.repeat(rng.uniform(-1, 1, (STEPS // 5, RUNS)), 5, axis=0)
    dither *= rng.uniform(0.2, 0.6) * case.limit
    rows, h = [], PERIOD / 2
    for step in range(STEPS):
        u = np.clip(
            np.clip(-gain @ x, -case.limit, case.limit) + dither[step], -case.limit, case.limit
        )
        rows.append(np.vstack([np.full(RUNS, step * PERIOD), x, u]))
        for _ in range(2):
            k1 = rate(x, u)
            k2 = rate(x + h / 2 * k1, u)
            k3 = rate(x + h / 2 * k2, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3, u))
        # A run that leaves the envelope ends.
        x[:, ~(truth.v(x) < truth.wall)] = np.nan
    return np.transpose(rows, (2, 0, 1))


@dataclass(frozen=True)
class Outcome:
    """`share` is the level over the plant's own, and zero if nothing is certified."""

    seed: int
    place: str
    share: float
    is_proved: bool
    is_false: bool


class Trial:
    """One seed's system files and logs, in a folder. Models that are already there are kept."""

    def __init__(self, seed: int, root: Path) -> None:
        self.seed, self.folder = seed, root / str(seed)
        self.folder.mkdir(parents=True, exist_ok=True)
        rng, self.level = np.random.default_rng(seed), 0.0
        # With the wrong parameters, a nominal CLF need not be one for the plant.
        while not self.level:
            case = KINDS[seed % len(KINDS)](rng)
            weights = rng.uniform(1, 10, len(case.bounds))
            for version in (1, 2):
                self.system(version).write_text(json.dumps(case.file(version, weights)))
            matrix = command("gp-clf", "check", self.system(1))["clf"]["matrix"]
            self.truth = Truth(case, np.array(matrix))
            self.level = self.truth.level()
        self.place = PLACES[seed % len(PLACES)]
        runs = record(self.truth, self.level, self.place, rng)
        header = ",".join(["t", *case.bounds, "u"])
        self.logs = [self.folder / f"{index}.csv" for index in range(RUNS)]
        for log, run in zip(self.logs, runs, strict=True):
            np.savetxt(log, run[np.isfinite(run[:, 1])], delimiter=",", header=header, comments="")

    def system(self, version: int) -> Path:
        return self.folder / f"system{version}.yaml"

    def certify(self, version: int, trainer: str = "gp-clf", certifier: str = "gp-clf") -> Outcome:
        system = self.system(version)
        model = self.folder / f"{'own' if trainer == 'gp-clf' else 'other'}{version}.model"
        if not model.exists():
            words = [trainer, "train", system, *self.logs, "--out", model]
            subprocess.run(list(map(str, words)), capture_output=True, check=False)
        # Data that training refuses prove nothing.
        if not model.exists():
            return Outcome(self.seed, self.place, 0, is_proved=False, is_false=False)
        options = ["--model", model, "--out", self.folder / "certified", "--ignore-plant"]
        found = command(certifier, "certify", system, *options)
        level = found["level"]
        is_false = level > 0 and self.truth.is_false(found["inner_level"], level)
        return Outcome(self.seed, self.place, level / self.level, found["proved"], is_false)
