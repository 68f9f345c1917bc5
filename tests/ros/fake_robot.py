"""A robot played by the test: it publishes the state that it is told to, and keeps the output."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from gp_clf.msg import Sample, Status
from scipy.linalg import solve_continuous_are
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

# The LQR solution for config/pendulum.yaml.
P = solve_continuous_are([[0, 1], [9.81, -0.1]], [[0], [1]], np.diag([10, 1]), [[1]])


def clf_terms(theta, omega, mass=1):
    """V, and its derivative along the pendulum's drift and along its input."""
    x = np.array([theta, omega])
    gradient = 2 * P @ x
    drift = [omega, 9.81 * np.sin(theta) - 0.1 * omega / mass]
    return x @ P @ x, gradient @ drift, gradient[1] / mass


def clf_qp(theta, omega, decay_rate=5, mass=1):
    """The closed form of min u² + 1000 s² subject to a + b u <= s, within ±30."""
    v, drift, b = clf_terms(theta, omega, mass)
    a = max(drift + decay_rate * v, 0)
    return pytest.approx(np.clip(-1000 * a * b / (1 + 1000 * b * b), -30, 30), abs=1e-6)


class FakeRobot:
    """Publishes `joints` at 200 Hz. Set `stamp` to freeze it, or `silent` to send nothing."""

    def __init__(self, graph, namespace="", reliable=True, theta=0.3, omega=-0.2):
        self.graph = graph
        self.commands = graph.listen(Float64MultiArray, f"{namespace}/command")
        self.statuses = graph.listen(Status, f"{namespace}/status")
        self.samples = graph.listen(Sample, f"{namespace}/samples")
        self.diagnostics = graph.listen(DiagnosticArray, "/diagnostics")
        self.publisher = graph.publisher(JointState, f"{namespace}/joint_states", reliable)
        self.stamp = None
        self.silent = False
        self.hold(theta, omega)
        graph.every(0.005, self.publish)

    def hold(self, theta, omega):
        self.joints = JointState(name=["pivot"], position=[theta], velocity=[omega])

    def publish(self):
        if not self.silent:
            self.joints.header.stamp = self.stamp or self.graph.client.get_clock().now().to_msg()
            self.publisher.publish(self.joints)

    def until_command(self, value):
        self.graph.next(self.commands, lambda command: command.data[0] == value, f"u = {value}")

    def until_status(self, outcome, reason=""):
        matches = lambda status: status.outcome == outcome and reason in status.reason  # noqa: E731
        return self.graph.next(self.statuses, matches, f"the status {outcome}: {reason}")

    def until_diagnostic(self, level, text=""):
        """Returns the values of the next diagnostic of this level that holds `text`."""

        def matches(array):
            return array.status[0].level == level and text in array.status[0].message

        array = self.graph.next(self.diagnostics, matches, f"a diagnostic with `{text}`")
        return {pair.key: pair.value for pair in array.status[0].values}
