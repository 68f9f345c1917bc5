"""The action controller/follow_joint_trajectory, from rclpy's client, on the simulated arm."""

import re

import numpy as np
import pytest
from action_msgs.msg import GoalStatus, GoalStatusArray
from action_msgs.srv import CancelGoal
from arm_client import JOINTS, ROTORS, Arm, quintic, trajectory
from builtin_interfaces.msg import Duration
from harness import seconds
from launch_file import share
from rclpy.qos import qos_profile_action_status_default
from std_srvs.srv import SetBool

pytest.importorskip("control_msgs")
from action_client import ACTION, Action, Follow
from control_msgs.msg import JointTolerance

SUCCEEDED, CANCELED = GoalStatus.STATUS_SUCCEEDED, GoalStatus.STATUS_CANCELED
ABORTED = GoalStatus.STATUS_ABORTED
WAIST = np.eye(6)[0]


def start(graph):
    """The controller, and clients of an arm that rests. It is on the simulator's clock, and so no
    stall is a fault."""
    robot = {"urdf": str(share("config/arm6.urdf")), "rotor_inertia": ROTORS}
    system = graph.patient("arm6", {"rate_hz": 250}, robot=robot)
    parameters = {"simulator": {"publish_clock": True}, "controller": {"use_sim_time": True}}
    programs = graph.launch(
        "simulation.launch.xml", ["trainer"], parameters, system=system, dither=0
    )
    arm, action = Arm(graph), Action(graph)
    arm.wait(0.5)
    return programs["controller"], arm, action


def test_goals_succeed_with_feedback_and_are_rejected_or_aborted_with_the_reason(graph):
    controller, arm, action = start(graph)
    home = arm.pose()
    away = home + np.array([0.4, 0.3, -0.3, 0.2, 0.1, -0.5])
    assert action.run(trajectory((0.3, home))).status == SUCCEEDED
    action.feedback.clear()
    reply = action.run(
        trajectory((1, away)), goal_tolerance=[JointTolerance(name="bend", position=0.01)]
    )
    assert (reply.status, reply.result.error_code) == (SUCCEEDED, 0)
    assert arm.pose() == pytest.approx(away, abs=0.02)
    assert len(action.feedback) >= 5
    for each in action.feedback:
        wanted = home + quintic(seconds(each.desired.time_from_start)) * (away - home)
        assert each.joint_names == JOINTS and list(each.desired.positions) == pytest.approx(wanted)
        error = np.subtract(each.desired.positions, each.actual.positions)
        assert list(each.error.positions) == pytest.approx(error) and np.abs(error).max() < 0.2

    back = trajectory((1, home))
    for message, fields, cause in [
        (trajectory(), {}, "it has no points"),
        (trajectory((1, home[1:]), names=JOINTS[1:]), {}, "must have `waist` once"),
        (back, {"path_tolerance": [JointTolerance(name="kn\u00e9e")]}, "no joint `kn\u00e9e`"),
        (back, {"goal_tolerance": [JointTolerance(name="roll", position=-2.0)]}, "one is -2"),
    ]:
        assert not action.send(message, **fields).accepted
        assert cause in controller.output()
    assert arm.pose() == pytest.approx(away, abs=0.02)

    tight = [JointTolerance(name="elbow", position=1e-9)]
    reply = action.run(back, path_tolerance=tight)
    assert (reply.status, reply.result.error_code) == (ABORTED, -4)
    off = re.match("`elbow_position` was off by (.*),", reply.result.error_string)
    assert abs(float(off[1])) >= 1e-9
    assert arm.pose() == pytest.approx(away, abs=0.05)
    reply = action.run(back, goal_tolerance=tight, goal_time_tolerance=Duration(nanosec=10**8))
    assert (reply.status, reply.result.error_code) == (ABORTED, -5)


def test_each_way_that_a_goal_ends_reaches_its_client(graph):
    controller, arm, action = start(graph)
    states = []
    graph.client.create_subscription(
        GoalStatusArray,
        f"{ACTION}/_action/status",
        states.append,
        qos_profile_action_status_default,
    )

    def move(direction):
        """Returns a goal that would take a minute, once the arm moves."""
        home = arm.pose()
        message = trajectory((60, home + 2 * direction * WAIST))
        del message.points[0].velocities[:], message.points[0].accelerations[:]
        goal = action.send(message)
        graph.until(lambda: goal.status == GoalStatus.STATUS_EXECUTING, "the client to know")
        graph.next(arm.statuses, lambda status: direction * (status.state[0] - home[0]) > 0.005)
        return goal

    def cancel(goal=None):
        request = CancelGoal.Request()
        request.goal_info.goal_id = goal.goal_id if goal else request.goal_info.goal_id
        return graph.call(CancelGoal, f"{ACTION}/_action/cancel_goal", goal_info=request.goal_info)

    first, second = move(1), move(-1)
    reply = action.result(first)
    assert (reply.status, reply.result.error_code) == (ABORTED, -1)
    assert cancel(first).return_code == CancelGoal.Response.ERROR_GOAL_TERMINATED
    assert [each.goal_id for each in cancel(second).goals_canceling] == [second.goal_id]
    assert action.result(second).status == CANCELED
    there = arm.pose()
    arm.wait(0.5)
    assert arm.pose() == pytest.approx(there, abs=0.005)

    third = move(1)
    assert len(cancel().goals_canceling) == 1 and action.result(third).status == CANCELED
    fourth = move(-1)
    graph.call(SetBool, "controller/enable", data=False)
    assert "control stopped (disabled)" in action.result(fourth).result.error_string
    assert not action.send(trajectory((1, there))).accepted
    graph.call(SetBool, "controller/enable", data=True)
    ends = [ABORTED, CANCELED, CANCELED, ABORTED]
    graph.until(lambda: states and [s.status for s in states[-1].status_list] == ends, "the states")

    unknown = graph.call(Follow.Impl.GetResultService, f"{ACTION}/_action/get_result")
    assert (unknown.status, unknown.result.error_string) == (GoalStatus.STATUS_UNKNOWN, "")

    last = move(1).get_result_async()
    # A goal that is rejected comes back only after that request has arrived.
    assert not action.send(trajectory()).accepted
    assert controller.stop() == 0
    graph.until(last.done, "the result from a node that stops")
    assert last.result().status == ABORTED
