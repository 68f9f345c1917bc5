"""The studies by name, for test_studies.py and benches/learning.py."""

from collections.abc import Callable
from functools import partial

import robots
import study_adapting
import study_arms
import study_barriers
import study_endurance
import study_learning
import study_regulation
import study_tracking
from arms import ARMS
from figures import Figure

REGULATED = (robots.cartpole, robots.arm, robots.quadrotor, robots.bicycle, robots.chain)
SUBJECTS: dict[str, Callable[[int], study_endurance.Subject]] = {
    "pendulum": study_endurance.pendulum,
    "panda": partial(study_endurance.arm, "panda"),
}
ADAPTING: dict[str, Callable[[int], list[Figure]]] = {
    **{f"adapt_{name}_payload": partial(study_adapting.payload, name) for name in ARMS},
    **{f"adapt_{name}_barriers": partial(study_adapting.barriers, name) for name in ARMS},
    **{f"adapt_{name}_untrained": partial(study_adapting.untrained, name) for name in ARMS},
    **{f"adapt_{name}_rest": partial(study_endurance.rest, it) for name, it in SUBJECTS.items()},
    **{
        f"adapt_{name}_pushes": partial(study_endurance.pushes, it) for name, it in SUBJECTS.items()
    },
    "adapt_heavier": study_adapting.heavier,
    "adapt_side_slip": study_adapting.side_slip,
    "adapt_wind": study_adapting.wind,
    "adapt_vibration": study_adapting.vibration,
}
OF_ONE_SEED: dict[str, Callable[[int], list[Figure]]] = {
    "pendulum": study_tracking.pendulum,
    **{make.__name__: partial(study_regulation.against_the_truth, make) for make in REGULATED},
    **{name: partial(study_arms.tracking, name) for name in ARMS},
    **{f"{name}_first_minute": partial(study_arms.first_minute, name) for name in ARMS},
    **{f"{name}_limits": partial(study_barriers.arm, name) for name in ARMS},
    **{f"{name}_slow_efforts": partial(study_barriers.slow_efforts, name) for name in ARMS},
    "rail": study_barriers.rail,
    "floor": study_barriers.floor,
    "wall": study_barriers.wall,
    "more_data": study_regulation.more_data,
    "side_slip": study_regulation.side_slip,
    "wind": study_regulation.wind,
    "cogging": study_learning.cogging,
    "spoiled_logs": study_learning.spoiled_logs,
    **ADAPTING,
}
OF_ALL_SEEDS = {
    "noisy_feedback": study_learning.noisy_feedback,
    "honesty": study_learning.honesty,
    "adapt_poor_logs": study_adapting.poor_logs,
}
STUDIES = [*OF_ONE_SEED, *OF_ALL_SEEDS]


def measure(name: str, seeds: range) -> list[list[Figure]]:
    """Each figure of a study, for each seed or for all of them together."""
    if name in OF_ALL_SEEDS:
        return [[figure] for figure in OF_ALL_SEEDS[name](seeds)]
    return [list(row) for row in zip(*map(OF_ONE_SEED[name], seeds), strict=True)]
