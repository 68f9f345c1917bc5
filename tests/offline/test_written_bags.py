"""PyPI's `rosbags` reads what `simulate --record` writes, from the bag's own definitions."""

import sqlite3
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest
from command_line import PENDULUM, ROOT, gp_clf
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

JAZZY = get_typestore(Stores.ROS2_JAZZY)
JAZZY.register(get_types_from_msg((ROOT / "msg/Sample.msg").read_text(), "gp_clf/msg/Sample"))


def simulate(system, bag):
    result = gp_clf("simulate", system, "--duration", 1, "--dither", 1, "--record", bag)
    topics = defaultdict(list)
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            topics[connection.topic].append(reader.deserialize(data, connection.msgtype))
        for connection in reader.connections:
            assert connection.msgcount == len(topics[connection.topic])
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database:
        hashes = dict(database.execute("SELECT type, type_description_hash FROM topics"))
    assert len(hashes) >= 2 and hashes == {name: JAZZY.hash_rihs01(name) for name in hashes}
    return result, topics


@pytest.mark.parametrize(
    ("name", "last_state"),
    [
        ("arm", lambda t: [*t["/joint_states"][-1].position, *t["/joint_states"][-1].velocity]),
        ("quadrotor", lambda t: t["/state"][-1].data),
        (
            "bicycle",
            lambda t: [
                (pose := t["/odom"][-1].pose.pose).position.x,
                pose.position.y,
                t["/odom"][-1].twist.twist.linear.x,
                2 * np.arctan2(pose.orientation.z, pose.orientation.w),
                t["/joint_states"][-1].position[0],
            ],
        ),
    ],
)
def test_the_state_and_command_topics_hold_the_run(tmp_path, name, last_state):
    result, topics = simulate(ROOT / f"config/{name}.yaml", tmp_path / "bag")
    commands = np.array([message.data for message in topics["/command"]])
    assert np.abs(np.diff(commands, axis=0)).sum() == pytest.approx(result["chatter"])
    assert np.array_equal(commands, [sample.input for sample in topics["/samples"]])
    assert list(last_state(topics)) == pytest.approx(result["final_state"])


def test_a_sample_holds_the_papers_label(tmp_path):
    _, topics = simulate(PENDULUM, tmp_path / "bag")
    p = np.array(gp_clf("check", PENDULUM)["clf"]["matrix"])
    assert len(topics["/samples"]) == 100
    for sample in topics["/samples"]:
        assert (sample.format_version, sample.layout) == (1, "theta,omega;torque")
        assert sample.next_time - sample.time == 10**7
        start, end = sample.state, sample.next_state
        theta, omega = x = (start + end) / 2
        nominal = 2 * x @ p @ [omega, 9.81 * np.sin(theta) + sample.input[0] - 0.1 * omega]
        assert sample.x == pytest.approx(x)
        assert sample.z == pytest.approx((end @ p @ end - start @ p @ start) / 0.01 - nominal)
