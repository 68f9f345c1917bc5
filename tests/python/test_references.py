"""Goals, references, and what a model of the dynamics tells."""

import pickle
from functools import cache

import gp_clf
import numpy as np
import pytest
from stored_examples import stored

from testbed.plants import robots

ROBOT = robots.pendulum(0)
BOUNDED = ROBOT.system(states=[{"name": "theta", "min": -1, "max": 1}, "omega"])


@cache
def model():
    return ROBOT.collect().train(ROBOT.system())


def test_on_the_reference_the_command_is_the_inverse_dynamics():
    step = gp_clf.Controller(BOUNDED).step(0, [0.3, 0], reference=[0.3, 0], reference_rate=[0, 0])
    assert step.command[0] == pytest.approx(-9.81 * np.sin(0.3)) and step.v == 0
    controller = gp_clf.Controller(BOUNDED)
    for t in np.arange(30) / 100:
        state = [t**2, 2 * t]
        step = controller.step(t, state, reference=state, reference_rate=[2 * t, 2])
    # The middle of the period for which the command is held.
    t += 0.005
    assert step.command[0] == pytest.approx(2 + 0.2 * t - 9.81 * np.sin(t**2), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"reference": [np.nan, 0]}, "reference of `theta` is NaN"),
        ({"reference": [0, 0], "reference_rate": [0, np.inf]}, "rate of `omega` is inf"),
        ({"reference": [0]}, r"reference: has the shape \(1,\)"),
        ({"reference": [2, 0]}, "outside its envelope"),
        ({"reference_rate": [0, 0]}, "needs a `reference`"),
    ],
)
def test_a_refused_reference_raises_and_the_last_good_one_stays(arguments, cause):
    controller = gp_clf.Controller(BOUNDED)
    good = controller.step(0, [0.2, 0], reference=[0.3, 0])
    with pytest.raises(gp_clf.InputError, match=cause):
        controller.step(0.01, [0.2, 0], **arguments)
    assert controller.step(0.01, [0.2, 0]).command == good.command
    assert list(controller.reference) == [0.3, 0]


def test_a_goal_is_a_mapping_or_keywords_and_a_refused_one_changes_nothing():
    controller = gp_clf.Controller(BOUNDED)
    controller.set_goal({"theta": 0.2})
    assert list(controller.goal) == [0.2, 0]
    controller.set_goal(theta=0.4)
    for goal, cause in [
        ({"theta": 2}, "outside its envelope"),
        ({"omega": 1}, "can't be held"),
        ({"angle": 0}, "angle"),
        ({"theta": "up"}, "goal: must map"),
        ([0.1, 0], "goal: must map"),
    ]:
        with pytest.raises(gp_clf.InputError, match=cause):
            controller.set_goal(goal)
    assert list(controller.goal) == [0.4, 0]
    with pytest.raises(gp_clf.InputError, match="version: 2"):
        gp_clf.Controller(stored()[0]).set_goal(theta=0.1)


def test_a_free_state_has_no_reference():
    controller = gp_clf.Controller(robots.bicycle(0).system())
    np.testing.assert_equal(controller.reference, [np.nan, 0, 5, 0, 0])


def test_the_model_says_when_a_goal_takes_more_torque_than_there_is():
    inputs = [{"name": "torque", "min": -11, "max": 11}]
    controller = gp_clf.Controller(ROBOT.system(inputs=inputs))
    controller.set_goal(theta=1.5)
    assert controller.goal_warning is None
    controller.set_model(model())
    assert "of `torque`" in controller.goal_warning


def test_each_input_has_its_own_dither():
    system = robots.arm(0).system()
    controller = gp_clf.Controller(system)
    plain = controller.step(0, controller.goal).command
    controller.set_dither([0, 2])
    offsets = [controller.step(k / 100, controller.goal).command - plain for k in range(100)]
    shoulder, elbow = np.abs(offsets).max(axis=0)
    assert shoulder == 0 and 1 < elbow <= 2
    with pytest.raises(gp_clf.InputError, match=r"learned: .* shoulder, elbow"):
        controller.set_dither(1, [1, 2, 3])


def test_a_prediction_is_the_plants_rate_in_the_shape_of_x():
    x, u = np.array([[0.2, 0.5], [-0.1, -0.5]]), np.array([[1.0], [-3.0]])
    mean, deviation = model().predict(x, u)
    assert mean == pytest.approx(ROBOT.plant(0).rates(x, u), abs=0.05)
    assert list(deviation[:, 0]) == [0, 0] and all(deviation[:, 1] > 0)
    np.testing.assert_equal(model().predict(x[1], -3), (mean[1], deviation[1]))
    with pytest.raises(gp_clf.InputError, match="u: has the shape"):
        model().predict(x, [1, 2, 3])
    with pytest.raises(gp_clf.InputError, match="decay"):
        stored()[1].predict(x, u)


def test_what_was_learned_is_in_the_files_words_and_survives_a_pickle():
    copy = pickle.loads(pickle.dumps(model()))
    length = copy.learned["l"]
    assert length.value == pytest.approx(ROBOT.truth["l"], abs=3 * length.deviation)
    assert (length.nominal, copy.learned["delay and lag"].unit) == (1, "ms") and "±" in repr(length)
    assert copy.latency == pytest.approx(ROBOT.flaws.delay + ROBOT.flaws.lag, abs=2e-3)
    assert stored()[1].learned == {}


def test_a_system_warns_of_what_will_not_work():
    assert ROBOT.system().warnings == []
    (warning,) = ROBOT.system(controller={"decay_rate": 1000}).warnings
    assert warning.startswith("controller.decay_rate")
    with pytest.raises(gp_clf.InputError, match="stationary: needs `target: dynamics`"):
        ROBOT.system(learning={"target": "decay", "stationary": False})
