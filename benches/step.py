"""The control step against NumPy, against plain nalgebra, and against one read of its factor.

    scripts/with-ros python3 benches/step.py

Every contender steps through the states of the same closed-loop run, and must give the same
commands. The baselines are handed the Lie derivatives; gp-clf computes its own within the time.
Exits with status 1 if a target is missed.
"""

import json
import subprocess
import time
from pathlib import Path
from typing import Any

import clarabel
import numpy as np
import yaml
from scipy import sparse
from scipy.linalg import solve_triangular
from studies import Array, ExactGp, Study, build, gp_clf, report, run

BETA, SLACK_WEIGHT = 2.0, 1000.0


def numpy_step(gp: ExactGp, limit: float, features: Array, gradient: Array, terms: Array) -> Array:
    difference = gp.features - features
    difference[:, gp.periodic] = 2 * np.sin(difference[:, gp.periodic] / 2)
    correlation = np.exp(-0.5 * difference**2 @ gp.lengthscales.T**-2.0)
    cross = gp.directions @ (gp.weights * gradient).T * correlation * gp.y
    whitened = solve_triangular(gp.lower, cross, lower=True, check_finite=False)
    values, vectors = np.linalg.eigh(np.diag(gp.weights @ gradient**2) - whitened.T @ whitened)
    root = BETA * np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    terms = terms + gp.alpha @ cross

    m = len(terms) - 1
    rows = np.zeros((3 * m + 2, m + 1))
    rows[:m, :m], rows[m : 2 * m, :m] = np.eye(m), -np.eye(m)
    rows[2 * m], rows[2 * m + 1 :, :m] = [*terms[1:], -1], -root[:, 1:]
    bounds = np.concatenate([[limit] * (2 * m), [-terms[0]], root[:, 0]])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(2 * m), clarabel.SecondOrderConeT(m + 2)]
    cost = sparse.csc_matrix(np.diag([1.0] * m + [SLACK_WEIGHT]))
    matrix = sparse.csc_matrix(rows)
    solver = clarabel.DefaultSolver(cost, np.zeros(m + 1), matrix, bounds, cones, settings)
    return np.array(solver.solve().x[:m])


def closed_loop(study: Study, folder: Path, gp: ExactGp) -> dict[str, Any]:
    """Runs the study under the NumPy controller. Returns what benches/step.rs needs."""
    file = yaml.safe_load((folder / "exact").read_text())
    checked = gp_clf(folder, "check exact")
    names, matrix = checked["clf"]["states"], np.array(checked["clf"]["matrix"])
    tracked = [checked["states"].index(name) for name in names]
    goal, limit = [file["goal"][name] for name in names], file["inputs"][0]["max"]
    x = np.array([file["simulation"]["initial_state"][name] for name in checked["states"]], float)
    steps = []
    for _ in range(round(file["simulation"]["duration"] / study.period)):
        gradient = 2 * matrix @ (x[tracked] - goal)
        terms = gradient @ study.field(x, False)[tracked]
        terms[0] += checked["decay_rate"] * gradient @ (x[tracked] - goal) / 2
        u = numpy_step(gp, limit, x[tracked], gradient, terms)
        steps.append({"x": x, "features": x[tracked], "gradient": gradient, "terms": terms, "u": u})
        for _ in range(10):
            x = x + study.period / 10 * study.field(x, True) @ [1, *u]
    return {**vars(gp), "limit": limit, "steps": steps}


def numpy_median(gp: ExactGp, case: dict[str, Any]) -> float:
    times = []
    for step in case["steps"] * 3:
        start = time.perf_counter()
        numpy_step(gp, case["limit"], step["features"], step["gradient"], step["terms"])
        times.append(time.perf_counter() - start)
    return 1e6 * float(np.median(times))


def measure(study: Study, folder: Path, bench: str) -> bool:
    study.prepare(folder)
    trained, cost = {}, {}
    for kind in ("exact", "default"):
        trained[kind] = gp_clf(folder, f"train {kind} bags --out {kind}.model")
        cost[kind] = gp_clf(folder, f"simulate {kind} --model {kind}.model")["cost"]
    gp = ExactGp.read(folder / "exact.model")
    case = closed_loop(study, folder, gp)
    (folder / "case.json").write_text(json.dumps(case, default=np.ndarray.tolist))
    numpy = numpy_median(gp, case)
    rust = json.loads(subprocess.check_output([bench, folder]))
    default, exact, plain, read = (rust[name] for name in ("default", "exact", "nalgebra", "read"))

    def row(what: str, a: float, b: float, target: str) -> bool:
        return report(f"{study.name}: {what}", a / b, target, f"{a:.2f} and {b:.2f}")

    sizes = [trained[kind]["basis_points"] for kind in trained]
    print(f"{study.name}: {sizes[0]} samples, {sizes[1]} basis points by default; times in µs")
    rows = [
        row("∫V dt, default over exact", cost["default"], cost["exact"], "<= 1.01"),
        row("NumPy over the default step", numpy, default["p50"], ">= 200"),
        row(
            "NumPy over the exact step", numpy, exact["p50"], ">= 40" if sizes[0] < 500 else ">= 20"
        ),
        row("nalgebra over the exact step", plain["p50"], exact["p50"], ">= 4"),
        row("the exact step over one read", exact["p50"], read["p50"], "<= 1.6"),
        row("p99 over the median, default", default["p99"], default["p50"], "<= 3"),
        row("p99 over the median, exact", exact["p99"], exact["p50"], "<= 3"),
    ]
    return all(rows)


if __name__ == "__main__":
    bench = build("--bench", "step")
    run(lambda study, folder: measure(study, folder, bench))
