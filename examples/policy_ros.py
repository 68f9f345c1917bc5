"""A policy at 15 Hz over ROS 2: it makes the tool soft, and draws a circle until Ctrl-C."""

import contextlib
import math

import rclpy
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import Float64MultiArray

rclpy.init()
node = rclpy.create_node("policy")
stiffness = node.create_publisher(Float64MultiArray, "controller/target_stiffness", 1)
targets = node.create_publisher(PoseStamped, "controller/target_pose", 1)
poses: list[PoseStamped] = []
listener = node.create_subscription(PoseStamped, "controller/current_pose", poses.append, 1)
while not (poses and stiffness.get_subscription_count()):
    rclpy.spin_once(node, timeout_sec=0.1)
node.destroy_subscription(listener)
stiffness.publish(Float64MultiArray(data=[500.0, 500.0, 500.0, 30.0, 30.0, 30.0]))
target, start = poses[0], node.get_clock().now()
x, y = target.pose.position.x, target.pose.position.y


def act() -> None:
    angle = 1.5e-9 * (node.get_clock().now() - start).nanoseconds
    target.pose.position.x = x + 0.06 * (math.cos(angle) - 1)
    target.pose.position.y = y + 0.06 * math.sin(angle)
    targets.publish(target)


node.create_timer(1 / 15, act)
with contextlib.suppress(KeyboardInterrupt):
    rclpy.spin(node)
