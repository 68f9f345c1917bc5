"""Obstacles from a topic, and the arm's spheres on another."""

import numpy as np
from arm_client import ROTORS, Arm
from diagnostic_msgs.msg import DiagnosticArray
from launch_file import share
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

FLANGE = np.array([0.566, 0, 0.532])
"""Where the middle of the last link is at the goal."""


def marker(position, size=0.1, **fields):
    made = Marker(**{"ns": "cell", "type": Marker.SPHERE} | fields)
    point = made.pose.position
    point.x, point.y, point.z = map(float, position)
    made.scale.x = made.scale.y = made.scale.z = size
    return made


def start(graph):
    robot = {"urdf": str(share("config/arm6.urdf")), "rotor_inertia": ROTORS}
    initial = {"shoulder_position": 0.4, "elbow_position": 1.2, "bend_position": 0.8}
    simulation = {"initial_state": initial}
    system = graph.patient("arm6", {"rate_hz": 250}, robot=robot, simulation=simulation)
    parameters = {
        "simulator": {"publish_clock": True, "command_timeout": 1000},
        "controller": {"use_sim_time": True},
    }
    graph.launch("simulation.launch.xml", ["trainer"], parameters, system=system, dither=0)
    arm, health = Arm(graph), graph.listen(DiagnosticArray, "/diagnostics")
    publisher = graph.publisher(MarkerArray, "controller/obstacles")
    arm.wait(1)

    def diagnosis(condition):
        def holds(array):
            values = {entry.key: entry.value for entry in array.status[0].values}
            return condition(values.get("nearest pair", ""), array.status[0].message)

        graph.catch_up()
        graph.next(health, holds, "a diagnosis")

    return arm, lambda *markers: publisher.publish(MarkerArray(markers=markers)), diagnosis


def test_markers_come_and_go_and_a_bad_one_leaves_the_others(graph):
    arm, send, diagnosis = start(graph)
    near = np.add(FLANGE, [0, 0.13, 0])
    send(marker([np.nan] * 3, id=1), marker(near, id=2, type=Marker.CUBE))
    diagnosis(lambda pair, words: "cell/2" in pair and "`cell/1`: its position" in words)
    elsewhere = marker(near, id=2)
    elsewhere.header.frame_id = "hand"
    send(elsewhere)
    diagnosis(lambda pair, words: "cell/2" in pair and "the frame `hand`" in words)
    send(marker(near, id=2, action=Marker.DELETE))
    diagnosis(lambda pair, _: pair and "cell" not in pair)
    brief = marker(near, id=3, type=Marker.CYLINDER)
    brief.lifetime.sec = 3
    send(brief)
    diagnosis(lambda pair, _: "cell/3" in pair)
    diagnosis(lambda pair, _: pair and "cell" not in pair)

    bodies, latched = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    graph.client.create_subscription(MarkerArray, "controller/body", bodies.append, latched)
    graph.until(lambda: bodies, "the body")
    # The upper arm is a cylinder along its z, 0.4 m long with a radius of 0.05 m.
    spheres = [it for it in bodies[0].markers if it.header.frame_id == "upper_arm"]
    centres = np.array([[getattr(it.pose.position, axis) for axis in "xyz"] for it in spheres])
    radii = np.array([it.scale.x / 2 for it in spheres])
    for z in np.linspace(0, 0.4, 20):
        assert -0.016 < (np.linalg.norm(centres - [0.05, 0, z], axis=1) - radii).min() <= 0

    send(marker(FLANGE - [0, 0, 0.33], 0.4, type=Marker.CUBE))
    assert graph.call(Trigger, "controller/excite", timeout=300).success
    assert {status.outcome for status in arm.statuses[-1000:]} <= {"solved", "barrier_unsure"}


def test_the_arm_gives_way_to_a_moving_marker_and_comes_back(graph):
    arm, send, _ = start(graph)
    pose, first, furthest = arm.pose(), None, 0
    while True:
        status = arm.now()
        now = status.stamp.sec + 1e-9 * status.stamp.nanosec
        first, furthest = first or now, max(furthest, np.abs(status.state[:6] - pose).max())
        assert not status.fault
        if now > first + 2:
            break
        ball = marker(np.add(FLANGE, [0, 0.4 - 0.2 * (now - first), 0]))
        ball.header.stamp = status.stamp
        send(Marker(action=Marker.DELETEALL), ball)
    send(Marker(action=Marker.DELETEALL))
    arm.wait(3)
    assert furthest > 0.1 and np.abs(arm.pose() - pose).max() < 0.02
