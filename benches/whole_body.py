"""Our whole step among spheres, against frax's safety filter among the same ones.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 -m pip install frax cbfpy jax==0.4.30 jaxlib==0.4.30
    scripts/with-ros python3 benches/whole_body.py [SEED…]

A geared Panda with its learned model follows a path through the spheres. Both sides are timed from
Python on the states of that run, in turns of 500 steps. Ours is the whole step: law, learned
margins, limits, self-collision and obstacles. frax's is only its filter, of the torques that were
sent, with its own 21 spheres, its self-collision pairs and the joints' limits, on the faster of
cbfpy's solvers that are installed. Its authors advise that JAX, which ElastiQP does not run on.
"""

import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from peers import cbfpy, jax, jnp

# isort: split
import numpy as np
from frax.robots.franka_panda import load_panda

from testbed.meshes import Meshes
from testbed.plants import Array
from testbed.plants.arms import ARMS, Sines
from testbed.studies.collisions import Subject

SECONDS, TURN, RATE = 6.0, 500, 20.0
MOST = (1 / 15, 1 / 4)
"""Of frax's median: our median, and our 99th percentile while barriers act."""


def spheres(subject: Subject, count: int) -> dict[str, dict[str, Any]]:
    """Within the arm's reach, and clear of its first pose."""
    arm, rng, found = subject.hardware.arm, subject.rng, dict[str, dict[str, Any]]()
    while len(found) < count:
        position = rng.uniform([-0.2, -0.6, 0.1], [0.7, 0.6, 1.0])
        keys = {"sphere": rng.uniform(0.02, 0.06), "position": position.tolist()}
        meshes = Meshes(arm, {"sphere": keys})
        if meshes.distances(np.array(arm.pose), meshes.cell).min() > 0.06:
            found[f"sphere {len(found)}"] = keys
    return found


def safety_filter(obstacles: dict[str, dict[str, Any]], backend: str) -> Callable[..., Any]:
    robot, n = load_panda(), 7
    centres, radii = (
        np.array([it[key] for it in obstacles.values()]) for key in ("position", "sphere")
    )
    body = ARMS["panda"].pinocchio()
    lower, upper = body.lowerPositionLimit.copy(), body.upperPositionLimit.copy()
    fastest, strongest = body.velocityLimit.copy(), body.effortLimit.copy()

    def positions(self: object, z: Any, *args: Any) -> Any:
        own, sizes = robot.link_collision_data(z[:n])
        gaps = jnp.linalg.norm(own[:, None] - centres, axis=2) - sizes[:, None] - radii
        itself = robot.self_collision_distances(z[:n])
        return jnp.concatenate([gaps.ravel(), itself, z[:n] - lower, upper - z[:n]])

    methods = {
        "f": lambda self, z, *args: jnp.concatenate([z[n:], -args[0] @ args[1]]),
        "g": lambda self, z, *args: jnp.vstack([jnp.zeros((n, n)), args[0]]),
        "h_1": lambda self, z, *args: jnp.concatenate([fastest + z[n:], fastest - z[n:]]),
        "h_2": positions,
        "alpha": lambda self, h, *args: RATE * h,
        "alpha_2": lambda self, h, *args: RATE * h,
    }
    config = type("Body", (cbfpy.CBFConfig,), methods)(
        n=2 * n,
        m=n,
        u_min=-strongest,
        u_max=strongest,
        backend=backend,
        init_args=(np.eye(n), np.zeros(n)),
    )
    keep = cbfpy.CBF.from_config(config).safety_filter

    def step(z: Any, torques: Any) -> Any:
        inverse = robot.mass_matrix_inverse(robot.mass_matrix(z[:n]))
        return keep(z, torques, inverse, robot.nonlinear_bias(z[:n], z[n:]))

    return jax.jit(step)  # type: ignore[no-any-return]


def compare(seed: int, count: int) -> bool:
    subject = Subject("panda", seed)
    arm, obstacles = subject.hardware.arm, spheres(subject, count)
    path, pose = Sines(arm, subject.rng, 0.9, (0.1, 0.4), 0.7), np.array(arm.pose)
    run = subject.run(subject.controller({"obstacles": obstacles}), pose, SECONDS, path)
    ours, log = subject.controller({"obstacles": obstacles}), run.log
    references = [path(t) for t in log.t]

    def own(k: int) -> None:
        ours.step(log.t[k], log.x[k], reference=references[k][0], reference_rate=references[k][1])

    def peer(backend: str) -> Callable[[int], Array]:
        keep = safety_filter(obstacles, backend)
        assert np.isfinite(keep(log.x[0], log.u[0])).all()
        return lambda k: np.asarray(keep(log.x[k], log.u[k]))

    steps = [own, *map(peer, filter(find_spec, ["elastiqp", "qpax"]))]
    micros = np.zeros((len(steps), len(log.t)))
    for first in range(0, len(log.t), TURN):
        for step, row in zip(steps, micros, strict=True):
            for k in range(first, first + TURN):
                start = time.perf_counter()
                step(k)
                row[k] = 1e6 * (time.perf_counter() - start)
    acts = np.array([step.is_held_back for step in run.steps])
    median, theirs = np.median(micros[0]), np.median(micros[1:], axis=1).min()
    tail = np.percentile(micros[0, acts], 99) if acts.any() else np.nan
    print(
        f"seed {seed}, {count} spheres, acting in {100 * acts.mean():.0f} % of the steps: frax "
        f"{theirs:.0f} µs; our median {median:.0f} µs (1/{theirs / median:.1f}), and our 99th "
        f"percentile while they act {tail:.0f} µs (1/{theirs / tail:.1f})",
        flush=True,
    )
    return not run.stops and median <= MOST[0] * theirs and tail <= MOST[1] * theirs


if __name__ == "__main__":
    seeds = [int(seed) for seed in sys.argv[1:]] or range(900, 903)
    verdicts = [compare(seed, count) for count in (20, 48) for seed in seeds]
    sys.exit(not all(verdicts))
