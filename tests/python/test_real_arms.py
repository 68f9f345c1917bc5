"""Public logs of four real arms, scored by the script that lies beside them. Its least squares and
its filters share no code with gp-clf."""

import runpy

import gp_clf
import numpy as np
import pytest
from stored_examples import ROOT

LOGS = ROOT.parent / "shared/real-arms"
pytestmark = pytest.mark.skipif(not LOGS.is_dir(), reason=f"{LOGS} is absent")


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(LOGS / "compare.py"))


@pytest.fixture(scope="module")
def results(script):
    return {name: script["compare"](LOGS / name) for name in ("tx40", "tiago", "panda", "gen3")}


def test_each_is_accepted_and_beats_least_squares_on_another_run(results):
    assert all(model.accepted for _, model in results.values())
    ratios = [errors["gp-clf"] / errors["least squares"] for errors, _ in results.values()]
    assert max(ratios) <= 0.95 and np.exp(np.mean(np.log(ratios))) <= 0.65


def test_two_deviations_cover_most_of_another_runs_efforts(script, results):
    shares = {}
    for name, (_, model) in results.items():
        inputs = gp_clf.System.load(LOGS / name / "system.yaml").input_names
        arm = script["Arm"](LOGS / name / "arm.urdf", [it.removesuffix("_effort") for it in inputs])
        log = script["Log"](LOGS / name / "test.csv", arm)
        deviations = log.smooth(model.inverse_dynamics(log.q, log.v, log.a)[1])
        errors = script["learned_torque"](model, log) - log.torque
        shares[name] = np.mean(np.abs(errors) < 2 * deviations)
    assert 0.85 <= np.mean(list(shares.values())) <= 0.99, shares
    assert all(0.8 <= share <= 0.99 for share in shares.values()), shares
