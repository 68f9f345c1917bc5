"""What `train` makes of an arm's log when its sensors, drives or file are not as assumed."""

import re

import gp_clf
import numpy as np
import pinocchio
import pytest

from testbed import plants
from testbed.figures import rms
from testbed.plants.arms import ARMS, PAYLOAD, PERIOD, ArmPlant

Z1 = ARMS["z1"]
N = len(Z1.pose)
START = np.concatenate([Z1.pose, np.zeros(N)])
SYSTEM = Z1.system()
MOTION = SYSTEM.excitation(START)


def record(plant, reference=MOTION.at, seconds=8):
    controller = gp_clf.Controller(SYSTEM)
    controller.seed(0)
    controller.set_dither(MOTION.dither)
    return plants.run(plant, controller, PERIOD, seconds, reference)


def error(plant, model):
    run = plants.run(plant, gp_clf.Controller(SYSTEM, model), PERIOD, 4, MOTION.at)
    return rms((run.truth - [MOTION.at(t)[0] for t in run.t])[run.t > 1, :N])


def warning(model, words):
    """The only one that has these words."""
    found = [warning for warning in model.warnings if words in warning]
    assert len(found) == 1, model.warnings
    return found[0]


def assert_unbiased(model, plant):
    gains = [model.learned[f"gain of {joint}"].value for joint in Z1.joints()]
    np.testing.assert_allclose(gains, plant.gains, atol=0.1)
    assert model.learned["payload"].value == pytest.approx(PAYLOAD, abs=0.3)


@pytest.fixture(scope="module")
def log():
    return record(ArmPlant(Z1, 0, START))


@pytest.mark.parametrize("noise", [(0, 0.02), (3e-4, 0.02)], ids=["velocities", "both"])
def test_noisy_sensors_bias_neither_the_gains_nor_the_payload(noise):
    plant = ArmPlant(Z1, 0, START, noise=noise)
    model = record(plant).train(SYSTEM)
    assert model.accepted, model.warnings
    assert_unbiased(model, plant)
    assert error(ArmPlant(Z1, 0, START, 1, noise=noise), model) < 1e-3


def test_a_model_is_refused_if_it_tracks_worse_than_what_runs(log):
    def plant():
        """A stiff cable turns the first joint back, which only an integrator takes up."""
        return ArmPlant(Z1, 0, START, payload=0.3, force=lambda _, x: -25 * x[0] * np.eye(N)[0])

    pulled = record(plant())
    model = pulled.train(SYSTEM)
    assert model.accepted is False
    assert "nominal controller" in warning(model, "track the recorded motion worse")
    assert error(plant(), None) < error(plant(), model)

    def against(running):
        return gp_clf.train(SYSTEM, t=pulled.t, x=pulled.x, u=pulled.u, running=running)

    better = log.train(SYSTEM)
    assert error(plant(), better) < error(plant(), model)
    assert "worse than the running model" in against(better).warnings[-1]
    assert against(model).accepted


def test_commands_that_were_logged_late_are_refused(log):
    model = gp_clf.train(SYSTEM, t=log.t[25:], x=log.x[25:], u=log.u[:-25])
    assert model.accepted is False
    lead = re.search(r"about (\d+) ms", warning(model, "precedes the command"))[1]
    assert int(lead) == pytest.approx(50 - 7, abs=8)


def test_a_drive_that_saturates_is_named_with_its_level():
    plant = ArmPlant(Z1, 0, START)
    plant.model.actuator_ctrllimited[4], plant.model.actuator_ctrlrange[4] = True, (-30, 1.3)
    model = record(plant, seconds=MOTION.duration).train(SYSTEM)
    text = warning(model, "saturates")
    assert "`joint5_effort`" in text and "robot.max_effort" in text
    assert float(re.search(r"effect above (\S+)", text)[1]) == pytest.approx(1.3, abs=0.15)
    assert_unbiased(model, plant)


def test_a_joint_whose_dither_never_beat_its_stiction_is_named():
    plant, moves = ArmPlant(Z1, 0, START), np.tile(np.arange(N) != 4, 2)
    plant.model.dof_frictionloss[4] = 4.5

    def reference(t):
        state, rate = MOTION.at(t)
        return np.where(moves, state, START), moves * rate

    assert "`joint5_effort`" in warning(record(plant, reference).train(SYSTEM), "stiction")


@pytest.mark.parametrize("adds", [False, True])
def test_a_wrong_gravity_compensated_is_named(log, adds):
    arm = Z1.pinocchio()
    data = arm.createData()
    weight = np.array([pinocchio.computeGeneralizedGravity(arm, data, x[:N]).copy() for x in log.x])
    system = Z1.system(robot=f"gravity_compensated: {str(not adds).lower()}")
    model = gp_clf.train(system, t=log.t, x=log.x, u=log.u - adds * weight)
    assert model.accepted is False
    warning(model, f"set `robot.gravity_compensated` to {str(adds).lower()}")


def test_velocities_from_a_coarse_encoder_give_an_unbiased_model(log):
    count = 2 * np.pi / 2**14
    q = np.round(log.truth[:, :N] / count) * count
    x = np.hstack([q, np.diff(q, axis=0, prepend=q[:1]) / PERIOD])
    model = gp_clf.train(SYSTEM, t=log.t, x=x, u=log.u)
    assert_unbiased(model, ArmPlant(Z1, 0, START))
