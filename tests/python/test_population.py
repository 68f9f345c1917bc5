"""The population's trial, and how it counts. benches/population.py runs the random arms."""

import numpy as np
import pytest

from testbed.plants.arms import PERIOD
from testbed.plants.hardware import Hardware
from testbed.studies.population import Result, Run, figures, swing, trial


def test_an_arm_with_none_of_the_effects_is_accepted_and_tracks_better():
    result = trial(Hardware("ur5", effects=set()))
    assert result.learned and not (result.learned.trips or result.learned.rings)
    assert result.learned.error < 0.2 * result.nominal.error
    assert result.learned.link_error == result.learned.error


def test_the_swing_is_of_the_fast_part_of_the_worst_joint():
    turns = 2 * np.pi * np.arange(0, 5, PERIOD)
    commands = np.column_stack([0.5 + 0.4 * np.sin(0.7 * turns), 0.1 * np.sin(17 * turns)])
    assert swing(commands) == pytest.approx(0.1 / 2**0.5, rel=0.01)
    assert swing(commands[:, :1]) < 1e-3


def test_a_run_that_trips_counts_as_that_and_has_no_error():
    hardware, quiet, tripped = Hardware("z1"), Run(False, 0, 4, 5), Run(True, 0.5, 900, 900)
    results = [
        Result(hardware, tripped, is_excited=False),
        Result(hardware, quiet, True, "why"),
        Result(hardware, quiet, True, learned=Run(False, 0.2, 1, 2)),
        Result(hardware, quiet, True, learned=tripped),
    ]
    found = [figure.value for figure in figures(results)]
    assert found == [25, 25, 50, 25, 0, 4, 5, 50, 50, 1, 2, 0.25, 50]
