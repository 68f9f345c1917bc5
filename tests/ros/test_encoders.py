"""A robot whose topics give positions only."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from fake_robot import FakeRobot, SteppedRobot
from harness import PATIENCE, needs_gazebo, seconds
from learner import Learner, gp_clf
from rclpy.time import Time
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import JointState

ENCODER = {"state": {"theta": {"topic": "joint_states", "joint": "pivot", "field": "position"}}}


class Turning(SteppedRobot):
    """Sends three angles in each period, at uneven times."""

    start, rng = None, None

    def send(self):
        self.start, self.rng = self.start or self.time, self.rng or np.random.default_rng(0)
        for early in () if self.silent else (0.007, 0.004, 0.001):
            stamp = self.time - round(1e9 * (early + self.rng.uniform(-0.001, 0.001)))
            time = (stamp - self.start) / 1e9
            angle = math.remainder(6 * time + math.sin(10 * time), math.tau)
            message = JointState(name=["pivot"], position=[angle])
            message.header.stamp = Time(nanoseconds=stamp).to_msg()
            self.publisher.publish(message)


def test_the_estimate_is_a_lagged_velocity_and_starts_anew_after_a_gap(graph):
    system = graph.patient("pendulum_goals", ros=ENCODER, controller={"velocity_bandwidth": 20})
    graph.node("controller", system=system, use_sim_time=True)
    robot = Turning(graph)
    # The start is forgotten after 0.6 s, and a turn takes about a second.
    robot.run(2.1)
    samples = [sample for sample in robot.samples if sample.time > robot.start + 0.6e9]
    times = np.array([(sample.time - robot.start) / 1e9 for sample in samples])
    expected = 6 + 10 * np.cos(10 * times - math.atan(0.5)) / math.hypot(1, 0.5)
    assert np.ptp([sample.state[0] for sample in samples]) > 6
    assert np.quantile(np.abs([s.state[1] for s in samples] - expected), 0.9) < 0.01

    robot.silent, robot.period = True, round(PATIENCE * 1e9)
    status = robot.run(2 * PATIENCE)[-1]
    assert status.outcome == "stale_state" and "from joint_states" in status.reason
    robot.joints, robot.silent = JointState(name=["pivot"], position=[0.3]), False
    robot.period, robot.send = 10_000_000, lambda: SteppedRobot.send(robot)
    assert list(robot.go().until_status("solved").state) == [0.3, 0]


class Encoder(SteppedRobot):
    COUNT = math.tau / 4096

    def send(self):
        angle = self.COUNT * round(self.joints.position[0] / self.COUNT)
        message = JointState(name=["pivot"], position=[angle])
        message.header.stamp = self.now()
        self.publisher.publish(message)


def test_a_retrain_stores_the_positions_alone_and_they_can_be_replayed(graph, tmp_path):
    system = graph.patient("pendulum_goals", ros=ENCODER)
    robot = Learner(graph, name="pendulum_goals")
    # The dither must stand well above what the encoder's steps add to a label.
    graph.node("controller", system=system, dither=15, use_sim_time=True)
    graph.node("trainer", system=system)
    Encoder(graph, mass=2).run(8)
    reply = robot.learn()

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


@pytest.mark.parametrize("plant", ["simulator", pytest.param("gazebo", marks=needs_gazebo)])
def test_a_plant_publishes_no_velocity_that_is_to_be_estimated(graph, plant):
    states = graph.listen(JointState, "joint_states")
    system = graph.system("pendulum_goals", ros=ENCODER)
    robot = Learner(graph)
    if plant == "gazebo":
        graph.launch("pendulum_gazebo.launch.xml", ["trainer"], goals="true", system=system)
    else:
        graph.launch("simulation.launch.xml", ["trainer"], system=system)
    graph.next(states, lambda state: seconds(state.header.stamp) > 0.2, "motion")
    robot.until(lambda status: not status.fault and status.state[1] != 0, "an estimate")
    assert all(state.position and not state.velocity for state in states)


def test_format_1_estimates_only_when_it_is_told_to(graph):
    refused = graph.node("controller", system=graph.system(ros=ENCODER))
    assert refused.wait() == 2 and "`controller.velocity_bandwidth`" in refused.output()
    system = graph.system(ros=ENCODER, controller={"velocity_bandwidth": 50})
    graph.node("controller", system=system)
    assert FakeRobot(graph).until_status("solved").state == pytest.approx([0.3, 0])
