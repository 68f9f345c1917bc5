"""An arm's first minute in MuJoCo: it holds, survives faults, is excited, and learns."""

import gp_clf
import numpy as np
import pinocchio
import pytest
from stored_examples import ROOT, command_line

from testbed import plants
from testbed.figures import rms
from testbed.plants.arms import ARMS, PERIOD, ArmPlant
from testbed.studies.barriers import Move

Z1 = ARMS["z1"]
N = len(Z1.pose)
START = np.concatenate([np.add(Z1.pose, 0.2), np.zeros(N)])


def holding(system, model=None):
    controller = gp_clf.Controller(system, model)
    controller.set_holding()
    return controller


def drift(log, start=START):
    return np.abs(log.truth[:, :N] - start[:N]).max(axis=1)


def gravity(q):
    model = Z1.pinocchio()
    return pinocchio.computeGeneralizedGravity(model, model.createData(), q)


@pytest.fixture(scope="module")
def excited():
    """The log and the model, after a second of holding and the whole excitation."""
    system, plant = Z1.system(robot="excitation: 0.4"), ArmPlant(Z1, 0, START)
    controller = holding(system)
    plants.run(plant, controller, PERIOD, 1)
    excitation = system.excitation(controller.goal)
    controller.set_dither(excitation.dither)
    log = plants.run(plant, controller, PERIOD, excitation.duration, lambda t: excitation.at(t - 1))
    return log, log.train(system)


def test_excite_moves_each_joint_within_its_range_and_teaches_the_payload(excited):
    log, model = excited
    assert set(log.outcomes) == {"solved"}
    assert drift(log).max() < 0.4 and np.ptp(log.truth[:, :N], axis=0).min() > 0.4
    assert model.accepted and not model.warnings
    assert model.learned["payload"].value == pytest.approx(2, abs=0.3)
    assert model.learned["delay and lag"].value == pytest.approx(7, abs=0.7)


def test_the_learned_mass_matrix_is_positive_definite_far_from_the_data(excited):
    _, model = excited
    gains = [model.learned[f"gain of {joint}"].value for joint in Z1.joints()]
    for q in np.random.default_rng(0).uniform(-3, 3, (50, N)):
        states = np.tile(np.concatenate([q, np.zeros(N)]), (N + 1, 1))
        rates = model.predict(states, np.vstack([np.zeros(N), np.eye(N)]))[0][:, N:]
        inverse = (rates[1:] - rates[0]).T / gains
        np.testing.assert_allclose(inverse, inverse.T, atol=1e-9)
        assert np.linalg.eigvalsh(inverse).min() > 0


def test_a_saved_model_gives_the_same_commands(excited, tmp_path):
    _, model = excited
    model.save(tmp_path / "model")
    pair = [
        gp_clf.Controller(Z1.system(), m) for m in (model, gp_clf.Model.load(tmp_path / "model"))
    ]
    assert np.array_equal(*(controller.step(0, START).command for controller in pair))


@pytest.mark.parametrize("learns", [False, True])
def test_it_holds_where_it_is_with_a_payload_that_it_does_not_know(excited, learns):
    controller = holding(Z1.system(), excited[1] if learns else None)
    with pytest.raises(gp_clf.InputError, match="not under control"):
        controller.set_goal(joint1_position=0)
    plant = ArmPlant(Z1, 0, START, payload=1)
    # With no model, a joint that is stuck keeps its first, low gain.
    distances = drift(plants.run(plant, controller, PERIOD, 2 if learns else 3))
    assert distances.max() < 0.06 and distances[-1] < 0.005
    controller.set_goal(joint1_position=-0.3)
    moved = plants.run(plant, controller, PERIOD, 2).truth[-1, :N]
    np.testing.assert_allclose(moved, [-0.3, *START[1:N]], atol=0.005)


def test_without_a_state_it_carries_the_learned_payload_and_then_holds_anew(excited):
    controller, plant = holding(Z1.system(), excited[1]), ArmPlant(Z1, 0, START)
    plants.run(plant, controller, PERIOD, 0.5)
    for _ in range(150):
        step = controller.step(plant.time, np.full(2 * N, np.nan))
        assert step.outcome == "invalid_state" and not step.is_silent
        plant.drive(step.command, PERIOD)
    assert np.abs(plant.state - START)[:N].max() < 0.01
    plant.data.qpos[0] += 0.3
    pushed = plant.state
    assert drift(plants.run(plant, controller, PERIOD, 1), pushed).max() < 0.01


def test_the_safe_command_is_silent_at_first_and_then_carries_and_damps():
    controller = gp_clf.Controller(Z1.system())
    assert controller.step(0, START, age=1).is_silent
    controller.enable(False)
    still = controller.step(0.002, START)
    assert not still.is_silent
    np.testing.assert_allclose(still.command, gravity(START[:N]), atol=1e-9)
    velocity = np.full(N, 0.1)
    assert (
        controller.step(0.004, [*START[:N], *velocity]).command - still.command
    ) @ velocity < -0.1
    np.testing.assert_allclose(controller.step(0.006, 0 * START, age=1).command, still.command)


def test_a_joint_that_rests_on_its_stop_is_taken_up_and_excited_away_from_it():
    system, start = Z1.system(), START.copy()
    start[1] = -0.002
    controller = holding(system)
    assert controller.step(0, start).outcome == "barrier_unmet"
    excitation = system.excitation(start)
    states, rates = np.array([excitation.at(t) for t in np.arange(-0.1, 20.1, 0.002)]).swapaxes(
        0, 1
    )
    assert states[:, 1].min() > 0 and states[:, 1].max() > 0.3
    np.testing.assert_allclose(np.gradient(states, 0.002, axis=0), rates, atol=0.01)
    np.testing.assert_allclose(states[[0, -1]], [start, start], atol=0.003)
    start[1] = -0.2
    assert controller.step(0.002, start).outcome == "outside_envelope"


def test_the_efforts_keep_their_rate_limit_from_the_first_step_on():
    controller = gp_clf.Controller(Z1.system(robot="max_effort_rate: 100"))
    log = plants.run(ArmPlant(Z1, 0, START, payload=0.1), controller, PERIOD, 0.2)
    changes = np.abs(np.diff(np.vstack([gravity(log.x[0, :N]), log.u]), axis=0))[1:] / PERIOD
    assert changes.max() == pytest.approx(100)
    assert np.abs(log.u[0] - gravity(log.x[0, :N])).max() < 1


@pytest.mark.parametrize(("name", "rate"), [("ur5", 300), ("z1", 100)])
def test_under_a_tight_rate_limit_it_comes_to_rest_when_a_stream_stops(name, rate):
    arm = ARMS[name]
    pose = np.array(arm.pose, float)
    controller = gp_clf.Controller(arm.system(robot=f"max_effort_rate: {rate}"))
    plant = ArmPlant(arm, 0, np.concatenate([pose, 0 * pose]))
    plants.run(plant, controller, PERIOD, 1.5)
    plants.run(plant, controller, PERIOD, 0.5, lambda t: Move(pose, pose + 0.8, 1)(t - 1.5))
    speeds = np.abs(plants.run(plant, controller, PERIOD, 2.5).truth[:, len(pose) :])
    assert speeds[0].max() > 1 and speeds[-250:].max() < 0.05


def test_firmware_that_adds_gravity_gives_the_same_model_and_motion(excited):
    log, whole = excited
    system = Z1.system(robot="gravity_compensated: true")
    model = Z1.pinocchio()
    data = model.createData()
    added = np.array(
        [pinocchio.computeGeneralizedGravity(model, data, x[:N]).copy() for x in log.x]
    )
    learned = gp_clf.train(system, t=log.t, x=log.x, u=log.u - added)
    assert learned.learned["payload"].value == pytest.approx(
        whole.learned["payload"].value, abs=0.05
    )
    controller = gp_clf.Controller(system, learned)
    excitation = system.excitation(START)

    def law(t, x):
        state, rate = excitation.at(t)
        step = controller.step(t, x, reference=state, reference_rate=rate)
        return step.command + pinocchio.computeGeneralizedGravity(model, data, x[:N]), step.outcome

    run = plants.close_loop(ArmPlant(Z1, 0, START), law, PERIOD, 2)
    assert rms(run.truth[:, :N] - [excitation.at(t)[0][:N] for t in run.t]) < 1.5e-3


@pytest.mark.parametrize("spoil", ["motor", "sensor"])
def test_a_log_with_a_wrong_sign_is_not_accepted(excited, spoil):
    log, _ = excited
    x, u = log.x[:3000].copy(), log.u[:3000].copy()
    (u[:, 2] if spoil == "motor" else x[:, N + 2])[:] *= -1
    model = gp_clf.train(Z1.system(), t=log.t[:3000], x=x, u=u)
    assert model.accepted is False and "joint3" in model.warnings[-1], model.warnings


def test_xacro_is_expanded_from_a_package_with_its_arguments(tmp_path, monkeypatch):
    urdf = (ROOT / "config/arm6.urdf").read_text().replace('value="0.3"', 'value="$(arg mass)"')
    share = tmp_path / "share/my_arm"
    share.mkdir(parents=True)
    (share / "a.xacro").write_text(
        urdf.replace("<robot", '<robot xmlns:xacro="http://ros.org/wiki/xacro"')
    )
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")
    text = (
        "{version: 2, name: a, clf: {bandwidth: 9}, robot: {urdf: 'package://my_arm/a.xacro', %s}}"
    )
    (tmp_path / "a.yaml").write_text(text % "arguments: {mass: 1.3}")
    assert "11.900 kg" in command_line("check", tmp_path / "a.yaml").stdout
    with pytest.raises(gp_clf.InputError, match=r"xacro failed.*mass"):
        gp_clf.System.parse(text % "")


def test_new_expands_a_cloned_description_and_keeps_its_arguments(tmp_path):
    """Neither package is installed, and neither folder has its package's name."""
    robot = '<robot xmlns:xacro="http://ros.org/wiki/xacro" name="$(arg name)">%s</robot>'
    links = (ROOT / "config/arm6.urdf").read_text().split("<robot")[1].split(">", 1)[1]
    links = links.replace("</robot>", "").replace('value="0.3"', 'value="$(arg mass)"')
    for folder, package, file, content in [
        ("Maker_ROS2", "maker", "urdf/top.xacro", "$(find maker)/own.xacro"),
        ("Maker_ROS2", "maker", "own.xacro", "$(find parts)/links.xacro"),
        ("other", "parts", "links.xacro", None),
    ]:
        (tmp_path / folder / "urdf").mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / "package.xml").write_text(f"<package><name>{package}</name></package>")
        text = f'<xacro:include filename="{content}"/>' if content else links
        (tmp_path / folder / file).write_text(robot % text)
    top, made = tmp_path / "Maker_ROS2/urdf/top.xacro", tmp_path / "made.yaml"
    command_line("new", made, "--urdf", top, "name:=a: b", "mass:=1", "mass:=1.3")
    assert "11.900 kg" in command_line("check", made).stdout
    with pytest.raises(gp_clf.InputError, match=r"(?s)xacro failed.*name.*KEY:=VALUE"):
        gp_clf.System.parse(made.read_text().replace("arguments:", "#"))
    (tmp_path / "other/package.xml").unlink()
    with pytest.raises(gp_clf.InputError, match=r"no package `parts`.*ROS_PACKAGE_PATH"):
        gp_clf.System.load(made)


def test_the_safe_command_keeps_neither_a_push_against_an_obstacle_nor_a_wild_pose():
    system = gp_clf.System.parse(Z1.file(stops=False))
    controller, blocked = holding(system), START + 0.05 * np.eye(2 * N)[0]
    for step in range(1000):
        pushing = controller.step(step * PERIOD, blocked if step else START).command
    assert pushing[0] < -10
    wild = START + 9 * np.eye(2 * N)[1]
    assert controller.step(2, wild).outcome == "outside_envelope"
    command = controller.step(2.002, wild, age=1).command
    assert abs(command[0]) < 1e-9
    assert 0.99 < command[2] / gravity(blocked[:N])[2] < 2.01


def test_dither_under_a_rate_limit_does_not_pile_up():
    system = Z1.system(robot="max_effort_rate: 300")
    controller, excitation = gp_clf.Controller(system), system.excitation(START)
    controller.set_dither(excitation.dither)
    log = plants.run(ArmPlant(Z1, 0, START, payload=0.1), controller, PERIOD, 1, excitation.at)
    assert set(log.outcomes) == {"solved"}
    assert np.abs(np.diff(log.u, axis=0)).max() == pytest.approx(300 * PERIOD)
    assert np.abs(log.truth[:, :N] - [excitation.at(t)[0][:N] for t in log.t]).max() < 0.1
