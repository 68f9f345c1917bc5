"""A model of the dynamics, and format 2's program, against dense equations in NumPy.

Only the fitted hyperparameters are read from the model's file. The terms are written by hand and
differentiated by complex steps, the GP is solved in the space of its labels with their whole
covariance, and the program goes to Clarabel's Python API.
"""

import json
import struct
from itertools import pairwise

import clarabel
import numpy as np
import pytest
from command_line import gp_clf
from scipy import linalg, sparse

PERIOD, WINDOW, BETA, STICTION = 0.01, 3, 2.0, 4.0
GOAL, Q, R = np.array([0.3, 0.0, 0.2]), np.array([9.0, 1.0, 2.0]), np.array([0.5, 40.0])
LIMITS = np.array([12.0, 1.5])
SYSTEM = f"""
version: 2
name: dense
states: [a, w, c]
inputs: [{{name: u, min: -12, max: 12}}, {{name: v, min: -1.5, max: 1.5}}]
parameters: {{k: 4, m: 1}}
dynamics: {{a: w, w: (k*sin(a) + u)/m, c: -c + v*(1 + 0.5*cos(a))}}
goal: {{a: 0.3, w: 0, c: 0.2}}
clf: {{lqr: {{q: {Q.tolist()}, r: {R.tolist()}}}}}
learning: {{input_delay: {PERIOD}, terms: {{w: [c*v]}}}}
"""


def rates(x, u, sliding=None, weights=(), widths=(1, 1, 1)):
    """ẋ, with a weight for each term. `x` and `u` have a row for each question."""
    (a, w, c), sliding = x.T, x if sliding is None else sliding
    size, push, extra = {"k": 4.0, "m": 1.0}, list(u.T), [0, 0, 0]
    share = [1, 1, 1]
    for term, weight in weights:
        ((kind, of),) = term.items()
        if kind == "parameter":
            size[of["name"]] *= np.exp(weight)
        elif kind == "summand":
            share[of["state"]] += weight
        elif kind in ("offset", "user"):
            extra[of["state"]] += weight * (c * u[:, 1] if kind == "user" else 1)
        else:
            j, i = of["input"], of.get("velocity", 0)
            effect = {
                "gain": u[:, j],
                "input_offset": 1,
                "dry_friction": -np.tanh(sliding[:, i] / widths[i]),
                "speed_friction": -np.tanh(sliding[:, i] / widths[i] / of.get("widths", 1)),
                "viscous_friction": -x[:, i],
            }[kind]
            push[j] = push[j] + weight * effect
    speed = (share[1] * size["k"] * np.sin(a) + push[0]) / size["m"] + extra[1]
    return np.stack([w, speed, -share[2] * c + push[1] * (1 + 0.5 * np.cos(a)) + extra[2]], axis=1)


def record(ripple, rng):
    """A closed loop whose noises are ±1 times a size, so that no label is an outlier."""
    x, sent, rows = GOAL.copy(), np.zeros(2), []
    for step in range(900):
        if step % 10 == 0:
            dither = rng.uniform(-1, 1, 2) * [5, 1]
        if step % WINDOW == 1 or step == 0:
            shove = rng.choice([-1, 1], 3) * [0.02, 0.25, 0.05]
        seen = x + rng.choice([-1, 1], 3) * [1e-4, 2e-3, 4e-4]
        acting = sent
        sent = dither + np.array([-14 * (seen[0] - np.sin(step / 60)) - 4 * seen[1], -seen[2]])
        rows.append([step * PERIOD, *seen, *sent])
        for _ in range(20):
            force = 5 * np.sin(x[0]) + 0.7 * acting[0] - 0.1 * np.tanh(x[1] / 0.03)
            lag = -1.2 * x[2] + acting[1] * (1 + 0.5 * np.cos(x[0]))
            x = x + PERIOD / 20 * (shove + np.array([x[1], force + ripple * np.sin(9 * x[0]), lag]))
    return np.array(rows)


class Dense:
    def __init__(self, header, log):
        self.model = model = header["dynamics"]["equations"]
        assert model["input_lag"] == 0 and header["provenance"]["labelling"]["window"] > 0
        self.centre, self.priors = np.array(model["centre"]), np.array(model["priors"])
        self.sized = self.centre * ["speed_friction" not in term for term in model["terms"]]
        states = log[1:, 1:4]
        middles, inputs = (states[1:] + states[:-1]) / 2, log[:-2, 4:]
        steps = (*self.parts(middles, inputs, middles), self.stiction(middles, inputs))
        # The windows are laid once for each of their steps, and each set counts for that share.
        features, labels, noises = zip(
            *[self.phase(k, states, steps) for k in range(WINDOW)], strict=True
        )
        self.features, noise = np.concatenate(features), WINDOW * linalg.block_diag(*noises)
        self.factor = linalg.cho_factor(self.features @ self.features.T + noise)
        self.alpha = linalg.cho_solve(self.factor, np.concatenate(labels))
        white = np.linalg.cholesky(noise).T @ self.alpha * np.sqrt(WINDOW)
        assert np.abs(white).max() < 2.45, "the robust weights would enter"

    def phase(self, shift, states, steps):
        """Features, labels less the prior's mean, and noise: one state's rows after another."""
        edges = np.r_[0, np.arange(WINDOW - shift, len(states), WINDOW)]
        spans = np.diff(edges)

        def mean(values):
            windows = [values[a:b].mean(axis=0) for a, b in pairwise(edges)]
            return np.concatenate(np.swapaxes(windows, 0, 1))

        prior, features, missed, stiction = map(mean, steps)
        slope = np.diff(np.eye(len(edges)), axis=0) / (PERIOD * spans[:, None])
        noise = [
            level["process"] * np.eye(len(spans)) + level["sensor"] * slope @ slope.T
            for level in self.model["noise"]
        ]
        labels = (slope @ states[edges]).T.ravel() - prior
        return features, labels, linalg.block_diag(*noise) + np.diag(missed + STICTION * stiction)

    def rates(self, x, u, sliding, weights):
        terms = zip(self.model["terms"], weights, strict=True)
        return rates(x, u, sliding, terms, self.model["widths"])

    def stiction(self, x, u):
        """Each velocity's dry friction, as far as that velocity is zero."""
        total = 0
        for i in (1, 2):
            still, moving = x.copy(), x.copy()
            still[:, i], moving[:, i] = 0, 1e9
            force = self.rates(x, u, moving, self.sized) - self.rates(x, u, still, self.sized)
            total += (force / np.cosh(x[:, [i]] / (2 * self.model["widths"][i])) ** 2) ** 2
        return total

    def parts(self, x, u, sliding):
        """The prior's mean, features whose weights are standard normal, and the rest's variance."""
        steps = self.sized + 1e-30j * np.eye(len(self.centre))
        slopes = np.stack([self.rates(x, u, sliding, step).imag / 1e-30 for step in steps], axis=2)
        prior = self.rates(x, u, sliding, self.centre) - slopes @ self.centre
        features, missed = [slopes * self.priors], np.zeros_like(x)
        for part in self.model["components"]:
            points, lengths = np.array(part["basis"]["points"]), part["basis"]["lengthscales"]

            def kernel(a, points=points, lengths=lengths):
                return np.exp(-(((a[:, None] - points) / lengths) ** 2).sum(axis=2) / 2)

            root = np.linalg.cholesky(kernel(points))
            unit = linalg.solve_triangular(root, kernel(x[:, part["features"]]).T, lower=True).T
            size = part["amplitude"] * np.c_[np.ones(len(x)), u][:, part["column"]]
            features.append(np.zeros((len(x), 3, len(points))))
            features[-1][:, part["state"]] = size[:, None] * unit
            missed[:, part["state"]] += size**2 * (1 - (unit**2).sum(axis=1))
        return prior, np.concatenate(features, axis=2), missed

    def at(self, x, gradient):
        """The mean field, and the covariance of gradient·ẋ in [1, u]. Friction is the goal's."""
        inputs = np.r_[np.zeros((1, 2)), np.eye(2)]
        prior, features, missed = self.parts(np.tile(x, (3, 1)), inputs, np.tile(GOAL, (3, 1)))
        columns = np.array([[1, 0, 0], [-1, 1, 0], [-1, 0, 1]])
        field = columns @ (prior + features @ (self.features.T @ self.alpha))
        own = columns @ np.einsum("i,cik->ck", gradient, features)
        cross = own @ self.features.T
        covariance = own @ own.T - cross @ linalg.cho_solve(self.factor, cross.T)
        return field.T, covariance + np.diag(columns @ missed @ gradient**2)


def optimum(terms, covariance, centre, slack_weight):
    """The least cost. The variables are u − u₀ and the slack."""
    values, vectors = np.linalg.eigh(covariance)
    root = BETA * (vectors * np.sqrt(values.clip(0))).T
    y = np.r_[1, centre]
    rows = np.r_[np.eye(2, 3), -np.eye(2, 3), [[*terms[1:], -1]], -np.c_[root[:, 1:], np.zeros(3)]]
    bounds = np.r_[LIMITS - centre, LIMITS + centre, -terms @ y, root @ y]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.NonnegativeConeT(4), clarabel.SecondOrderConeT(4)]
    cost = sparse.csc_matrix(2 * np.diag([*R, slack_weight]))
    solver = clarabel.DefaultSolver(
        cost, np.zeros(3), sparse.csc_matrix(rows), bounds, cones, settings
    )
    solution = solver.solve()
    assert "Solved" in str(solution.status)
    return solution.obj_val


@pytest.mark.parametrize("ripple", [0.0, 1.0])
def test_posterior_and_optimal_cost_agree_with_the_dense_equations(tmp_path, ripple):
    rng = np.random.default_rng(0)
    system, log, model, states = (tmp_path / name for name in ("s.yaml", "l.csv", "m", "x.csv"))
    system.write_text(SYSTEM)
    rows, queries = record(ripple, rng), GOAL + rng.uniform(-1, 1, (60, 3)) * [1.5, 3, 1]
    np.savetxt(log, rows, "%.17g", ",", header="t,a,w,c,u,v", comments="")
    np.savetxt(states, queries, "%.17g", ",", header="a,w,c", comments="")
    assert (gp_clf("train", system, log, "--out", model)["basis_points"] > 0) == (ripple > 0)
    content = model.read_bytes()
    dense = Dense(json.loads(content[16 : 16 + struct.unpack("<I", content[12:16])[0]]), rows)

    b = np.array([[0, 0], [1, 0], [0, 1 + 0.5 * np.cos(0.3)]])
    slip = -0.5 * np.sin(0.3) * 0.2 / b[2, 1]
    a = np.array([[0, 1, 0], [4 * np.cos(0.3), 0, 0], [slip, 0, -1]])
    p = linalg.solve_continuous_are(a, b, np.diag(Q), np.diag(R))
    closed = a - b @ (b.T @ p / R[:, None])
    decay_rate = linalg.eigh(-(closed.T @ p + p @ closed), p, eigvals_only=True)[0]
    first_weight = 1 / np.mean(4 * R * (0.1 * LIMITS) ** 2)
    crossover = np.linalg.eigvals(b.T @ p @ b / R[:, None]).real.max()
    spare = 0.5 / (crossover * 1.5 * PERIOD) - 1

    steps, active = gp_clf("step", system, "--model", model, "--states", states)["steps"], 0
    for x, step in zip(queries, steps, strict=True):
        error, u = x - GOAL, np.array(step["input"])
        gradient, y = 2 * p @ error, np.r_[1, u]
        field, covariance = dense.at(x, gradient)
        sigma = np.sqrt(y @ covariance @ y)
        mu = gradient @ (field @ y - rates(x[None], u[None])[0])
        assert step["mu"] == pytest.approx(mu, rel=1e-6, abs=1e-6 * sigma)
        assert step["sigma"] == pytest.approx(sigma, rel=1e-6)

        f, g = field[:, 0], field[:, 1:]
        centre = np.linalg.solve(g.T @ p @ g, g.T @ p @ (closed @ error - f))
        terms = gradient @ field + [decay_rate * error @ p @ error, 0, 0]
        y0 = np.r_[1, centre.clip(-LIMITS, LIMITS)]
        excess = max(terms @ y0 + BETA * np.sqrt(y0 @ covariance @ y0), 0)
        slack_weight = 1 / (1 / first_weight + 2 * excess / spare)
        cost = (u - centre) ** 2 @ R + slack_weight * max(terms @ y + BETA * sigma, 0) ** 2
        assert cost == pytest.approx(optimum(terms, covariance, centre, slack_weight), 1e-6, 1e-8)
        active += step["slack"] > 0
    assert active >= 10
