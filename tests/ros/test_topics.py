"""States in, and commands and samples out, in each kind of message."""

import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from fake_robot import FakeRobot, clf_qp, clf_terms, label_errors
from geometry_msgs.msg import Twist, TwistStamped
from gp_clf.msg import Sample, Status
from harness import seconds
from launch_file import share
from nav_msgs.msg import Odometry
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64, Float64MultiArray


@pytest.mark.parametrize("reliable", [True, False])
def test_joints_are_matched_by_name_and_unused_fields_are_ignored(graph, reliable):
    graph.node("controller")
    robot = FakeRobot(graph, reliable=reliable)
    nan = math.nan
    for theta, names in [(0.1, "pivot a b"), (0.2, "a b pivot"), (-0.3, "b pivot a")]:
        row = lambda value, names=names: [value if n == "pivot" else nan for n in names.split()]  # noqa: E731
        robot.joints = JointState(
            name=names.split(), position=row(theta), velocity=row(0.5), effort=[nan] * 3
        )
        robot.until_command(clf_qp(theta, 0.5))

    status = graph.next(robot.statuses, lambda status: not status.fault and status.state[0] == -0.3)
    assert status.v == pytest.approx(clf_terms(-0.3, 0.5)[0])
    assert (status.law, status.model_id, status.mu, status.sigma) == ("nominal", "", 0, 0)
    assert status.certificate == Status.CERTIFICATE_NONE
    assert 0 < status.solve_time < 1


def test_a_continuous_joint_is_wrapped_in_the_command_and_in_the_samples(graph):
    graph.node("controller")
    robot = FakeRobot(graph, theta=0.3 + 4 * math.pi)
    robot.until_command(clf_qp(0.3, -0.2))

    def crosses(sample):
        return sample.state[0] * sample.next_state[0] < 0

    def flip():
        robot.hold(-math.copysign(math.pi - 0.001, robot.joints.position[0]), 0.0)

    graph.every(0.05, flip)
    graph.next(robot.statuses, lambda s: s.state and abs(abs(s.state[0]) - math.pi) < 0.01)
    graph.take(robot.samples, 3)
    sample = graph.next(robot.samples, crosses)
    assert abs(sample.x[0]) == pytest.approx(math.pi)
    theta, moved = sample.x[0], math.copysign(0.002, sample.state[0])
    change = clf_terms(theta + moved / 2, 0)[0] - clf_terms(theta - moved / 2, 0)[0]
    _, drift, gain = clf_terms(theta, 0)
    interval = (sample.next_time - sample.time) / 1e9
    assert sample.z == pytest.approx(change / interval - drift - gain * sample.input[0])


def test_the_state_comes_from_topics_at_different_rates_with_scale_and_offset(graph):
    state = {
        "theta": {"topic": "odom", "type": "Odometry", "field": "yaw", "offset": -1},
        "omega": {"topic": "imu", "type": "Imu", "field": "angular_velocity.y", "scale": -2},
    }
    graph.node("controller", system=graph.system(ros={"state": state}))
    commands = graph.listen(Float64MultiArray, "command")
    statuses, samples = graph.listen(Status, "status"), graph.listen(Sample, "samples")
    odometry, imu = Odometry(), Imu()
    turn = odometry.pose.pose.orientation
    turn.z, turn.w = math.sin(1.3 / 2), math.cos(1.3 / 2)
    imu.angular_velocity.y = 0.1
    imu.linear_acceleration.x = math.nan

    def repeat(message, topic, period):
        publisher, stamps = graph.publisher(type(message), topic, reliable=False), []

        def publish():
            now = graph.client.get_clock().now()
            message.header.stamp = now.to_msg()
            stamps.append(now.nanoseconds)
            publisher.publish(message)

        return graph.every(period, publish), stamps

    repeat(imu, "imu", 0.005)
    graph.next(statuses, lambda status: "no `theta` yet from odom" in status.reason)
    slow, stamps = repeat(odometry, "odom", 0.04)
    graph.next(commands, lambda command: command.data[0] == clf_qp(0.3, -0.2))
    # Samples run from one message of the slow topic to the next, whatever the control rate.
    assert np.mean([sample.time in stamps for sample in graph.take(samples, 20)]) > 0.7
    assert len(samples) < len(stamps)
    slow.cancel()
    graph.next(statuses, lambda status: "no new `theta` from odom" in status.reason)


ARRAY_STATE = {"theta": {"topic": "x", "index": 2}, "omega": {"topic": "x", "index": 0}}
COMMANDS = [
    (Float64MultiArray, {}, lambda message: message.data[0]),
    (Float64, {}, lambda message: message.data),
    (Twist, {"fields": ["angular.z"]}, lambda message: message.angular.z),
    (TwistStamped, {"fields": ["linear.y"]}, lambda message: message.twist.linear.y),
    (JointState, {"joints": ["pivot"], "scale": -0.5}, lambda message: -0.5 * message.effort[0]),
]


@pytest.mark.parametrize(
    ("kind", "extra", "value"), COMMANDS, ids=[c[0].__name__ for c in COMMANDS]
)
def test_each_command_type_from_an_array_state(graph, kind, extra, value):
    command = {"topic": "drive", "type": kind.__name__, **extra}
    graph.node("controller", system=graph.system(ros={"state": ARRAY_STATE, "command": command}))
    commands = graph.listen(kind, "drive", reliable=kind is not Float64)
    states = graph.publisher(Float64MultiArray, "x")
    graph.every(0.005, lambda: states.publish(Float64MultiArray(data=[-0.2, math.nan, 0.3])))
    message = graph.next(commands, lambda message: value(message) == clf_qp(0.3, -0.2))
    if kind is TwistStamped:
        now = graph.client.get_clock().now().to_msg()
        assert seconds(message.header.stamp) == pytest.approx(seconds(now), abs=30)


def test_the_simulator_closes_the_loop_through_other_message_types(graph):
    state = {
        "theta": {"topic": "x", "index": 1, "scale": 0.5, "offset": 2},
        "omega": {"topic": "imu", "type": "Imu", "field": "angular_velocity.z"},
    }
    command = {"topic": "cmd_vel", "type": "TwistStamped", "fields": ["angular.z"]}
    system = graph.system(ros={"state": state, "command": command})
    arrays, imus = graph.listen(Float64MultiArray, "x"), graph.listen(Imu, "imu")
    graph.node("simulator", system=system)
    graph.next(imus)
    arguments = {"system": system, "law": "plant", "dither": 0}
    graph.launch("simulation.launch.xml", ["simulator", "trainer"], **arguments)
    graph.next(imus, lambda imu: imu.angular_velocity.z < -0.1, "the pendulum to rise")
    graph.next(arrays, lambda array: abs(0.5 * array.data[1] + 2) < 0.01, "the goal")


def test_the_bicycle_runs_on_the_clock_of_a_simulator_that_missed_the_first_command(graph):
    statuses = graph.listen(Status, "status")
    odometry, health = graph.listen(Odometry, "odom"), graph.listen(DiagnosticArray, "/diagnostics")
    system = share("config/bicycle.yaml")
    graph.node("controller", system=system, law="plant", use_sim_time=True)
    # The time at which the simulator waits for a command.
    clock, start = graph.publisher(Clock, "/clock"), Clock(clock=Time(nanoseconds=1).to_msg())
    ticking = graph.every(0.02, lambda: clock.publish(start))
    graph.next(health, lambda array: "no_state" in array.status[0].message)
    ticking.cancel()
    graph.node("simulator", system=system, publish_clock=True)

    def converged(message):
        return (
            abs(message.twist.twist.linear.x - 5) < 0.5 and abs(message.pose.pose.position.y) < 0.5
        )

    start = graph.next(statuses, lambda status: status.state, "the first state")
    assert abs(start.state[2] - 5) >= 0.5 or abs(start.state[1]) >= 0.5
    graph.next(odometry, converged)


def test_the_pendulum_sags_and_its_samples_measure_the_error_of_the_model(graph):
    samples = graph.listen(Sample, "samples")
    graph.launch("simulation.launch.xml", without=["trainer"])
    graph.next(samples, lambda sample: sample.time > 1.5e9 and abs(sample.x[0]) > 0.6, "the sag")
    recent = graph.take(samples, 200)
    assert {(sample.format_version, sample.layout) for sample in recent} == {
        (1, "theta,omega;torque")
    }
    # It rests at 0.82 rad. The dither carries it far from there, and at times over the top.
    assert 0.25 < np.mean([abs(sample.x[0]) for sample in recent]) < 1.5
    assert np.std([sample.input[0] for sample in recent]) > 1
    # The median, since the transport's delay shifts the few samples in which the dither changes.
    assert np.median(label_errors(recent)) < 0.02


def test_two_namespaces_do_not_mix(graph):
    for namespace in "ab":
        graph.node("controller", namespace=namespace)
    a, b = FakeRobot(graph, "a", theta=0.3), FakeRobot(graph, "b", theta=-0.4)
    assert graph.set_parameter("a/controller", "decay_rate", 2).successful
    a.until_command(clf_qp(0.3, -0.2, decay_rate=2))
    b.until_command(clf_qp(-0.4, -0.2))
    a.silent = True
    a.until_status("stale_state")
    b.until_status("solved")
    assert all(command.data[0] in (0, clf_qp(-0.4, -0.2)) for command in b.commands)

    def names():
        return {array.status[0].name for array in a.diagnostics}

    graph.until(lambda: names() == {"/a/controller", "/b/controller"}, "a diagnostic from each")
