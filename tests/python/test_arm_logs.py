"""What `train` makes of an arm's log when its sensors, drives or file are not as assumed."""

import json
import re

import gp_clf
import numpy as np
import pinocchio
import pytest
from stored_examples import ROOT, as_csv, command_line

from testbed import plants
from testbed.figures import rms
from testbed.plants.arms import ARMS, PAYLOAD, PERIOD, ArmPlant

Z1, UR5 = ARMS["z1"], ARMS["ur5"]
N = len(Z1.pose)
START = np.concatenate([Z1.pose, np.zeros(N)])
SYSTEM = Z1.system()
MOTION = SYSTEM.excitation(START)


def record(plant, reference=MOTION.at, seconds=8, stops=True):
    controller = gp_clf.Controller(gp_clf.System.parse(Z1.file(stops=stops)))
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


def test_a_stiff_cable_is_learned():
    def plant():
        """A stiff cable turns the first joint back."""
        return ArmPlant(Z1, 0, START, payload=0.3, force=lambda _, x: -25 * x[0] * np.eye(N)[0])

    pulled = record(plant())
    model = pulled.train(SYSTEM)
    assert model.accepted, model.warnings
    assert error(plant(), model) < 0.1 * error(plant(), None)


def test_the_inverse_dynamics_give_the_commands_of_another_run(log):
    model, plant = log.train(SYSTEM), ArmPlant(Z1, 0, START, 1)
    run = plants.run(plant, gp_clf.Controller(SYSTEM, model), PERIOD, 4, MOTION.at)
    states, rates = np.array([MOTION.at(t + model.latency) for t in run.t]).swapaxes(0, 1)
    efforts, deviations = model.inverse_dynamics(*np.hsplit(states, 2), rates[:, N:], t=run.t)
    arm = Z1.pinocchio()
    data = arm.createData()
    rows = zip(*np.hsplit(states, 2), rates[:, N:], strict=True)
    urdf = np.array([pinocchio.rnea(arm, data, *row).copy() for row in rows])
    assert rms((efforts - run.u)[500:]) < 0.1 * rms((urdf - run.u)[500:])
    assert deviations.shape == efforts.shape and (deviations > 0).all()
    with pytest.raises(gp_clf.InputError, match="velocities"):
        model.inverse_dynamics(states[:, :N], states[:, :N] * np.nan, states[:, :N])


@pytest.mark.parametrize("column", [1, N + 2, 2 * N + 3], ids=["position", "velocity", "effort"])
def test_a_few_rows_of_garbage_do_no_harm(log, column):
    table = np.hstack([log.x, log.u])
    table[[300, 1700, 1701, 3000], column] = 1e30, -32768, 999, 3e38
    model = gp_clf.train(SYSTEM, t=log.t, x=table[:, : 2 * N], u=table[:, 2 * N :])
    assert model.accepted, model.warnings
    assert_unbiased(model, ArmPlant(Z1, 0, START))


@pytest.fixture(scope="module")
def ordinary():
    """A UR5 under a position controller, with no dither."""
    system, start = UR5.system(), np.r_[UR5.pose, np.zeros(N)]
    plant, path = ArmPlant(UR5, 0, start), system.excitation(start).at
    return plants.run(plant, gp_clf.Controller.pid(system), PERIOD, 12, path)


def from_positions(folder, t, q, u):
    system = UR5.system()
    names = ["t", *system.state_names[:N], *system.input_names]
    (folder / "log.csv").write_text(as_csv(names, np.c_[t, q, u]))
    return gp_clf.train(system, folder / "log.csv")


def test_garbage_does_not_linger_in_estimated_velocities(ordinary, tmp_path):
    q = ordinary.x[:, :N].copy()
    q[[700, 2600, 2601], 2] = 99, 1e30, -500
    model = from_positions(tmp_path, ordinary.t, q, ordinary.u)
    assert model.accepted, model.warnings
    assert model.learned["payload"].value == pytest.approx(PAYLOAD, abs=0.3)


def test_a_wrist_with_the_wrong_sign_or_in_degrees_is_named(ordinary, tmp_path):
    t, q, u, is_last = ordinary.t, ordinary.x[:, :N], ordinary.u, np.arange(N) == N - 1
    turned = from_positions(tmp_path, t, q, np.where(is_last, -u, u))
    assert not turned.accepted and "`wrist_3_joint_effort`" in warning(turned, "sign is wrong")
    scaled = from_positions(tmp_path, t, np.where(is_last, np.degrees(q), q), u)
    assert not scaled.accepted and "`wrist_3_joint_position`" in warning(scaled, "degrees")


def test_late_velocities_give_an_unbiased_model(log):
    x = np.hstack([log.x[10:, :N], log.x[:-10, N:]])
    model = gp_clf.train(SYSTEM, t=log.t[10:], x=x, u=log.u[10:])
    assert model.accepted, model.warnings
    assert_unbiased(model, ArmPlant(Z1, 0, START))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda u: u * np.where(np.arange(N) == 1, -1, 1),
        lambda u: u * np.where(np.arange(N) == 2, 1000, 1),
        lambda u: u * np.where(np.arange(N) == 2, 0.1, 1),
    ],
    ids=["sign", "milli", "amperes"],
)
def test_a_wiring_mistake_is_refused(log, spoil):
    assert gp_clf.train(SYSTEM, t=log.t, x=log.x, u=spoil(log.u)).accepted is False


@pytest.mark.parametrize("first", range(N - 1))
def test_swapped_commands_are_named(log, first):
    order = np.r_[:first, first + 1, first, first + 2 : N]
    model = gp_clf.train(SYSTEM, t=log.t, x=log.x, u=log.u[:, order])
    assert model.accepted is False
    assert f"`joint{first + 1}_effort` and `joint{first + 2}_effort`" in warning(model, "swapped")


def test_commands_that_were_logged_late_are_refused(log):
    model = gp_clf.train(SYSTEM, t=log.t[25:], x=log.x[25:], u=log.u[:-25])
    assert model.accepted is False
    lead = re.search(r"about (\d+) ms", warning(model, "precedes the command"))[1]
    assert int(lead) == pytest.approx(50 - 7, abs=8)


def test_a_drive_that_saturates_is_named_with_its_level():
    plant = ArmPlant(Z1, 0, START)
    plant.model.actuator_ctrllimited[4], plant.model.actuator_ctrlrange[4] = True, (-30, 1.3)
    model = record(plant, seconds=MOTION.duration, stops=False).train(SYSTEM)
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


@pytest.mark.parametrize("version", ["v2-arm", "v3"])
def test_a_stored_model_predicts_what_it_did_and_runs_beside_its_file(version):
    folder = ROOT / "tests/fixtures" / version
    model, table = gp_clf.Model.load(folder / "model"), folder / "predictions.csv"
    x, u, *stored = np.hsplit(np.loadtxt(table, delimiter=","), [4, 6, 8])
    np.testing.assert_allclose(np.array(model.predict(x, u))[..., 2:], stored, rtol=1e-9)
    arguments = ["simulate", folder / "system.yaml", "--goal", "lift_position=0.5", "--json"]
    run = json.loads(command_line(*arguments, "--model", folder / "model").stdout)
    assert run["outcomes"] == {"solved": 2000}
    assert run["final_state"][0] == pytest.approx(0.5, abs=2e-3)
