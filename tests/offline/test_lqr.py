"""`check` against SciPy's Riccati solver, and its best decay rate against an eigenvalue."""

import json

import numpy as np
import pytest
from command_line import gp_clf
from scipy import linalg


@pytest.mark.parametrize(("states", "inputs"), [(2, 1), (4, 1), (6, 2), (12, 4), (24, 8), (64, 16)])
@pytest.mark.parametrize("seed", range(2))
def test_a_random_linear_system(tmp_path, states, inputs, seed):
    chance = np.random.default_rng(seed)
    a, b = chance.normal(size=(states, states)), chance.normal(size=(states, inputs))
    q, r = 10 ** chance.uniform(-2, 2, states), 10 ** chance.uniform(-2, 2, inputs)
    x, u = [f"x{i}" for i in range(states)], [f"u{i}" for i in range(inputs)]
    rates = [" + ".join(map("{}*{}".format, row, x + u)) for row in np.hstack([a, b])]
    system = {
        "name": "linear",
        "states": x,
        "inputs": u,
        "dynamics": dict(zip(x, rates, strict=True)),
        "goal": dict.fromkeys(x, 0),
        "clf": {"lqr": {"q": list(q), "r": list(r)}},
    }
    (tmp_path / "linear.yaml").write_text(json.dumps(system))
    found = gp_clf("check", tmp_path / "linear.yaml")

    p = linalg.solve_continuous_are(a, b, np.diag(q), np.diag(r))
    # Both solvers lose digits to P's condition number.
    assert np.abs(found["clf"]["matrix"] - p).max() <= 1e-6 * np.abs(p).max()
    # Where no input acts on V, the Riccati equation leaves V̇ = −eᵀQe.
    free = linalg.null_space(b.T @ p)
    rate = linalg.eigvalsh(free.T @ np.diag(q) @ free, free.T @ p @ free)[0]
    assert found["best_decay_rate"] == pytest.approx(rate, rel=1e-3)
