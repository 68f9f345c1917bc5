"""A robot played by the test: it publishes the state that it is told to, and keeps the output."""

import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from gp_clf.msg import Sample, Status
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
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


def label_errors(samples):
    """How far each sample's z is from the model's error on a pendulum of 2 kg, as a share of it."""

    def error(sample):
        (_, drift, gain), (_, true_drift, true_gain) = (clf_terms(*sample.x, m) for m in (1, 2))
        return true_drift - drift + (true_gain - gain) * sample.input[0]

    return [abs(sample.z / error(sample) - 1) for sample in samples]


class FakeRobot:
    """Publishes `joints` at 200 Hz. Set `stamp` to freeze it, or `silent` to send nothing."""

    PACE = 0.005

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
        self.timer = graph.every(self.PACE, self.publish)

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
        """Waits until the latest diagnostic is of this level and holds `text`."""

        def matches(array):
            return array.status[0].level == level and text in array.status[0].message

        if not any(map(matches, self.diagnostics[-1:])):
            self.graph.next(self.diagnostics, matches, f"a diagnostic with `{text}`")


class SteppedRobot(FakeRobot):
    """Publishes /clock too, and moves it by a period once the controller has answered the last. So
    load slows a run and changes nothing else. Its controller needs `use_sim_time`.

    With a `mass` it is the pendulum of config/, with `load` added to its torque. Without one it
    stays where it is held. Its time stands still until `run` or `go`.
    """

    PACE = 0.002

    def __init__(self, graph, mass=None, theta=0.5, omega=0.0, period=0.01, namespace=""):
        self.mass, self.load, self.period = mass, 0.0, round(period * 1e9)
        self.time, self.steps_left, self.asked = 1_800_000_000 * 10**9, 0, 0
        super().__init__(graph, namespace, theta=theta, omega=omega)
        self.timer.cancel()
        # Made last, so that a controller which hears it has discovered the others.
        self.clock = graph.publisher(Clock, "/clock")
        self.connect()

    def connect(self):
        """Steps a controller that has just started, without a state, until it is heard."""
        self.timer.cancel()
        self.graph.catch_up()
        heard = len(self.commands), len(self.statuses)

        def greet():
            self.time += self.period
            self.tell(self.time)

        greeting = self.graph.every(0.02, greet)
        self.graph.until(
            lambda: len(self.commands) > heard[0] and len(self.statuses) > heard[1], "an answer"
        )
        self.graph.client.destroy_timer(greeting)
        self.until_reported()
        self.asked = None

    def now(self):
        return Time(nanoseconds=self.time).to_msg()

    def tell(self, time):
        self.clock.publish(Clock(clock=Time(nanoseconds=time).to_msg()))

    def until_reported(self):
        self.graph.until(lambda: self.statuses[-1].stamp == self.now(), "the last step's status")

    def go(self):
        """From now on, the time runs whenever the test waits."""
        self.steps_left = math.inf
        self.timer.reset()
        return self

    def run(self, seconds):
        """Returns the statuses of so many seconds, after which the time stands still."""
        self.until_reported()
        first, self.steps_left = len(self.statuses), round(seconds * 1e9 / self.period)
        self.timer.reset()
        self.graph.until(lambda: not self.steps_left, f"{seconds} s of steps")
        self.timer.cancel()
        self.until_reported()
        return self.statuses[first:]

    def publish(self):
        if self.asked == len(self.commands) or not self.steps_left:
            return
        if self.mass and self.asked is not None:
            self.swing(self.commands[-1].data[0] + self.load)
        self.time += self.period
        self.steps_left -= 1
        self.asked = len(self.commands)
        # As in a replay, the state arrives just before the step that uses it.
        self.tell(self.time - 1)
        self.send()
        self.tell(self.time)

    def send(self):
        if not self.silent:
            self.joints.header.stamp = self.stamp or self.now()
            self.publisher.publish(self.joints)

    def swing(self, torque):
        """One period, by the midpoint rule."""

        def acceleration(theta, omega):
            return 9.81 * math.sin(theta) + (torque - 0.1 * omega) / self.mass

        [theta], [omega], step = self.joints.position, self.joints.velocity, self.period / 4e9
        for _ in range(4):
            middle = theta + step / 2 * omega, omega + step / 2 * acceleration(theta, omega)
            theta, omega = theta + step * middle[1], omega + step * acceleration(*middle)
        self.hold(theta, omega)
