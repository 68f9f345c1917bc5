"""`train` and `step` against the paper's equations, written out densely in NumPy.

Nothing here shares code with the product: the derivatives are by hand, the Gram matrix is inverted
whole, and the program is handed to Clarabel's Python API in the epigraph form of the paper's proof.
"""

import json
import subprocess

import clarabel
import numpy as np
import pytest
from scipy import sparse

P = np.array([[2.0, 0.3, -0.2], [0.3, 1.5, 0.4], [-0.2, 0.4, 1.0]])
GOAL = np.array([0.2, 0.0, -0.5])
DECAY, SLACK_WEIGHT, BETA, NOISE, LIMIT, STEP = 1.5, 200.0, 2.0, 0.05, 2.5, 0.01
GAINS = [["1", "0.5*cos(a)", "0"], ["0", "2 + sin(c)", "0.3"], ["0.2*b", "0", "1"]]


def drift(x):
    a, b, c = x
    return np.array([b, np.sin(a) - 0.1 * b, -(c**2) + a * b])


def gains(x, m):
    a, b, c = x
    return np.array([[1, 0.5 * np.cos(a), 0], [0, 2 + np.sin(c), 0.3], [0.2 * b, 0, 1]])[:m].T


def clf(x):
    return (x - GOAL) @ P @ (x - GOAL)


def gradient(x):
    return 2 * P @ (x - GOAL)


def nominal(x, m):
    """[L_f V, L_g V]"""
    return gradient(x) @ np.column_stack([drift(x), gains(x, m)])


def system_file(m, kernel, lengthscales, variances):
    rates = ["b", "sin(a) - 0.1*b", "-c^2 + a*b"]
    for i in range(m):
        rates = [f"{rate} + ({gain})*u{i}" for rate, gain in zip(rates, GAINS[i], strict=True)]
    return {
        "name": "dense",
        "states": [{"name": "a", "angle": True}, "b", "c"],
        "inputs": [{"name": f"u{i}", "min": -LIMIT, "max": LIMIT} for i in range(m)],
        "constraints": ["u0 + u1 <= 1"] if m > 1 else [],
        "dynamics": dict(zip("abc", rates, strict=True)),
        "goal": dict(zip("abc", GOAL, strict=True)),
        "clf": {"matrix": P.tolist()},
        "controller": {
            "decay_rate": DECAY,
            "slack_weight": SLACK_WEIGHT,
            "beta": BETA,
            "guard": "none",
            "trim": "none",
        },
        "learning": {
            "kernel": kernel,
            "max_points": 500,
            "input_delay": 0,
            "label_window": 0,
            "hyperparameters": {
                "lengthscales": lengthscales.tolist(),
                "variances": variances.tolist(),
                "noise_std": NOISE,
            },
        },
    }


class DenseGp:
    def __init__(self, kernel, lengthscales, variances, x, u, z):
        self.kernel, self.lengthscales, self.variances = kernel, lengthscales, variances
        self.x, self.y, self.z = x, np.column_stack([np.ones(len(x)), u]), z
        gram = [
            [ya @ np.diag(self.base(a, b)) @ yb for b, yb in zip(x, self.y, strict=True)]
            for a, ya in zip(x, self.y, strict=True)
        ]
        self.inverse = np.linalg.inv(np.array(gram) + NOISE**2 * np.eye(len(x)))

    def base(self, a, b):
        """[k₁(a, b), …, kₚ(a, b)]"""
        difference = np.array([2 * np.sin((a[0] - b[0]) / 2), *(a - b)[1:]])
        r = np.linalg.norm(difference / self.lengthscales, axis=1)
        if self.kernel == "matern52":
            return self.variances * (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)
        factor = gradient(a) @ gradient(b) if self.kernel == "clf_gradient" else 1
        return factor * self.variances * np.exp(-(r**2) / 2)

    def posterior(self, x):
        """b* and C*"""
        cross = np.array([self.base(x, other) for other in self.x]).T * self.y.T
        covariance = np.diag(self.base(x, x)) - cross @ self.inverse @ cross.T
        return self.z @ self.inverse @ cross.T, covariance


def optimal_cost(terms, covariance):
    """Minimises t over [u, d, t], with ‖[u, √p·d]‖ ≤ t and terms·y + β‖Fy‖ ≤ d for y = [1, u]."""
    m = len(terms) - 1
    root = BETA * np.linalg.cholesky(covariance).T
    inputs, (slack, top) = np.eye(m + 2)[:m], np.eye(m + 2)[m:]
    limits = [inputs, -inputs] + ([inputs[:1] + inputs[1:2]] if m > 1 else [])
    bounds = [LIMIT] * (2 * m) + [1.0] * (m > 1)
    cost = [-top, -inputs, -(SLACK_WEIGHT**0.5) * slack]
    chance = [terms[1:] @ inputs - slack, -root[:, 1:] @ inputs]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((m + 2, m + 2)),
        top,
        sparse.csc_matrix(np.vstack(limits + cost + chance)),
        np.concatenate([bounds, np.zeros(m + 2), [-terms[0]], root[:, 0]]),
        [clarabel.NonnegativeConeT(len(bounds)), *[clarabel.SecondOrderConeT(m + 2)] * 2],
        settings,
    ).solve()
    assert "Solved" in str(solution.status)
    return solution.obj_val**2


def record(rng, m):
    """A raw log of a plant that differs from the model, in runs of four steps, and its labels."""
    rows, labels = [], []
    for _ in range(15):
        x = GOAL + rng.uniform(-1, 1, 3)
        for k in range(5):
            u = rng.uniform(-LIMIT, LIMIT, m)
            rows.append([k * STEP, *x, *u])
            after = x + STEP * (1.3 * drift(x) + 0.2 + 0.7 * gains(x, m) @ u)
            middle = (x + after) / 2
            z = (clf(after) - clf(x)) / STEP - nominal(middle, m) @ [1, *u]
            labels += [(middle, u, z)] if k < 4 else []
            x = after
    return rows, map(np.array, zip(*labels, strict=True))


def save(path, names, rows):
    np.savetxt(path, rows, fmt="%.17g", delimiter=",", header=",".join(names), comments="")


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("kernel", ["squared_exponential", "matern52", "clf_gradient"])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_posterior_and_optimal_cost_agree_with_the_dense_equations(tmp_path, m, kernel, solver):
    rng = np.random.default_rng(m)
    lengthscales, variances = rng.uniform(1, 3, (m + 1, 3)), rng.uniform(0.3, 2, m + 1)
    description = system_file(m, kernel, lengthscales, variances)
    description["controller"]["solver"] = solver
    (tmp_path / "system.yaml").write_text(json.dumps(description))
    rows, labels = record(rng, m)
    save(tmp_path / "log.csv", ["t", *"abc", *(f"u{i}" for i in range(m))], rows)
    states = GOAL + rng.uniform(-1, 1, (40, 3)) * rng.choice([0.05, 1, 2], (40, 1))
    save(tmp_path / "states.csv", "abc", states)

    def run(arguments):
        command = ["gp-clf", *arguments.split(), "--json"]
        return json.loads(subprocess.check_output(command, cwd=tmp_path))

    trained = run("train system.yaml log.csv --out model")
    assert trained["samples"] == trained["basis_points"] == 60
    steps = run("step system.yaml --model model --states states.csv")["steps"]
    dense, at_a_limit = DenseGp(kernel, lengthscales, variances, *labels), 0
    for x, step in zip(states, steps, strict=True):
        (mean, covariance), u = dense.posterior(x), np.array(step["input"])
        y = np.array([1, *u])
        terms = nominal(x, m) + mean + DECAY * clf(x) * np.eye(m + 1)[0]
        sigma = np.sqrt(y @ covariance @ y)
        close = {"rel": 1e-6, "abs": 1e-9}
        assert step["status"] == "solved"
        assert step["mu"] == pytest.approx(mean @ y, **close)
        assert step["sigma"] == pytest.approx(sigma, **close)
        assert step["slack"] == pytest.approx(max(0, terms @ y + BETA * sigma), abs=1e-6)
        cost = u @ u + SLACK_WEIGHT * step["slack"] ** 2
        assert cost == pytest.approx(optimal_cost(terms, covariance), **close)
        assert np.abs(u).max() <= LIMIT
        assert m == 1 or u[0] + u[1] <= 1 + 1e-12
        at_a_limit += np.abs(u).max() > LIMIT - 1e-6
    assert 0 < at_a_limit < len(states)
