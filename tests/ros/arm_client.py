"""A client of an arm's controller, which knows the arm only by its topics."""

from importlib.util import find_spec

import numpy as np
from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration
from gp_clf.msg import Status
from harness import seconds
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

JOINTS = ["waist", "shoulder", "elbow", "twist", "bend", "roll"]
ROTORS = [0.18, 0.18, 0.14, 0.09, 0.09, 0.07]
"""With these given, the arm has its full gain from the first step."""


def trajectory(*points, names=JOINTS):
    """Through each pose at its time, at rest there. The joints are sent in reverse."""
    message = JointTrajectory(joint_names=names[::-1])
    for time, pose in points:
        sec, nanosec = divmod(round(time * 1e9), 10**9)
        message.points.append(
            JointTrajectoryPoint(
                positions=[float(value) for value in pose[::-1]],
                velocities=[0.0] * len(pose),
                accelerations=[0.0] * len(pose),
                time_from_start=Duration(sec=sec, nanosec=nanosec),
            )
        )
    return message


def quintic(share):
    share = np.clip(share, 0, 1)
    return 10 * share**3 - 15 * share**4 + 6 * share**5


class Arm:
    def __init__(self, graph):
        self.graph, self.action = graph, None
        self.statuses = graph.listen(Status, "status")
        self.trajectories = graph.publisher(JointTrajectory, "controller/joint_trajectory")

    def now(self):
        """A new status with a state."""
        self.graph.catch_up()
        return self.graph.next(self.statuses, lambda status: status.state)

    def pose(self):
        return np.array(self.now().state[:6])

    def wait(self, duration):
        """On the controller's clock. Returns the statuses of that time."""
        first, end = len(self.statuses), seconds(self.now().stamp) + duration
        self.graph.next(self.statuses, lambda status: seconds(status.stamp) > end, timeout=300)
        return self.statuses[first:]

    def connect(self):
        """Returns what follows a trajectory: the action where there is one, and else the topic."""
        if not find_spec("control_msgs"):
            return self.trajectories.publish
        from action_client import Action

        if not self.action:
            self.action = Action(self.graph)
            # Discovery is over once a goal has made the round trip.
            assert not self.action.send(trajectory()).accepted

        def follow(message):
            assert self.action.run(message).status == GoalStatus.STATUS_SUCCEEDED

        return follow

    def error_on(self, home, away, duration):
        """The joints' RMS error on a way from `home` and back, against the closed form."""
        follow, states = self.connect(), self.graph.listen(JointState, "joint_states")
        self.graph.next(states)
        message = trajectory((0, home), (duration, away), (2 * duration, home))
        start = seconds(self.now().stamp) + 1
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(start * 1e9), 10**9)
        follow(message)
        end = start + 2 * duration
        self.graph.next(states, lambda state: seconds(state.header.stamp) > end, timeout=300)
        self.graph.unsubscribe_last()

        shares = np.array([seconds(state.header.stamp) - start for state in states]) / duration
        wanted = home + np.outer(quintic(shares) - quintic(shares - 1), away - home)
        errors = np.array([state.position for state in states]) - wanted
        return np.sqrt(np.mean(errors[(shares > 0) & (shares < 2)] ** 2))
