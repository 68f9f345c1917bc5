"""A rover that steers at a constant speed, and slips sideways."""

import math

import pytest
from geometry_msgs.msg import Twist
from gp_clf.msg import Guidance
from learner import Learner, set_goal, train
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
simulation: {{dynamics: {{y: v*(sin(heading) + {SLIP}*cos(heading))}}}}
ros:
  state:
    y: {{topic: odom, type: Odometry, field: pose.pose.position.y}}
    heading: {{topic: odom, type: Odometry, field: yaw}}
  command: {{topic: cmd_vel, type: Twist, fields: [angular.z], constants: {{linear.x: v}}}}
"""


class Rover:
    """Stands at the origin, and keeps the commands."""

    def __init__(self, graph):
        self.commands = graph.listen(Twist, "cmd_vel")
        publisher = graph.publisher(Odometry, "odom")
        self.sensing = graph.every(0.01, lambda: publisher.publish(Odometry()))


@pytest.fixture
def system(tmp_path):
    (tmp_path / "rover.yaml").write_text(SYSTEM)
    return tmp_path / "rover.yaml"


def test_a_new_model_moves_the_auto_goal_and_a_new_line_keeps_it(graph, system):
    graph.node("controller", system=system)
    Rover(graph)
    guidance = graph.listen(Guidance, "controller/guidance")
    assert list(graph.next(guidance).goal) == pytest.approx([0, 0])
    assert Learner(graph).set_model(train(system, graph.folder, 10).read_bytes()).success
    crab = pytest.approx(-math.atan(SLIP), abs=0.02)
    graph.next(guidance, lambda message: message.goal[1] == crab, "the heading that holds the line")

    reply = set_goal(graph, y=0.5)
    assert reply.success and list(reply.goal) == [0.5, crab]
    assert "`auto`" in set_goal(graph, heading=0.0).message


def test_each_fault_and_the_end_of_the_node_stop_the_rover(graph, system):
    controller = graph.node("controller", system=system)
    rover = Rover(graph)

    def until_speed(speed):
        return graph.next(rover.commands, lambda twist: twist.linear.x == speed, f"{speed} m/s")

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
    graph.until(lambda: rover.commands[-1] == Twist(), "the last command to be a stop")
