"""The studies by name, for the tests and benches/learning.py."""

from collections.abc import Callable
from functools import partial

from testbed.figures import Figure
from testbed.plants import robots
from testbed.plants.arms import ARMS
from testbed.studies import (
    adapting,
    arms,
    barriers,
    endurance,
    geared,
    learning,
    plans,
    population,
    regulation,
    soft,
    tracking,
)

REGULATED = (robots.cartpole, robots.arm, robots.quadrotor, robots.bicycle, robots.chain)
SUBJECTS: dict[str, Callable[[int], endurance.Subject]] = {
    "pendulum": endurance.pendulum,
    "panda": partial(endurance.arm, "panda"),
}
ADAPTING: dict[str, Callable[[int], list[Figure]]] = {
    **{f"adapt_{name}_payload": partial(adapting.payload, name) for name in ARMS},
    **{f"adapt_{name}_barriers": partial(adapting.barriers, name) for name in ARMS},
    **{f"adapt_{name}_untrained": partial(adapting.untrained, name) for name in ARMS},
    **{f"adapt_{name}_rest": partial(endurance.rest, it) for name, it in SUBJECTS.items()},
    **{f"adapt_{name}_pushes": partial(endurance.pushes, it) for name, it in SUBJECTS.items()},
    "adapt_heavier": adapting.heavier,
    "adapt_side_slip": adapting.side_slip,
    "adapt_wind": adapting.wind,
    "adapt_vibration": adapting.vibration,
}
OF_ONE_SEED: dict[str, Callable[[int], list[Figure]]] = {
    "pendulum": tracking.pendulum,
    **{make.__name__: partial(regulation.against_the_truth, make) for make in REGULATED},
    **{name: partial(arms.tracking, name) for name in ARMS},
    **{f"{name}_first_minute": partial(arms.first_minute, name) for name in ARMS},
    **{f"{name}_limits": partial(barriers.arm, name) for name in ARMS},
    **{f"{name}_slow_efforts": partial(barriers.slow_efforts, name) for name in ARMS},
    **{f"geared_{name}": partial(geared.tracking, name) for name in ("panda", "ur5")},
    **{f"geared_{name}_firmware": partial(geared.firmware, name) for name in ("panda", "ur5")},
    **{f"plans_{name}": partial(plans.figures, name) for name in ("panda", "ur5")},
    **{f"soft_{name}": partial(soft.figures, name) for name in ("panda", "ur5", "xarm7", "z1")},
    "rail": barriers.rail,
    "floor": barriers.floor,
    "wall": barriers.wall,
    "more_data": regulation.more_data,
    "side_slip": regulation.side_slip,
    "wind": regulation.wind,
    "cogging": learning.cogging,
    "spoiled_logs": learning.spoiled_logs,
    **ADAPTING,
}
OF_ALL_SEEDS = {
    "noisy_feedback": learning.noisy_feedback,
    "population": population.shares,
    "honesty": learning.honesty,
    "adapt_poor_logs": adapting.poor_logs,
}
STUDIES = [*OF_ONE_SEED, *OF_ALL_SEEDS]


def measure(name: str, seeds: range) -> list[list[Figure]]:
    """Each figure of a study, for each seed or for all of them together."""
    if name in OF_ALL_SEEDS:
        return [[figure] for figure in OF_ALL_SEEDS[name](seeds)]
    return [list(row) for row in zip(*map(OF_ONE_SEED[name], seeds), strict=True)]
