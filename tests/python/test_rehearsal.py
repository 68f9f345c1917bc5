"""A model that predicts its log well is still refused if it would drop or shake the robot."""

import gp_clf
import pytest

from testbed.plants.poor import PoorPlant
from testbed.studies.poor_logs import CHATTER, DROPPED, figures, result


def trials(plant, system, model):
    return plant.trial(gp_clf.Controller(system)), plant.trial(gp_clf.Controller(system, model))


@pytest.mark.parametrize(("version", "seed"), [(1, 1812), (2, 135)])
def test_a_model_that_drops_its_plant_is_refused(version, seed):
    """The dither hardly beats this pendulum's stiction, and without the guard the model lets go."""
    plant = PoorPlant(seed)
    system, log = plant.system(version, guard="none"), plant.record(version)
    model = log.train(system)
    nominal, learned = trials(plant, system, model)
    assert nominal[0] < 1 and learned[0] > DROPPED
    assert not model.accepted
    assert "fails in rehearsal" in model.warnings[-1]
    assert "nominal controller holds, such as from theta =" in model.warnings[-1]

    overridden = log.train(plant.system(version, skip=["rehearsal"], guard="none"))
    assert overridden.accepted and overridden.id == model.id


def test_a_model_that_chatters_is_refused_unless_the_running_one_does_too():
    plant = PoorPlant(78)
    system, log = plant.system(1), plant.record(1)
    model = log.train(system)
    nominal, learned = trials(plant, system, model)
    assert nominal[1] < CHATTER / 5 and learned[1] > CHATTER
    assert not model.accepted and "it chatters in" in model.warnings[-1]
    assert gp_clf.train(system, t=log.t, x=log.x, u=log.u, running=model).accepted
    with pytest.warns(RuntimeWarning, match="refused this model.*it chatters in"):
        gp_clf.Controller(system, model)


def test_the_same_log_gets_the_same_verdict():
    plant = PoorPlant(78)
    first, second = (plant.record(1).train(plant.system(1)) for _ in range(2))
    assert first.warnings == second.warnings and "rehearsal" in first.warnings[-1]


@pytest.mark.parametrize("version", [1, 2])
def test_a_sample_of_the_poor_logs_meets_the_targets(version):
    """benches/poor_logs.py runs 1,200 others."""
    measured = figures([result(seed, version) for seed in range(12)], version)
    assert [figure for figure in measured if not figure.is_met] == []


@pytest.mark.parametrize("seed", [10323, 10395])
def test_soft_friction_in_a_slow_log_is_not_taken_for_a_light_and_viscous_plant(seed):
    found = result(seed, 2, is_sticky=True)
    assert found.nominal[0] < 1 and (found.refusal or not found.drops(found.learned))
