"""A robot whose topics give positions only."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from fake_robot import FakeRobot
from harness import needs_gazebo, seconds
from learner import Learner, gp_clf, set_goal
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import JointState

ENCODER = {"state": {"theta": {"topic": "joint_states", "joint": "pivot", "field": "position"}}}


def test_the_estimate_is_a_lagged_velocity_and_starts_anew_after_a_gap(graph):
    # A stall of the test must not be the gap.
    settings = {"velocity_bandwidth": 20, "state_timeout": 1}
    system = graph.system("pendulum_goals", ros=ENCODER, controller=settings)
    graph.node("controller", system=system)
    robot = FakeRobot(graph)
    robot.silent = True
    time, rng = 0.0, np.random.default_rng(0)

    def turn():
        nonlocal time
        time += rng.uniform(0.001, 0.005)
        angle = math.remainder(6 * time + math.sin(10 * time), math.tau)
        message = JointState(name=["pivot"], position=[angle])
        message.header.stamp = Time(sec=int(time), nanosec=int(time % 1 * 1e9))
        robot.publisher.publish(message)

    turning = graph.every(0.004, turn)
    first = graph.next(robot.samples).time
    # The start is forgotten after 0.6 s, and a turn takes about a second.
    graph.next(robot.samples, lambda sample: sample.time > first + 2.1e9, "more than a turn")
    samples = [sample for sample in robot.samples if sample.time > first + 0.6e9]
    times = np.array([sample.time / 1e9 for sample in samples])
    expected = 6 + 10 * np.cos(10 * times - math.atan(0.5)) / math.hypot(1, 0.5)
    assert np.ptp([sample.state[0] for sample in samples]) > 6
    assert np.quantile(np.abs([s.state[1] for s in samples] - expected), 0.9) < 0.01

    turning.cancel()
    robot.until_status("stale_state", "from joint_states")
    robot.joints, robot.silent = JointState(name=["pivot"], position=[0.3]), False
    assert list(robot.until_status("solved").state) == [0.3, 0]


def test_a_pendulum_with_an_encoder_alone_learns_and_holds_its_goals(graph, tmp_path):
    count = math.tau / 4096
    system = graph.system(
        "pendulum_goals", ros=ENCODER, simulation={"resolution": {"theta": count}}
    )
    robot = Learner(graph, name="pendulum_goals", simulated=True)
    states = graph.listen(JointState, "joint_states")
    # The dither must stand well above what the encoder's steps and uneven stamps add to a label.
    graph.launch("simulation.launch.xml", system=system, dither="15")
    robot.gather(8)
    reply = robot.learn()
    for theta in (0.0, 0.7):
        assert set_goal(graph, theta=theta).success
        robot.until_steady(lambda x, theta=theta: abs(x[0] - theta) < 0.02, f"{theta}", duration=2)
        held = graph.take(robot.statuses, 100)
        print(theta, max(abs(s.state[0] - theta) for s in held), np.std([s.command for s in held]))
    assert not any(status.alarm for status in robot.statuses)
    assert not any(state.velocity for state in states)

    bag = robot.bags()[0]
    with AnyReader([bag]) as reader:
        topic = [c for c in reader.connections if c.topic == "/joint_states"]
        written = [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages(topic)]
    assert len(written) > 500 and not any(len(message.velocity) for message in written)

    # Without its samples, the bag is replayed from the positions.
    raw = tmp_path / "raw.db3"
    raw.write_bytes(next(bag.glob("*.db3")).read_bytes())
    with closing(sqlite3.connect(raw)) as database, database:
        database.execute(
            "DELETE FROM messages WHERE topic_id IN (SELECT id FROM topics WHERE name = '/samples')"
        )
    [model] = gp_clf("evaluate", system, raw, "--model", reply.model_path)["models"]
    assert model["states"]["omega"]["rmse"] < 0.5 * model["states"]["omega"]["nominal_rmse"]


@needs_gazebo
def test_the_bridge_publishes_no_velocity_that_is_to_be_estimated(graph):
    states = graph.listen(JointState, "joint_states")
    system = graph.system("pendulum_goals", ros=ENCODER)
    robot = Learner(graph)
    graph.launch("pendulum_gazebo.launch.xml", without=["trainer"], goals="true", system=system)
    graph.next(states, lambda state: seconds(state.header.stamp) > 1, "a second of motion")
    robot.until(lambda status: not status.fault, "control")
    assert all(state.position and not state.velocity for state in states)


def test_format_1_estimates_only_when_it_is_told_to(graph):
    refused = graph.node("controller", system=graph.system(ros=ENCODER))
    assert refused.wait() == 2 and "`controller.velocity_bandwidth`" in refused.output()
    system = graph.system(ros=ENCODER, controller={"velocity_bandwidth": 50})
    graph.node("controller", system=system)
    assert FakeRobot(graph).until_status("solved").state == pytest.approx([0.3, 0])
