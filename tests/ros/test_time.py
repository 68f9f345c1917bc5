"""States that are old, and controllers that are two."""

import signal

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from fake_robot import FakeRobot
from launch_file import node_command, share
from rclpy.duration import Duration
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

WARN = DiagnosticStatus.WARN


class SkewedRobot(FakeRobot):
    """Its clock is `skew` seconds ahead."""

    skew = 0.0

    def publish(self):
        now = self.graph.client.get_clock().now().nanoseconds
        self.stamp = Time(nanoseconds=now + int(self.skew * 1e9)).to_msg()
        super().publish()

    def jump(self, skew, theta):
        self.skew = skew
        self.hold(theta, 0.0)

    def until_used(self, theta):
        self.graph.next(self.statuses, lambda s: not s.fault and s.state[0] == theta, f"{theta=}")

    def has_seen(self, theta):
        return any(status.state[:1].tolist() == [theta] for status in self.statuses)


@pytest.mark.parametrize(("name", "offset"), [("pendulum", 0), ("pendulum_goals", -500)])
def test_old_and_late_states_are_not_used_whatever_the_clocks_offset(graph, name, offset):
    graph.node("controller", system=graph.system(name))
    robot = SkewedRobot(graph)
    robot.jump(offset, 0.1)
    robot.until_used(0.1)
    graph.during(0.7)

    # A second sender repeats the past between the first one's messages.
    def echo():
        robot.publish()
        past = JointState(name=["pivot"], position=[0.2], velocity=[0.0])
        past.header.stamp = (Time.from_msg(robot.stamp) - Duration(seconds=0.05)).to_msg()
        robot.publisher.publish(past)

    echoing = graph.every(0.005, echo)
    graph.take(robot.statuses, 30)
    echoing.cancel()
    assert not robot.has_seen(0.2)

    robot.jump(offset - 0.4, 0.3)
    robot.until_status("stale_state", "s late by its stamp")
    assert all(status.fault for status in graph.take(robot.statuses, 30))
    assert not robot.has_seen(0.3)
    assert graph.call(SetBool, "controller/enable", data=True).success
    robot.until_used(0.3)


def test_stamps_can_be_left_unchecked(graph):
    graph.node("controller", check_stamps=False)
    robot = SkewedRobot(graph)
    robot.jump(-500, 0.1)
    robot.until_used(0.1)
    graph.during(0.7)
    robot.jump(-500.4, 0.3)
    robot.until_used(0.3)


def test_control_resumes_when_a_bag_loops_or_a_simulation_is_reset(graph):
    graph.node("controller")
    robot = SkewedRobot(graph)
    robot.silent = True
    for start in (1_700_000_000, 1):
        for theta in (0.1, 0.2):
            robot.jump(start - graph.client.get_clock().now().nanoseconds / 1e9, theta)
            robot.silent = False
            robot.until_used(theta)
            graph.during(0.3)
    assert all(0 < sample.next_time - sample.time <= 0.1e9 for sample in robot.samples)


@pytest.mark.parametrize(("name", "stamped"), [("pendulum", False), ("pendulum_goals", True)])
def test_states_that_were_queued_during_a_stop_are_not_used(graph, name, stamped):
    state = {"theta": {"topic": "x", "index": 0}, "omega": {"topic": "x", "index": 1}}
    system = graph.system(name) if stamped else graph.system(name, ros={"state": state})
    controller = graph.node("controller", system=system)
    if stamped:
        robot = SkewedRobot(graph)
    else:
        # Its joint states need somebody to listen.
        graph.client.create_subscription(JointState, "joint_states", lambda _: None, 1)
        robot, arrays = SkewedRobot(graph), graph.publisher(Float64MultiArray, "x")

        def publish():
            if not robot.silent:
                arrays.publish(Float64MultiArray(data=[robot.joints.position[0], 0.0]))

        graph.every(0.005, publish)
    robot.until_used(0.3)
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
    robot.until_used(0.1)
    assert not robot.has_seen(0.7)


def test_a_second_controller_is_refused_and_another_publisher_is_named(graph):
    parameters = {"system": share("config/pendulum.yaml")}
    first = graph.start("first", node_command("controller", parameters, "/", {"command": "drive"}))
    robot = FakeRobot(graph)
    robot.until_status("solved")
    second = graph.node("controller")
    assert second.wait() == 2 and "another controller is using it" in second.output()
    assert not robot.commands and "another publisher" not in first.output()

    rival = graph.client.create_publisher(Float64MultiArray, "drive", 1)
    robot.until_diagnostic(WARN, "another publisher is on /drive: /test")
    assert "another publisher is on /drive: /test" in first.output()
    graph.client.destroy_publisher(rival)
    graph.next(robot.diagnostics, lambda array: "publisher" not in array.status[0].message)
