"""A rover that steers at a constant speed, and slips sideways."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from gp_clf.msg import Guidance
from learner import Learner, set_goal
from nav_msgs.msg import Odometry
from std_srvs.srv import SetBool

SPEED, SLIP = 0.6, 0.25
SYSTEM = f"""
version: 2
name: rover
states: [y, {{name: heading, angle: true}}]
inputs: [{{name: turn, min: -2, max: 2}}]
parameters: {{v: {SPEED}}}
dynamics: {{y: v*sin(heading), heading: turn}}
goal: {{y: 0, heading: auto}}
clf: {{lqr: {{q: [100, 10], r: [1]}}}}
controller: {{rate_hz: 50, state_timeout: 0.3}}
ros:
  state:
    y: {{topic: odom, type: Odometry, field: pose.pose.position.y}}
    heading: {{topic: odom, type: Odometry, field: yaw}}
  command: {{topic: cmd_vel, type: Twist, fields: [angular.z], constants: {{linear.x: v}}}}
"""


class Rover:
    """Holds its last Twist for ever, and slips to its left by a share of its speed."""

    def __init__(self, graph):
        self.graph, self.clock = graph, graph.client.get_clock()
        self.commands, self.obeyed = graph.sent(Twist, "cmd_vel"), 0
        self.publisher = graph.publisher(Odometry, "odom")
        self.y, self.heading, self.time = 0.0, 0.0, self.clock.now().nanoseconds / 1e9
        self.twist = Twist()
        self.sensing = graph.every(0.01, self.publish)

    def advance(self, time):
        step, self.time = max(time - self.time, 0), max(time, self.time)
        middle = self.heading + step / 2 * self.twist.angular.z
        self.y += step * self.twist.linear.x * (math.sin(middle) + SLIP * math.cos(middle))
        self.heading += step * self.twist.angular.z

    def publish(self):
        # A command acts from when it was sent, so that a stall of the test is no delay.
        self.graph.catch_up()
        for time, twist in self.commands[self.obeyed :]:
            self.advance(time)
            self.twist, self.obeyed = twist, self.obeyed + 1
        now = self.clock.now()
        self.advance(now.nanoseconds / 1e9)
        message = Odometry()
        message.header.stamp = now.to_msg()
        pose = message.pose.pose
        pose.position.y = self.y
        pose.orientation.z = math.sin(self.heading / 2)
        pose.orientation.w = math.cos(self.heading / 2)
        self.publisher.publish(message)


@pytest.fixture
def system(tmp_path):
    (tmp_path / "rover.yaml").write_text(SYSTEM)
    return tmp_path / "rover.yaml"


def test_after_a_retrain_the_rover_crabs_along_any_line(graph, system):
    graph.node("controller", system=system, dither=1.5)
    graph.node("trainer", system=system)
    rover, robot = Rover(graph), Learner(graph, name="rover")
    guidance = graph.listen(Guidance, "controller/guidance")
    before = graph.take(robot.statuses, 500)[-200:]
    assert np.mean([status.state[0] for status in before]) > 0.05
    robot.learn()
    crab = pytest.approx(-math.atan(SLIP), abs=0.02)
    robot.until_steady(lambda x: abs(x[0]) < 0.01, "the line", duration=2)
    print(rover.y, rover.heading, guidance[-1].goal)
    assert rover.heading == crab and guidance[-1].goal[1] == crab

    reply = set_goal(graph, y=0.5)
    assert reply.success and list(reply.goal) == [0.5, crab]
    robot.until_steady(lambda x: abs(x[0] - 0.5) < 0.01, "the new line")
    assert "`auto`" in set_goal(graph, heading=0.0).message


def test_each_fault_and_the_end_of_the_node_stop_the_rover(graph, system):
    controller = graph.node("controller", system=system)
    rover = Rover(graph)

    def until_speed(speed):
        return graph.next(rover.commands, lambda sent: sent[1].linear.x == speed, f"{speed} m/s")[1]

    until_speed(SPEED)
    rover.sensing.cancel()
    assert until_speed(0) == Twist()
    rover.sensing.reset()
    until_speed(SPEED)
    graph.call(SetBool, "controller/enable", data=False)
    assert until_speed(0) == Twist()
    graph.call(SetBool, "controller/enable", data=True)
    until_speed(SPEED)
    assert controller.stop() == 0
    graph.during(0.5)
    assert rover.commands[-1][1] == Twist()
