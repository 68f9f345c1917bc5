"""gp_clf/Controller through its C interface, and in a stand-in for the controller manager."""

import os
import subprocess

import numpy as np
import pytest
import yaml
from action_msgs.msg import GoalStatus
from arm_client import JOINTS, trajectory
from gp_clf.msg import Status
from gp_clf.srv import Retrain, SetGoal
from launch_file import share
from manager import HERE, LIBRARIES, Manager, build
from rcl_interfaces.srv import GetParameters
from std_srvs.srv import SetBool, Trigger

from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware

pytestmark = pytest.mark.skipif(
    "_ROS_WHEELS_BOOTSTRAP_COMPLETE" not in os.environ,
    reason="with a sourced ROS, the plugin is not built against the stand-in",
)

URDF = share("config/arm6.urdf")
# The forearm is level, and each link's mass acts at its distance from the elbow.
LEVEL = np.array([0, 0, np.pi / 2, 0, 0, 0, *[0] * 6])
ELBOW = -9.81 * (2 * 0.1 + 1 * 0.275 + 0.6 * 0.39 + 0.3 * 0.44)
WEIGHT = np.array([0, ELBOW, ELBOW, 0, -9.81 * (0.6 * 0.04 + 0.3 * 0.09), 0])


def near(values, tolerance=1e-6):
    return pytest.approx(list(values), abs=tolerance)


@pytest.fixture(scope="session")
def executable(tmp_path_factory):
    return build(tmp_path_factory.mktemp("manager"))


@pytest.fixture
def manager(graph, executable):
    """Whatever a test does, `update` may not allocate."""
    manager = Manager(graph, executable)
    yield manager
    assert manager.allocations == 0


def arm_file(graph, **sections):
    """It names neither a URDF nor a rate."""
    path = graph.folder / "arm.yaml"
    path.write_text(
        yaml.safe_dump({"version": 2, "name": "a", "clf": {"bandwidth": 20}} | sections)
    )
    return path


def geared(graph, manager):
    """Returns a UR5 with an unknown payload, under control, and the trainer's parameters."""
    plant, urdf = GearedArm(Hardware("ur5")), graph.folder / "ur5.urdf"
    urdf.write_text(plant.hardware.arm.bare())
    system = arm_file(graph)
    assert manager.configure(system, urdf=urdf)
    manager.activate(plant.weight() / plant.gains)
    return plant, {"system": system, "robot_description": urdf.read_text(), "update_rate": 500}


def test_a_c_program_balances_a_pendulum(graph):
    program, include = graph.folder / "program", HERE.parent.parent / "plugin/include"
    libraries = [f"-L{LIBRARIES}", "-lgp_clf_plugin", "-lm"]
    source = HERE / "plugin_from_c.c"
    subprocess.run(
        ["cc", "-std=c11", f"-I{include}", source, *libraries, "-o", program], check=True
    )
    said = yaml.safe_load(subprocess.check_output([program, share("config/pendulum.yaml")]))
    assert len(said.pop("cut")) == 7
    assert said == {
        "interfaces": ["pivot/position", "pivot/velocity", "pivot/effort"],
        "more": 0,
        "inactive": [0, 0],
        "well": 1,
        "angle": pytest.approx(0, abs=1e-3),
        "left": 0,
    }


def test_a_mistake_fails_configure_with_its_cause(graph, manager):
    pendulum = share("config/pendulum.yaml")
    imu = {"topic": "imu", "type": "Imu", "field": "pitch"}
    sensed = graph.system(ros={"state": {"theta": imu, "omega": imu | {"field": "roll"}}})
    slow = graph.system(controller={"decay_rate": -1})
    for system, more, words in [
        ("", {}, "no system file: give the parameter `system`"),
        (slow, {}, f"{slow}: controller.decay_rate"),
        (sensed, {}, f"{sensed}: ros.state.theta: needs `joint` and `field`"),
        (arm_file(graph, robot={}), {}, "robot: needs a `urdf`"),
        (pendulum, {"mirror": ["effort"]}, "parameter `mirror`: `effort` is neither"),
        (pendulum, {"persist": [True]}, "parameter `persist`: expected true or false, got a list"),
        (pendulum, {"dither": [1.0, 2.0]}, "parameter `dither`"),
        (pendulum, {"model": "absent.model"}, "absent.model"),
        (pendulum, {"rate": 0}, "give this controller the manager's `update_rate`"),
    ]:
        seen = len(manager.program.output())
        assert not manager.configure(system, **more)
        assert words in manager.program.output()[seen:]
        assert manager.ask("unload")
    assert manager.configure(pendulum)


@pytest.mark.parametrize("left", [[], [0] * 6, WEIGHT + np.array([0.5, -3, -2, 0.2, -0.4, 0.1])])
def test_it_goes_on_from_the_last_effort_or_else_from_the_weight(graph, manager, left):
    assert manager.configure(arm_file(graph), urdf=URDF)
    assert manager.names("commands") == [f"{joint}/effort" for joint in JOINTS]
    manager.activate(left)
    for _ in range(3):
        assert manager.update(LEVEL)
        assert manager.commands == near(left if any(left) else WEIGHT, 0.01)


def test_its_own_last_effort_is_no_load_after_others_have_moved_the_arm(graph, manager):
    assert manager.configure(arm_file(graph), urdf=URDF)
    for state, weight in [(LEVEL, WEIGHT), ([0] * 12, [0] * 6), (LEVEL, WEIGHT)]:
        manager.activate()
        for _ in range(20):
            assert manager.update(state)
            assert manager.commands == near(weight)
        assert manager.ask("deactivate")


@pytest.mark.parametrize("is_compensated", [False, True])
@pytest.mark.parametrize("end", ["deactivate", "shutdown", "held", "nan"])
def test_what_stays_behind_is_the_weight_without_feedback(graph, manager, end, is_compensated):
    system = arm_file(graph, robot={"gravity_compensated": is_compensated})
    weight = near(WEIGHT * (not is_compensated))
    assert manager.configure(system, urdf=URDF)
    manager.activate()
    assert manager.update(LEVEL)
    # The last state is controlled on until it is too old, and one that moved would build a load.
    if end != "held":
        assert manager.update(LEVEL + np.repeat([0, 0.1], 6)) and manager.commands != weight
    if end in ("held", "nan"):
        # The default `state_timeout` is 50 cycles.
        assert [manager.update([end] * 12) for _ in range(52)] == [True] * 50 + [False] * 2
        assert manager.commands == weight
        end = "deactivate"
    assert manager.ask(end)
    assert manager.commands == weight


def test_an_arm_whose_pose_is_unknown_gets_no_command_and_is_given_up(graph, manager):
    assert manager.configure(arm_file(graph), urdf=URDF)
    for state in (["nan"] * 12, [0, 100, *[0] * 10]):
        manager.activate([1] * 6)
        assert [manager.update(state) for _ in range(52)] == [True] * 51 + [False]
        assert manager.ask("deactivate") and manager.commands == near([1] * 6)


def test_drives_get_currents_and_the_measured_motion(graph, manager):
    system = arm_file(graph, ros={"command": {"scale": 2, "joints": JOINTS}})
    kinds = ["current", "position", "velocity"]
    assert manager.configure(system, urdf=URDF, command_interface=kinds[0], mirror=kinds[1:])
    names = [f"{joint}/{kind}" for kind in kinds for joint in JOINTS]
    assert (manager.names("commands"), manager.names("states")) == (names, names[6:])
    manager.activate(WEIGHT / 2)
    assert manager.update(LEVEL) and manager.commands == near([*WEIGHT / 2, *LEVEL])
    moving = LEVEL + 0.001
    assert manager.update(moving) and manager.commands[6:] == near(moving)
    assert manager.ask("deactivate") and manager.commands[6:] == near([*moving[:6], *[0] * 6])


def test_equations_get_the_nodes_services_under_the_controllers_name(graph, manager):
    statuses = graph.listen(Status, "/left/status")
    state = {"theta": {"topic": "a", "joint": "pivot", "field": "position", "offset": 0.25}}
    system = graph.system("pendulum_goals", version=2, ros={"state": state})
    assert manager.configure(system, "/left", 200, type="gp_clf/Controller", unknown=1)
    assert manager.names("states") == ["pivot/position"]
    assert "`unknown`" in manager.program.output() and "`type`" not in manager.program.output()

    # No cycle runs yet.
    rate = graph.call(GetParameters, "/left/get_parameters", names=["update_rate"]).values[0]
    assert rate.double_value == 200
    assert not graph.set_parameter("/left", "decay_rate", -1.0).successful
    assert graph.call(SetGoal, "/left/controller/set_goal", names=["theta"], values=[0.25]).success

    manager.activate()
    graph.every(0.002, lambda: manager.update([0]) or pytest.fail("an error"))
    assert graph.next(statuses, lambda status: not status.fault).state[0] == 0.25
    assert manager.commands == near([-9.81 * np.sin(0.25)], 1e-3)
    # A fault is no error.
    assert graph.call(SetBool, "/left/controller/enable", data=False).success
    graph.next(statuses, lambda status: status.outcome == "disabled")


def test_a_geared_arm_learns_and_outlives_its_trainer(graph, manager):
    from action_client import Action

    plant, parameters = geared(graph, manager)
    trainer, statuses = graph.node("trainer", **parameters), graph.listen(Status, "status")
    names = [name.removesuffix("/effort") for name in manager.names("commands")]
    home = plant.state[:6]
    manager.keep_running(plant)
    action = Action(graph)
    # Discovery is over once a goal has made the round trip.
    assert not action.send(trajectory()).accepted
    there_and_back = trajectory((1.5, home + 0.4), (3, home), names=names)

    def error():
        action.feedback.clear()
        assert action.run(there_and_back).status == GoalStatus.STATUS_SUCCEEDED
        errors = [
            it.error.positions for it in action.feedback if it.desired.time_from_start.sec < 3
        ]
        return np.sqrt(np.mean(np.square(errors)))

    before = error()
    assert graph.call(Trigger, "controller/excite", timeout=300).success
    reply = graph.call(Retrain, "retrain", timeout=300)
    assert reply.success, reply.message
    after = error()
    print(f"{1e3 * before:.2f} mrad before, and {1e3 * after:.2f} after")
    assert after < before / 5

    goal = action.send(there_and_back)
    trainer.kill()
    assert action.result(goal).status == GoalStatus.STATUS_SUCCEEDED
    assert not any(status.fault for status in statuses)


def test_a_deactivation_aborts_the_goal_and_the_arm_holds_afterwards(graph, manager):
    from action_client import Action

    plant, _ = geared(graph, manager)
    names = [name.removesuffix("/effort") for name in manager.names("commands")]
    running, action, home = manager.keep_running(plant), Action(graph), plant.state[:6]
    assert not action.send(trajectory()).accepted
    far = trajectory((1000, home + 0.5), names=names)
    goal = action.send(far)
    running.cancel()
    assert manager.ask("deactivate")
    assert action.result(goal).status == GoalStatus.STATUS_ABORTED
    assert not action.send(far).accepted

    # With no fallback, what was left carries it.
    plant.drive(manager.commands, 1)
    manager.activate()
    manager.run(plant, 500)
    assert plant.state[:6] == near(home, 0.02)


def test_loading_again_and_again_leaks_no_thread(graph, manager):
    counts = []
    for _ in range(20):
        assert manager.configure(arm_file(graph), urdf=URDF, use_sim_time=False)
        manager.activate()
        assert manager.update(LEVEL)
        assert manager.ask("deactivate") and manager.ask("cleanup") and manager.ask("unload")
        counts.append(manager.threads())
    # A thread that was joined may be listed for a moment more.
    graph.until(lambda: manager.threads() <= counts[0], "the threads to end")
    assert manager.exit() == 0
