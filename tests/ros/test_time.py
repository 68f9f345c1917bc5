"""States that are old, and controllers that are two."""

import signal

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from fake_robot import FakeRobot, SteppedRobot
from launch_file import node_command
from rclpy.duration import Duration
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

WARN = DiagnosticStatus.WARN


class SkewedRobot(SteppedRobot):
    """Its stamps are `skew` seconds ahead. With `echo`, a second sender repeats the past."""

    skew, echo = 0, False

    def send(self):
        self.stamp = Time(nanoseconds=self.time + self.skew * 10**9).to_msg()
        super().send()
        if self.echo:
            past = JointState(name=["pivot"], position=[0.2], velocity=[0.0])
            past.header.stamp = (Time.from_msg(self.stamp) - Duration(seconds=5)).to_msg()
            self.publisher.publish(past)

    def jump(self, skew, theta, seconds):
        """Returns the last status of so many seconds."""
        self.skew = skew
        self.hold(theta, 0.0)
        return self.run(seconds)[-1]


def start(graph, name="pendulum", **parameters):
    """A step a second and a timeout of ten, which no stall of a process reaches."""
    system = graph.system(name, controller={"rate_hz": 1, "state_timeout": 10})
    graph.node("controller", system=system, use_sim_time=True, **parameters)
    return SkewedRobot(graph, period=1)


def uses(status, theta):
    return not status.fault and status.state[0] == theta


def has_seen(robot, theta):
    return any(status.state[:1].tolist() == [theta] for status in robot.statuses)


@pytest.mark.parametrize(("name", "offset"), [("pendulum", 0), ("pendulum_goals", -500)])
def test_old_and_late_states_are_not_used_whatever_the_clocks_offset(graph, name, offset):
    robot = start(graph, name)
    assert uses(robot.jump(offset, 0.1, 70), 0.1)
    robot.echo = True
    assert all(uses(status, 0.1) for status in robot.run(30))
    robot.echo = False

    status = robot.jump(offset - 40, 0.3, 50)
    assert status.outcome == "stale_state" and "s late by its stamp" in status.reason
    assert all(status.fault for status in robot.run(30))
    assert not has_seen(robot, 0.3)
    assert graph.call(SetBool, "controller/enable", data=True).success
    assert uses(robot.run(3)[-1], 0.3)


def test_stamps_can_be_left_unchecked(graph):
    robot = start(graph, check_stamps=False)
    assert uses(robot.jump(-500, 0.1, 70), 0.1)
    assert uses(robot.jump(-540, 0.3, 3), 0.3)


def test_control_resumes_when_a_bag_loops_or_a_simulation_is_reset(graph):
    robot = start(graph)
    for first in (1_700_000_000, 1):
        for theta in (0.1, 0.2):
            assert uses(robot.jump(first - robot.time // 10**9, theta, 30), theta)
    assert robot.samples and all(0 < s.next_time - s.time <= 10e9 for s in robot.samples)


@pytest.mark.parametrize(("name", "stamped"), [("pendulum", False), ("pendulum_goals", True)])
def test_states_that_were_queued_during_a_stop_are_not_used(graph, name, stamped):
    state = {"theta": {"topic": "x", "index": 0}, "omega": {"topic": "x", "index": 1}}
    system = graph.system(name) if stamped else graph.system(name, ros={"state": state})
    controller = graph.node("controller", system=system)
    if stamped:
        robot = FakeRobot(graph)
    else:
        # Its joint states need somebody to listen.
        graph.client.create_subscription(JointState, "joint_states", lambda _: None, 1)
        robot, arrays = FakeRobot(graph), graph.publisher(Float64MultiArray, "x")

        def publish():
            if not robot.silent:
                arrays.publish(Float64MultiArray(data=[robot.joints.position[0], 0.0]))

        graph.every(0.005, publish)
    graph.next(robot.statuses, lambda status: uses(status, 0.3), "control")
    controller.pause()
    graph.during(0.05)
    robot.hold(0.7, 0.0)
    graph.during(0.2)
    robot.silent = True
    graph.during(0.3)
    controller.process.send_signal(signal.SIGCONT)
    robot.until_status("stale_state", "late by its stamp" if stamped else "was queued")
    robot.hold(0.1, 0.0)
    robot.silent = False
    graph.next(robot.statuses, lambda status: uses(status, 0.1), "control")
    assert not has_seen(robot, 0.7)


def test_a_second_controller_is_refused_and_another_publisher_is_named(graph):
    parameters = {"system": graph.system()}
    first = graph.start("first", node_command("controller", parameters, "/", {"command": "drive"}))
    robot = FakeRobot(graph)
    robot.until_status("solved")
    second = graph.node("controller")
    assert second.wait() == 2 and "another controller is using it" in second.output()
    assert not robot.commands and "another publisher" not in first.output()

    rival = graph.client.create_publisher(Float64MultiArray, "drive", 1)
    robot.until_diagnostic(WARN, "another publisher is on /drive: /test")
    graph.until(lambda: "another publisher is on /drive: /test" in first.output(), "the log")
    graph.client.destroy_publisher(rival)
    graph.next(robot.diagnostics, lambda array: "publisher" not in array.status[0].message)
