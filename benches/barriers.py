"""An arm's limits with no learning: our barriers on the URDF alone, and cbfpy's.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 -m pip install cbfpy elastiqp
    scripts/with-ros python3 benches/barriers.py [urdf | cbfpy]

The runs are those of `benches/learning.py --first 300 panda_limits ur5_limits z1_limits`. Each
figure is the worst of ten seeds. cbfpy filters computed torque on Pinocchio's dynamics, with our
barriers' rate and the effort limits. That has no integrator, which would wind up against it.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from peers import cbfpy, jax, jnp

# isort: split
import numpy as np
import pinocchio

from testbed import baselines
from testbed.plants import Array, Law
from testbed.plants.arms import ARMS
from testbed.studies.barriers import RUNS, Cell, Maker, Path, limits

SEEDS = range(300, 310)
RATE = 20.0
ROTOR = 0.15
"""The guess of the other baselines."""


def height(cell: Cell, q: Any) -> Any:
    """The tip's, in JAX. The joints are revolute, and in one chain."""
    frame = cell.body.frames[cell.body.getFrameId(cell.tip)]
    data = cell.body.createData()
    pinocchio.forwardKinematics(cell.body, data, cell.pose)
    place = jnp.eye(4)
    for j in range(1, frame.parentJoint + 1):
        cross = np.zeros((4, 4))
        cross[:3, :3] = pinocchio.skew(np.ravel(data.joints[j].S)[3:])
        turn = jnp.eye(4) + jnp.sin(q[j - 1]) * cross + (1 - jnp.cos(q[j - 1])) * (cross @ cross)
        place = place @ cell.body.jointPlacements[j].homogeneous @ turn
    return (place @ frame.placement.homogeneous)[2, 3]


@cache
def safety_filter(name: str, table: bool) -> Callable[..., Any]:
    """Each call takes the state, the efforts, M⁻¹, and the acceleration without any effort."""
    cell = Cell(name, 0)
    n = cell.n
    assert abs(height(cell, cell.pose) - cell.height(cell.pose)) < 1e-9

    def positions(self: object, z: Any, *args: Any) -> Any:
        above = [jnp.array([height(cell, z) - cell.table])] * table
        return jnp.concatenate([z[:n] - cell.lower, cell.upper - z[:n], *above])

    methods = {
        "f": lambda self, z, *args: jnp.concatenate([z[n:], args[1]]),
        "g": lambda self, z, *args: jnp.vstack([jnp.zeros((n, n)), args[0]]),
        "h_1": lambda self, z, *args: jnp.concatenate([cell.fastest + z[n:], cell.fastest - z[n:]]),
        "h_2": positions,
        "alpha": lambda self, h, *args: RATE * h,
        "alpha_2": lambda self, h, *args: RATE * h,
    }
    config = type("Limits", (cbfpy.CBFConfig,), methods)(
        n=2 * n,
        m=n,
        u_min=-cell.trial.limits,
        u_max=cell.trial.limits,
        backend="elastiqp",
        solver_tol=1e-5,
        init_args=(np.eye(n), np.zeros(n)),
    )
    return jax.jit(cbfpy.CBF.from_config(config).safety_filter)  # type: ignore[no-any-return]


def filtered(name: str, cell: Cell, bandwidth: float, table: bool) -> Maker:
    body, n, efforts = cell.arm.pinocchio(), cell.n, cell.trial.limits
    body.armature[:] = ROTOR
    data, keep = body.createData(), safety_filter(name, table)

    def make(path: Path) -> Law:
        servo = baselines.servo(baselines.computed_torque(cell.arm), path, efforts, bandwidth, 0)

        def law(t: float, x: Array) -> tuple[Array, str]:
            inverse = pinocchio.computeMinverse(body, data, x[:n]).copy()
            falling = pinocchio.aba(body, data, x[:n], x[n:], np.zeros(n))
            return np.clip(keep(x, servo(t, x)[0], inverse, falling), -efforts, efforts), "solved"

        return law

    return make


if __name__ == "__main__":
    for peer in sys.argv[1:] or ["urdf", "cbfpy"]:
        for name in ARMS:
            rows = []
            for cell in (Cell(name, seed) for seed in SEEDS):
                own = partial(cell.ours, None) if peer == "urdf" else partial(filtered, name, cell)
                rows.append(limits(cell, own))
            passing, *others = zip(*rows, strict=True)
            count = sum(figure.value for figure in passing)
            print(f"{peer}, {name}: {count} of {RUNS * len(SEEDS)} references pass a limit")
            for figures in others:
                worst = min if np.isfinite(figures[0].at_least) else max
                print(f"  {figures[0].name}: {worst(f.value for f in figures):.3g}", flush=True)
