"""The Cartesian topics, in the node and in the plugin."""

import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped, WrenchStamped
from gp_clf.msg import Sample, Status
from launch_file import share
from manager import HERE, Manager, build
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

from testbed.impedance import Tool
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def complaint(graph, health, words):
    graph.next(health, lambda array: words in array.status[0].message, words)


def test_the_plugin_follows_poses_gives_way_and_tells_the_force(graph):
    hardware = Hardware("panda", effects=frozenset(), payload=0, dry=0.002, gain_error=0)
    plant, tool, urdf = GearedArm(hardware), Tool(hardware.arm), graph.folder / "arm.urdf"
    # Its root is turned by half a turn in the cell, and stands at (1, 2, 0).
    cell = (
        '<link name="cell"/><joint name="cell" type="fixed"><parent link="panda_link0"/>'
        '<child link="cell"/><origin xyz="1 2 0" rpy="0 0 3.141592653589793"/></joint></robot>'
    )
    urdf.write_text(tool.urdf.replace("</robot>", cell))
    system = graph.folder / "arm.yaml"
    locked = "{panda_finger_joint1: 0, panda_finger_joint2: 0}"
    system.write_text(
        f"version: 2\nname: a\nclf: {{bandwidth: 20}}\nrobot: {{tool: load, locked: {locked}}}"
    )
    poses, twists, wrenches = (
        graph.listen(kind, f"controller/{name}")
        for kind, name in [
            (PoseStamped, "current_pose"),
            (TwistStamped, "current_twist"),
            (WrenchStamped, "external_wrench"),
        ]
    )
    health, samples = graph.listen(DiagnosticArray, "/diagnostics"), graph.listen(Sample, "samples")
    manager = Manager(graph, build(graph.folder))
    assert manager.configure(system, urdf=urdf)
    manager.activate(plant.weight())
    manager.keep_running(plant)
    home = graph.next(poses)
    start = xyz(home.pose.position)
    assert home.header.frame_id == "panda_link0" and start == pytest.approx(
        plant.tool()[0], abs=3e-3
    )
    graph.next(samples)

    stiffness = graph.publisher(Float64MultiArray, "controller/target_stiffness")
    stiffness.publish(Float64MultiArray(data=[-1.0] * 6))
    complaint(graph, health, "not negative")
    stiffness.publish(Float64MultiArray(data=[400.0] * 3 + [20.0] * 3))
    targets, target = graph.publisher(PoseStamped, "controller/target_pose"), PoseStamped()
    goal, turn = start + np.array([0.1, 0.05, 0]), home.pose.orientation
    position, orientation = target.pose.position, target.pose.orientation
    position.x, position.y, position.z = 1 - goal[0], 2 - goal[1], goal[2]
    orientation.x, orientation.y, orientation.z, orientation.w = turn.y, -turn.x, -turn.w, turn.z
    graph.every(0.05, lambda: targets.publish(target))
    target.header.frame_id = "panda_hand"
    complaint(graph, health, "the frame `panda_hand` is no link that is fixed")
    target.header.frame_id = "cell"
    graph.next(twists, lambda twist: twist.twist.linear.x > 0.05, "a move")
    graph.until(lambda: np.abs(plant.tool()[0] - goal).max() < 0.005, "the target")
    later = plant.time + 1
    graph.until(lambda: plant.time > later, "a rest")
    rotations = [tool.at(q)[0].rotation for q in (plant.state[:7], np.array(hardware.arm.pose))]
    assert rotations[0] == pytest.approx(rotations[1], abs=0.02)

    count, plant.touch = len(samples), lambda *_: [0, 0, -16]
    graph.next(wrenches, lambda it: abs(it.wrench.force.z + 16) < 1.5, "the force")
    graph.until(lambda: abs(plant.tool()[0][2] - goal[2] + 0.04) < 0.005, "a spring")
    wrench = WrenchStamped()
    wrench.wrench.force.z = 16.0
    graph.publisher(WrenchStamped, "controller/target_wrench").publish(wrench)
    graph.until(lambda: abs(plant.tool()[0][2] - goal[2]) < 0.005, "a balance")
    posture = JointState(name=["gripper", "panda_joint1"], position=[0.0, 1.5])
    graph.publisher(JointState, "controller/target_joint").publish(posture)
    graph.until(lambda: plant.state[0] > 0.5, "the posture")
    assert len(samples) == count and manager.allocations == 0

    plant.touch = None
    stiffness.publish(Float64MultiArray())
    graph.next(samples)
    assert graph.call(SetBool, "controller/enable", data=False).success


def test_the_examples_policy_draws_a_circle_over_ros(graph):
    statuses, poses = (
        graph.listen(Status, "status"),
        graph.listen(PoseStamped, "controller/current_pose"),
    )
    system = graph.folder / "arm6.yaml"
    text = (
        share("config/arm6.yaml").read_text().replace("arm6.urdf", str(share("config/arm6.urdf")))
    )
    system.write_text(text.replace("rate_hz: 500", "rate_hz: 500, state_timeout: 60"))
    graph.launch("simulation.launch.xml", without=["trainer"], system=system, dither=0.0)
    graph.next(statuses, lambda status: not status.fault, "control")
    script = HERE.parent.parent / "examples/policy_ros.py"
    policy = graph.start("policy", [sys.executable, script])
    start = xyz(graph.next(poses).pose.position)
    graph.next(poses, lambda it: xyz(it.pose.position)[1] > start[1] + 0.02, "one side")
    graph.next(poses, lambda it: xyz(it.pose.position)[1] < start[1] - 0.02, "the other")
    policy.kill()
