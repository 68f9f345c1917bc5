"""An arm from its URDF: holding, the safe command, trajectories, and the whole job in Gazebo."""

import numpy as np
import pytest
from arm_client import JOINTS, ROTORS, Arm, trajectory
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from gp_clf.msg import Guidance, Status
from gp_clf.srv import Retrain, SetGoal
from harness import needs_gazebo
from launch_file import share
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool, Trigger

G = 9.81


def height(pose):
    """The tool's, from the URDF's lengths."""
    _, shoulder, elbow, twist, bend = pose[:5]
    slope = shoulder + elbow
    hand = np.cos(slope) * np.cos(bend) - np.sin(slope) * np.cos(twist) * np.sin(bend)
    return 0.24 + 0.4 * np.cos(shoulder) + 0.35 * np.cos(slope) + 0.18 * hand


def test_nothing_is_sent_before_a_state_and_then_the_weight_is_carried(graph):
    commands = graph.listen(Float64MultiArray, "command")
    statuses = graph.listen(Status, "status")
    node = graph.launch("robot.launch.xml", system=share("config/arm6.yaml"), trainer=False)
    states = graph.publisher(JointState, "joint_states")
    graph.until(lambda: graph.client.count_publishers("command"), "the command topic")
    assert graph.call(SetBool, "controller/enable", data=True).success
    assert {status.outcome for status in graph.take(statuses, 50)} >= {"no_state"}
    reply = graph.call(Trigger, "controller/excite")
    assert not reply.success and "not under control (no_state)" in reply.message
    assert not commands

    # The forearm is level, and each link's mass acts at its distance from the elbow.
    level = JointState(name=JOINTS, position=[0, 0, np.pi / 2, 0, 0, 0], velocity=[0] * 6)
    elbow = -G * (2 * 0.1 + 1 * 0.275 + 0.6 * 0.39 + 0.3 * 0.44)
    weight = pytest.approx([0, elbow, elbow, 0, -G * (0.6 * 0.04 + 0.3 * 0.09), 0], abs=1e-6)
    sending = graph.every(0.005, lambda: states.publish(level))
    graph.next(statuses, lambda status: not status.fault, "control")
    # It is far from the system file's goal, and is not drawn there.
    assert all(list(command.data) == weight for command in graph.take(commands, 100))
    sending.cancel()
    graph.next(statuses, lambda status: status.outcome == "stale_state", "a stale state")
    assert all(list(command.data) == weight for command in graph.take(commands, 20))
    assert node["controller"].stop() == 0
    graph.catch_up()
    assert all(list(command.data) == weight for command in commands[-10:])


def test_a_clock_that_waits_for_a_command_gets_one_after_the_first_state(graph):
    commands = graph.listen(Float64MultiArray, "command")
    health = graph.listen(DiagnosticArray, "/diagnostics")
    graph.node("controller", system=share("config/arm6.yaml"), use_sim_time=True)
    clock, states = graph.publisher(Clock, "/clock"), graph.publisher(JointState, "joint_states")
    graph.every(0.02, lambda: clock.publish(Clock(clock=Time(nanosec=1))))
    graph.next(health, lambda array: "no_state" in array.status[0].message, "a step")
    upright = JointState(name=JOINTS, position=[0] * 6, velocity=[0] * 6)
    graph.every(0.02, lambda: states.publish(upright))
    assert list(graph.next(commands).data) == pytest.approx([0] * 6)


def test_excite_needs_a_urdf(graph):
    graph.node("controller")
    reply = graph.call(Trigger, "controller/excite")
    assert not reply.success and "needs a robot from a URDF" in reply.message


def test_trajectories_are_followed_refused_replaced_and_aborted(graph):
    start = np.array([0.5, -0.3, 0.9, 0.2, -0.4, 0])
    initial = {
        f"{joint}_position": float(value) for joint, value in zip(JOINTS, start, strict=True)
    }
    robot = {"urdf": str(share("config/arm6.urdf")), "rotor_inertia": ROTORS}
    graph.launch(
        "simulation.launch.xml",
        without=["trainer"],
        system=graph.patient(
            "arm6", {"rate_hz": 250}, robot=robot, simulation={"initial_state": initial}
        ),
        dither=0,
        parameters={
            "simulator": {"publish_clock": True, "command_timeout": 1000},
            "controller": {"use_sim_time": True, "constraints.roll.trajectory": 0.1},
        },
    )
    arm, diagnostics = Arm(graph), graph.listen(DiagnosticArray, "/diagnostics")
    guidance = graph.listen(Guidance, "controller/guidance")
    push = graph.publisher(Float64MultiArray, "push")

    def until_complaint(text):
        graph.next(diagnostics, lambda array: text in array.status[0].message, text)

    def until_at(pose):
        near = lambda status: np.abs(np.array(status.state[:6]) - pose).max() < 0.01  # noqa: E731
        graph.next(arm.statuses, near, f"the pose {pose}")

    def until_rest():
        graph.next(guidance, lambda each: np.abs(each.reference[6:]).max() < 1e-4, "rest")
        # That is so a step or two before a trajectory's end.
        arm.wait(0.02)

    # It holds where it started, with 2 kg that it does not know.
    arm.wait(1)
    until_at(start)
    for message, cause in [
        (trajectory((1, start), names=["knee", *JOINTS[1:]]), "no joint `knee`"),
        (trajectory((1, start + np.nan)), "points[0].positions holds NaN"),
        (trajectory((0, start + 0.5)), "`waist_position` would jump"),
    ]:
        arm.trajectories.publish(message)
        until_complaint(cause)
    assert arm.pose() == pytest.approx(start, abs=0.01)

    away = start + np.array([0.4, 0.3, -0.3, 0.2, 0.1, -0.5])
    arm.trajectories.publish(trajectory((30, start - 1)))
    arm.trajectories.publish(trajectory((1, away)))
    until_at(away)

    # A goal ends the excitation, and its caller hears why.
    until_rest()
    exciting = graph.call_async(Trigger, "controller/excite")
    graph.next(guidance, lambda each: abs(each.reference[0] - away[0]) > 0.02, "the excitation")
    assert "is moving" in graph.call(Trigger, "controller/excite").message
    assert graph.call(SetGoal, "controller/set_goal", names=["roll_position"], values=[0.0]).success
    graph.until(exciting.done, "the excitation's end")
    assert not exciting.result().success and "newer command" in exciting.result().message
    away[5] = 0
    until_at(away)
    until_rest()

    arm.trajectories.publish(trajectory((30, away + np.array([1, 0, 0, 0, 0, 0]))))
    pushing = graph.every(0.02, lambda: push.publish(Float64MultiArray(data=[0, 0, 0, 0, 0, 4.5])))
    until_complaint("beyond its path tolerance of 0.1")
    pushing.cancel()
    # The joint swings back until the integrator has let go of the push.
    arm.wait(1.5)

    def has_let_go(status):
        error = status.state[5] - guidance[-1].goal[5]
        return abs(status.command[5]) < 1 and abs(error) < 0.01 and abs(status.state[11]) < 0.05

    graph.next(arm.statuses, has_let_go, "the push's end")
    until_rest()
    assert guidance[-1].goal[0] < away[0] + 0.1

    arm.trajectories.publish(trajectory((4, start)))
    graph.next(guidance, lambda each: each.reference[6] < -0.1, "the way back")
    graph.call(SetBool, "controller/enable", data=False)
    graph.call(SetBool, "controller/enable", data=True)
    there = arm.pose()
    arm.wait(1)
    assert arm.pose() == pytest.approx(there, abs=0.05) and there[0] > start[0] + 0.1


def simulated(graph, **simulation):
    """The controller, and a client of an arm that is on the simulator's clock."""
    robot = {"urdf": str(share("config/arm6.urdf")), "rotor_inertia": ROTORS}
    system = graph.patient("arm6", {"rate_hz": 250}, robot=robot, simulation=simulation)
    parameters = {
        "simulator": {"publish_clock": True, "command_timeout": 1000},
        "controller": {"use_sim_time": True},
    }
    programs = graph.launch(
        "simulation.launch.xml", ["trainer"], parameters, system=system, dither=0
    )
    arm = Arm(graph)
    arm.wait(0.5)
    return programs["controller"], arm


def test_a_push_is_a_protective_stop_until_enable(graph):
    _, arm = simulated(graph)
    push = graph.publisher(Float64MultiArray, "push")
    pushing = graph.every(0.02, lambda: push.publish(Float64MultiArray(data=[50, 0, 0, 0, 0, 0])))
    stop = graph.next(arm.statuses, lambda status: status.fault, "a stop")
    pushing.cancel()
    assert stop.outcome == "protective_stop"
    assert "`waist_effort` met" in stop.reason and "controller/enable" in stop.reason
    assert all(status.fault for status in arm.wait(2))
    graph.call(SetBool, "controller/enable", data=True)
    assert not arm.wait(0.5)[-1].fault


def test_a_window_is_followed_an_empty_trajectory_stops_and_refusals_are_throttled(graph):
    controller, arm = simulated(graph)
    home = arm.pose()
    window = trajectory((20, home + 2 * np.eye(6)[0]))
    window.points[0].velocities[-1] = 0.2
    del window.points[0].accelerations[:]
    arm.trajectories.publish(window)
    graph.next(arm.statuses, lambda status: status.state[0] > home[0] + 0.01, "a move")
    arm.trajectories.publish(trajectory())
    assert abs(arm.wait(1.5)[-1].state[6]) < 0.01 and arm.pose()[0] < home[0] + 0.1

    diagnostics = graph.listen(DiagnosticArray, "/diagnostics")
    for name in range(40):
        arm.trajectories.publish(trajectory((1, home), names=[f"j{name}", *JOINTS[1:]]))
        arm.wait(0.01)
    graph.next(diagnostics, lambda array: "`j39`" in array.status[0].message, "the last refusal")
    assert 20 <= controller.output().count("refusing a trajectory") < 40


def test_at_its_end_the_node_brings_a_moving_arm_to_rest(graph):
    controller, arm = simulated(graph)
    arm.trajectories.publish(trajectory((3, arm.pose() + 2 * np.eye(6)[0])))
    graph.next(arm.statuses, lambda status: status.state[6] > 0.3, "a move")
    assert controller.stop() == 0
    graph.catch_up()
    braking = [status.state[6] for status in arm.statuses if "stopping" in status.reason]
    assert braking[0] > 0.2 and abs(braking[-1]) < 0.03


@needs_gazebo
def test_in_gazebo_excite_and_retrain_cut_the_error_fivefold_and_a_table_holds(graph):
    robot, table = {"urdf": str(share("config/arm6.urdf"))}, 0.1
    barrier = f"z(tool) >= {table}"
    system = graph.patient("arm6_gazebo", robot=robot, barriers=[barrier])
    graph.launch("arm6_gazebo.launch.xml", system=system)
    arm, push = Arm(graph), graph.publisher(Float64MultiArray, "push")
    home = np.array([0, 0.4, 1.2, 0, 0.8, 0])
    away = home + np.array([0.8, -0.6, -0.5, 0.7, -0.6, 0.9])
    arm.wait(1.5)
    assert arm.pose() == pytest.approx(home, abs=0.01)
    before = arm.error_on(home, away, 1.2)

    arm.wait(0.1)
    reply = graph.call(Trigger, "controller/excite", timeout=300)
    assert reply.success, reply.message
    reply = graph.call(Retrain, "retrain", timeout=300)
    assert reply.success, reply.message
    first = len(arm.statuses)
    after = arm.error_on(home, away, 1.2)
    print(f"{reply.message}\nthe RMS error falls from {before:.5f} to {after:.5f} rad")
    assert after < before / 5
    assert not any(status.alarm for status in arm.statuses[first:])

    down = np.array([0, 1.2, 1.2, 0, 0.6, 0])
    assert height(down) < table - 0.1
    guidance = graph.listen(Guidance, "controller/guidance")
    arm.trajectories.publish(trajectory((1, down), (1.7, down), (2.7, home)))
    lowest = min(height(status.state) for status in arm.wait(3.2))
    print(f"the tool stops {1e3 * (lowest - table):.1f} mm above the table")
    assert 0 < lowest - table < 0.01
    assert any(each.barrier == barrier and 0 < each.margin < 0.01 for each in guidance)
    assert not any(status.alarm or status.fault for status in arm.statuses[first:])

    # A steady load that the model has not seen.
    graph.every(0.02, lambda: push.publish(Float64MultiArray(data=[0, 8, 4, 0, 0, 0])))
    graph.next(arm.statuses, lambda status: status.alarm, "the alarm")
