"""A client of controller/follow_joint_trajectory. It needs control_msgs, or its stand-in."""

from control_msgs.action import FollowJointTrajectory as Follow
from rclpy.action import ActionClient

ACTION = "controller/follow_joint_trajectory"


class Action:
    def __init__(self, graph):
        self.graph, self.feedback = graph, []
        self.client = ActionClient(graph.client, Follow, ACTION)
        graph.until(self.client.server_is_ready, "the action")

    def wait(self, future, what):
        self.graph.until(future.done, what, timeout=300)
        return future.result()

    def send(self, trajectory, **fields):
        """Returns the goal's handle."""
        goal = Follow.Goal(trajectory=trajectory, **fields)
        sent = self.client.send_goal_async(goal, lambda each: self.feedback.append(each.feedback))
        return self.wait(sent, "a goal to be accepted or rejected")

    def result(self, goal):
        assert goal.accepted
        return self.wait(goal.get_result_async(), "a goal's result")

    def run(self, trajectory, **fields):
        return self.result(self.send(trajectory, **fields))
