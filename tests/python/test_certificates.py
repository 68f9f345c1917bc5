"""A few of the random systems. benches/certificates.py runs 250 others."""

import numpy as np

from testbed.plants.random_systems import Case
from testbed.studies.certificates import Trial, Truth


def test_the_judge_finds_levels_that_have_a_closed_form():
    def truth(rate):
        return Truth(Case({"x": 3, "y": 3}, 1, {}, [], rate), np.eye(2))

    saturating = truth(lambda x, u: [2 * x[0] + u, -x[1]])
    assert abs(saturating.level() - 0.25) < 1e-3
    assert saturating.is_false(0.01, 0.251) and not saturating.is_false(0.01, 0.249)
    # This one fails only on the line x = 0.
    assert abs(truth(lambda x, u: [x[0] + 1e9 * u, x[1] ** 3 - x[1]]).level() - 1) < 1e-3


def test_no_level_is_false_and_data_on_all_sides_give_much_of_it(tmp_path):
    # At 8, 11 and 22, a level of twice the data's largest V is false.
    trials = [Trial(seed, tmp_path) for seed in (0, 1, 4, 7, 8, 10, 11, 13, 22)]
    for version in (1, 2):
        outcomes = [trial.certify(version) for trial in trials]
        assert not any(outcome.is_false for outcome in outcomes), outcomes
        assert np.median([o.share for o in outcomes if o.place == "far"]) > 0.3, outcomes
