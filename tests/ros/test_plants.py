"""The Gazebo bridge and the built-in simulator, against the equations of motion."""

import signal

import numpy as np
import pytest
from harness import needs_gazebo, seconds
from launch_file import commands
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

G = 9.81
PLANTS = ["simulator", pytest.param("gazebo", marks=needs_gazebo)]


class Plant:
    """A plant without a controller: the test sends the commands."""

    def __init__(self, graph, kind, name="pendulum", **parameters):
        self.graph = graph
        if kind == "gazebo":
            programs = graph.launch(
                f"{name}_gazebo.launch.xml",
                without=["controller", "trainer"],
                parameters={"gazebo_bridge": parameters},
            )
            self.node = programs["gazebo_bridge"]
        else:
            self.node = graph.node("simulator", system=graph.system(name), **parameters)
        self.states = graph.listen(JointState, "joint_states")
        self.commands = graph.publisher(Float64MultiArray, "command")
        graph.next(self.states)

    def command(self, *values):
        return self.graph.every(0.02, lambda: self.commands.publish(Float64MultiArray(data=values)))

    def motion(self, duration):
        """Position, velocity and acceleration between the states of the next `duration` seconds."""
        start = self.graph.next(self.states, lambda state: seconds(state.header.stamp) > 0.01)
        begin = seconds(start.header.stamp)
        self.graph.next(self.states, lambda state: seconds(state.header.stamp) > begin + duration)
        states = {seconds(state.header.stamp): state for state in self.states}
        states = {time: state for time, state in states.items() if 0 <= time - begin <= duration}
        q = np.array([state.position for state in states.values()])
        w = np.array([state.velocity for state in states.values()])
        step = np.diff(list(states))[:, None]
        return (q[1:] + q[:-1]) / 2, (w[1:] + w[:-1]) / 2, np.diff(w, axis=0) / step

    def torques(self, duration=0.2, mass=2):
        """What must have acted on a pendulum of this mass, by its equation of motion."""
        theta, omega, acceleration = self.motion(duration)
        return (mass * (acceleration - G * np.sin(theta)) + 0.1 * omega)[:, 0]

    def until_torque(self, torque, mass=2):
        # Gazebo's 1 ms Euler step puts gravity up to 0.1 N m off at these speeds.
        close = lambda: abs(np.median(self.torques(mass=mass)) - torque) < 0.15  # noqa: E731
        self.graph.until(close, f"a torque of {torque}", timeout=20)


@pytest.mark.parametrize("kind", PLANTS)
def test_pendulum_waits_then_obeys_its_commands_and_their_timeout(graph, kind):
    plant = Plant(graph, kind, push_duration=0.5)
    for state in graph.take(plant.states, 30):
        assert state.name == ["pivot"]
        assert (state.position[0], state.velocity[0]) == pytest.approx((0.5, 0))

    sending = plant.command(-3.0)
    plant.until_torque(-3)

    push = graph.publisher(Float64MultiArray, "push")
    pushing = graph.every(0.1, lambda: push.publish(Float64MultiArray(data=[5.0])))
    plant.until_torque(2)
    pushing.cancel()
    plant.until_torque(-3)

    # Commands that cannot be used do not keep the last good one alive.
    sending.cancel()
    for bad in ([float("nan")], [1.0, 2.0]):
        plant.command(*bad)
    plant.until_torque(0)
    graph.until(lambda: "ignoring a message on command" in plant.node.output(), "the warning")

    plant.command(2.0)
    plant.until_torque(2)
    assert plant.node.stop() == 0


@pytest.mark.parametrize("kind", PLANTS)
def test_arm_carries_twice_the_modelled_payload(graph, kind):
    # A list of integers is taken for one of numbers.
    start = {"start_positions": [0, 1]} if kind == "gazebo" else {}
    plant = Plant(graph, kind, "arm", command_timeout=1000, **start)
    assert plant.states[0].name == ["shoulder", "elbow"]
    assert plant.states[0].position == pytest.approx([0, 1])
    plant.command(10.0, 2.0)
    (q1, q2), (w1, w2), (a1, a2) = (part.T for part in plant.motion(0.3))

    # Lagrange's equations for 1 kg at the end of each 0.5 m link.
    c, s = 0.25 * np.cos(q2), 0.25 * np.sin(q2)
    tip = 0.5 * G * np.cos(q1 + q2)
    shoulder = (0.75 + 2 * c) * a1 + (0.25 + c) * a2 - s * w2 * (2 * w1 + w2) + G * np.cos(q1) + tip
    elbow = (0.25 + c) * a1 + 0.25 * a2 + s * w1**2 + tip
    torques = np.median([shoulder + 0.1 * w1, elbow + 0.1 * w2], axis=1)
    assert torques == pytest.approx([10, 2], abs=0.05)


@needs_gazebo
def test_bridge_zeroes_the_force_when_it_is_stopped(graph):
    plant = Plant(graph, "gazebo", command_timeout=1000)
    plant.command(-3.0)
    plant.until_torque(-3)
    assert plant.node.stop(signal.SIGTERM) == 0

    # This bridge only watches: it drives a joint that the model does not have.
    graph.node("gazebo_bridge", start_positions=[0.5], driven_joints=["none"])
    plant.until_torque(0)


@needs_gazebo
def test_bridge_names_the_joints_that_gazebo_has(graph):
    graph.launch("arm_gazebo.launch.xml", without=["controller", "trainer", "gazebo_bridge"])
    bridge = graph.node("gazebo_bridge", world_name="arm", model_name="arm")
    assert bridge.wait() == 2
    assert "no joint `pivot` in Gazebo's `arm` (it has: shoulder, elbow)" in bridge.output()


def test_simulator_changes_its_mass_during_a_run(graph):
    plant = Plant(graph, "simulator")
    plant.command(-3.0)
    plant.until_torque(-3, mass=2)
    assert graph.set_parameter("simulator", "plant.m", 4).successful
    plant.until_torque(-3, mass=4)

    for name, value in [("plant.m", 0), ("plant.m", "heavy"), ("plant.mass", 3)]:
        result = graph.set_parameter("simulator", name, value)
        assert not result.successful and name in result.reason
    plant.until_torque(-3, mass=4)


@needs_gazebo
def test_each_gazebo_launch_has_its_own_partition_and_reports_the_applied_force(graph, monkeypatch):
    monkeypatch.delenv("GZ_PARTITION")
    files = ["pendulum_gazebo.launch.xml", "arm_gazebo.launch.xml"] * 2
    partitions = [{line[1] for _, line in commands(file, {})} for file in files]
    assert all(len(own) == 1 for own in partitions) and len(set.union(*partitions)) == 4
    plant = Plant(graph, "gazebo")
    plant.command(-3.0)
    graph.next(plant.states, lambda state: list(state.effort) == [-3], "the force")
