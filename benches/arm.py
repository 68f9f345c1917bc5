"""The Panda's learned step against cbfpy, its dynamics against Pinocchio, and its training.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 -m pip install cbfpy elastiqp
    scripts/with-ros python3 benches/arm.py [--no-hour]

The contenders take turns on the states of a run in MuJoCo. cbfpy keeps the 14 joint limits with
ElastiQP, its faster solver, and learns nothing. It is timed with the efforts as inputs and
Pinocchio's dynamics, and with the accelerations or the velocities as inputs and no dynamics at all.
The fastest of the three counts. Ours keeps all 28 limits of position and velocity, and is also
timed on references that run through them and a table. Exits with status 1 if a target is missed.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from peers import cbfpy, jax, jnp

# isort: split
import gp_clf
import numpy as np
import pinocchio
from studies import GP_CLF, build, report

from testbed import plants
from testbed.plants.arms import ARMS, PERIOD
from testbed.studies.arms import Trial
from testbed.studies.barriers import Cell

ROUNDS = 9
N = 7
PANDA = ARMS["panda"]
MODEL = PANDA.pinocchio()
DATA = MODEL.createData()


def safety_filter(order: int, has_dynamics: bool) -> Callable[..., Any]:
    """With dynamics, each call also takes M⁻¹ and the acceleration without any effort."""

    def limits(self: object, z: Any, *args: Any) -> Any:
        return jnp.concatenate([z[:N] - MODEL.lowerPositionLimit, MODEL.upperPositionLimit - z[:N]])

    def drift(self: object, z: Any, *args: Any) -> Any:
        return jnp.concatenate([z[N:], args[1] if has_dynamics else jnp.zeros(N)])

    def gains(self: object, z: Any, *args: Any) -> Any:
        return jnp.vstack(
            [jnp.zeros((N * (order - 1), N)), args[0] if has_dynamics else jnp.eye(N)]
        )

    config = type("Limits", (cbfpy.CBFConfig,), {"f": drift, "g": gains, f"h_{order}": limits})
    first = (np.eye(N), np.zeros(N)) if has_dynamics else ()
    settings = config(n=order * N, m=N, backend="elastiqp", solver_tol=1e-5, init_args=first)
    return jax.jit(cbfpy.CBF.from_config(settings).safety_filter)  # type: ignore[no-any-return]


def median_us(call: Callable[..., object], rows: Iterable[tuple[Any, ...]]) -> float:
    times = []
    for row in rows:
        start = time.perf_counter_ns()
        call(*row)
        times.append(time.perf_counter_ns() - start)
    return float(np.median(times)) / 1e3


def through_barriers(folder: Path, model: gp_clf.Model, count: int) -> list[str]:
    """The files of a run through the limits and this many tables, each a little tilted."""
    cell, (system, rows) = (
        Cell("panda", 200),
        (folder / f"{it}{count}" for it in ("system", "rows")),
    )
    tilt = "{0:.3f}*x(panda_hand) + {1:.3f}*y(panda_hand)"
    tilts = [tilt.format(0.1 * np.sin(i), 0.1 * np.cos(i)) for i in range(1, count)]
    tables = [f"z(panda_hand) + {tilt} >= {cell.table}" for tilt in ["0", *tilts]]
    system.write_text(f"{PANDA.file()}barriers: {json.dumps(tables)}")
    controller, path = gp_clf.Controller(gp_clf.System.load(system), model), cell.crossing(0)
    log = plants.run(cell.plant(0), controller, PERIOD, path.back + path.seconds, path)
    np.array([np.hstack([t, x, *path(t)]) for t, x in zip(log.t, log.x, strict=True)]).tofile(rows)
    return [str(system), str(folder / "model"), str(rows)]


def steps(trial: Trial, folder: Path) -> bool:
    system, model = PANDA.system(), gp_clf.Model.load(folder / "model")
    controller = gp_clf.Controller(system, model)
    log = plants.run(trial.plant(), controller, PERIOD, 4, trial.path)
    rows = [(t, x, *trial.path(t)) for t, x in zip(log.t, log.x, strict=True)]
    np.array([np.hstack(row) for row in rows]).tofile(folder / "rows")
    files = [str(folder / name) for name in ("system", "model", "rows")]
    native = [build("--bench", "arm"), *files]
    hindered = [[native[0], *through_barriers(folder, model, count)] for count in (1, 64, 256)]
    kinematic, second, dynamic = (
        safety_filter(1, False),
        safety_filter(2, False),
        safety_filter(2, True),
    )

    def by_efforts(x: Any, u: Any) -> object:
        inverse = pinocchio.computeMinverse(MODEL, DATA, x[:N])
        return np.asarray(dynamic(x, u, inverse, pinocchio.aba(MODEL, DATA, x[:N], x[N:], 0 * u)))

    def from_python() -> float:
        """With a new controller, as in Rust. An old one would stop as the states start again."""
        step, times = gp_clf.Controller(system, model).step, []
        for t, x, state, rate in rows:
            start = time.perf_counter_ns()
            _command = (found := step(t, x, reference=state, reference_rate=rate)).command
            times.append(time.perf_counter_ns() - start)
            assert not found.is_fault, found.reason
        return float(np.median(times)) / 1e3

    rounds = [
        [
            *json.loads(subprocess.check_output(native))[:2],
            *(json.loads(subprocess.check_output(command))[2] for command in hindered),
            from_python(),
            median_us(pinocchio.rnea, [(MODEL, DATA, x[:N], x[N:], r[N:]) for _, x, _, r in rows]),
            median_us(
                lambda *a: np.asarray(kinematic(*a)), [(x[:N], r[:N]) for _, x, _, r in rows]
            ),
            median_us(lambda *a: np.asarray(second(*a)), [(x, r[N:]) for _, x, _, r in rows]),
            median_us(by_efforts, zip(log.x, log.u, strict=True)),
        ]
        for _ in range(ROUNDS)
    ]
    step, inverse, table, some, many, python, rnea, *peers = np.median(rounds, axis=0)
    print("cbfpy by velocities, accelerations and efforts, µs:", np.round(peers, 1))
    figures = [
        ("the learned step / cbfpy's fastest", step, min(peers), "<= 0.5"),
        ("the same from Python", python, min(peers), "<= 1"),
        ("inverse dynamics / Pinocchio's from Python", inverse, rnea, "<= 1"),
    ]
    met = [report(what, a / b, most, f"{a:.2f} and {b:.2f} µs") for what, a, b, most in figures]
    met.append(report("what a call from Python adds, µs", python - step, "<= 2", ""))
    met.append(
        report(
            "p99 with barriers active / cbfpy's median",
            table / min(peers),
            "<= 4",
            f"{table:.1f} µs",
        )
    )
    met.append(
        report(
            "that with 28 + 256 barriers / with 28 + 64",
            many / some,
            f"<= {284 / 92:.2f}",
            f"{many:.1f} and {some:.1f} µs",
        )
    )
    return all(met)


def train(folder: Path, log: plants.Log, repeats: int) -> tuple[float, float]:
    """Seconds and megabytes of the whole process, on a CSV file that repeats the log."""
    system = PANDA.system()
    values = [",".join(f"{value:.9g}" for value in row) for row in np.hstack([log.x, log.u])]
    with (folder / "log.csv").open("w") as file:
        print("t", *system.state_names, *system.input_names, sep=",", file=file)
        for repeat in range(repeats):
            file.writelines(
                f"{21 * repeat + t:.3f},{row}\n" for t, row in zip(log.t, values, strict=True)
            )
    command = ["time", "-f", "%e %U %M", "-o", "usage", GP_CLF, "train", "system", "log.csv"]
    subprocess.check_output([*command, "--out", "model"], cwd=folder)
    seconds, busy, kilobytes = map(float, (folder / "usage").read_text().split())
    print(f"{20 * repeats} s of data: {seconds} s, {busy} s on a core, {kilobytes / 1024:.0f} MB")
    return seconds, kilobytes / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, trial = Path(name), Trial(PANDA, 200)
        (folder / "system").write_text(PANDA.file())
        log = trial.record()
        met = report("training on 20 s, in seconds", train(folder, log, 1)[0], "<= 3", "")
        met &= steps(trial, folder)
        if "--no-hour" not in sys.argv:
            met &= report("training on an hour, in MB", train(folder, log, 180)[1], "<= 200", "")
    sys.exit(0 if met else 1)
