"""Logs that other programs wrote give the model of the plain log, or an error with the cause."""

import math
import subprocess

import numpy as np
import pytest
from command_line import PENDULUM, gp_clf
from mcap.writer import Writer as McapWriter
from rosbags.rosbag2 import Writer

from testbed.logs import bags

TICKS = bags.run(0, seconds=3)
MAKE = bags.TYPES.types
JOINT_STATE, ARRAY = bags.TOPICS.values()
COMMAND = "command: {topic: command}"


def system(folder, old="", new=""):
    path = folder / "system.yaml"
    path.write_text(PENDULUM.read_text().replace(old, new) if old else PENDULUM.read_text() + new)
    return path


def train(folder, data, *change):
    return gp_clf("train", system(folder, *change), data, "--out", folder / "model")


def refusal(folder, data, *change, out="model"):
    command = ["gp-clf", "train", system(folder, *change), data, "--out", folder / out]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2, done.stderr
    return done.stderr


def header(tick):
    time = MAKE["builtin_interfaces/msg/Time"](*divmod(bags.EPOCH + round(tick.time * 1e9), 10**9))
    return MAKE["std_msgs/msg/Header"](time, "")


def joints(tick, effort=(), *, moving=True):
    motion = ([tick.theta], [tick.omega]) if moving else ([], [])
    parts = (np.array(part, dtype=float) for part in (*motion, effort))
    return MAKE[JOINT_STATE](header(tick), ["pivot"], *parts)


def array(tick, factor=1):
    layout = MAKE["std_msgs/msg/MultiArrayLayout"]([], 0)
    return MAKE[ARRAY](layout, np.array([factor * tick.torque], dtype=float))


def measured(tick):
    return joints(tick, [tick.torque])


def bag(folder, **topics):
    """Each topic's message is a function of the tick."""
    with Writer(folder / "run", version=9) as writer:
        types = {name: make(TICKS[0]).__msgtype__ for name, make in topics.items()}
        ends = {n: writer.add_connection(f"/{n}", types[n], typestore=bags.TYPES) for n in topics}
        for tick in TICKS:
            for name, make in topics.items():
                data = bags.TYPES.serialize_cdr(make(tick), types[name])
                writer.write(ends[name], bags.EPOCH + round(tick.time * 1e9), data)
    return folder / "run"


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return train(folder, bag(folder, joint_states=joints, command=array))


def assert_alike(report, plain):
    """For times or numbers that were rounded on the way."""
    assert report["samples"] == plain["samples"] and report["warnings"] == plain["warnings"]
    assert report["held_out"]["rmse"] == pytest.approx(plain["held_out"]["rmse"], rel=0.01)


def test_a_sparse_export_of_plotjuggler(tmp_path, plain):
    lines = ["__time,/command/data.0,/joint_states/pivot/position,/joint_states/pivot/velocity"]
    for tick in TICKS:
        time = bags.EPOCH / 1e9 + tick.time
        lines += [f"{time:.6f},,{tick.theta},{tick.omega}", f"{time:.6f},{tick.torque},,"]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    assert_alike(train(tmp_path, tmp_path / "log.csv"), plain)


def test_a_folder_with_a_log_in_nanoseconds_degrees_and_amperes(tmp_path, plain):
    lines = ["stamp;Angle [deg];speed;I"] + [
        f"{bags.EPOCH + round(t.time * 1e9)};{math.degrees(t.theta)};{t.omega};{t.torque / 4}"
        for t in TICKS
    ]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    section = """csv:
  time: {column: stamp, unit: ns}
  columns: {theta: {column: Angle, scale: pi/180}, omega: speed, torque: {column: I, scale: 4}}"""
    assert_alike(train(tmp_path, tmp_path, "", section), plain)
    assert "is one of the inputs" in refusal(tmp_path, tmp_path, "", section, out="log.csv")


def test_a_scaled_command(tmp_path, plain):
    run = bag(tmp_path, joint_states=joints, command=lambda tick: array(tick, -1024))
    assert train(tmp_path, run, COMMAND, "command: {scale: -1/1024}") == plain


@pytest.mark.parametrize(
    ("topics", "topic", "warning"),
    [
        ({"joint_states": measured}, "joint_states", "there is no command on `command`"),
        (
            {"joint_states": joints, "command": lambda t: joints(t, [t.torque], moving=False)},
            "command",
            "`command` is a JointState",
        ),
    ],
    ids=["measured", "commanded"],
)
def test_an_effort_is_the_input(tmp_path, plain, topics, topic, warning):
    run = bag(tmp_path, **topics)
    assert train(tmp_path, run, COMMAND, f"command: {{topic: {topic}, type: JointState}}") == plain
    unasked = train(tmp_path, run)
    assert unasked["id"] == plain["id"] and warning in unasked["warnings"][0]


@pytest.mark.parametrize(
    ("topics", "cause"),
    [
        ({"joint_states": measured, "commands": array}, "(it has: /joint_states, /commands)\n"),
        ({"joint_states": joints}, "has no effort"),
        ({"joint_states": lambda tick: joints(tick, [0])}, "they never change"),
    ],
    ids=["misspelt", "empty", "zero"],
)
def test_efforts_do_not_hide_a_missing_command(tmp_path, topics, cause):
    why = refusal(tmp_path, bag(tmp_path, **topics))
    assert "no topic `command`" in why and cause in why


def test_an_imu_that_has_no_gyroscope_is_named(tmp_path):
    def imu(tick):
        zero, absent = MAKE["geometry_msgs/msg/Vector3"](0, 0, 0), np.r_[-1.0, np.zeros(8)]
        level = MAKE["geometry_msgs/msg/Quaternion"](0, 0, 0, 1)
        return MAKE["sensor_msgs/msg/Imu"](header(tick), level, absent, zero, absent, zero, absent)

    change = (
        "joint_states, joint: pivot, field: velocity",
        "imu, type: Imu, field: angular_velocity.y",
    )
    why = refusal(tmp_path, bag(tmp_path, joint_states=joints, imu=imu, command=array), *change)
    assert "`omega` is never a finite number on imu" in why and "absent" in why


def test_ros_1_in_an_mcap_file_is_named(tmp_path):
    with (tmp_path / "old.mcap").open("wb") as file:
        writer = McapWriter(file)
        writer.start("ros1")
        schema = writer.register_schema("sensor_msgs/JointState", "ros1msg", b"")
        writer.add_message(writer.register_channel("/joint_states", "ros1", schema), 1, b"", 1)
        writer.finish()
    assert "ROS 1" in refusal(tmp_path, tmp_path / "old.mcap")
