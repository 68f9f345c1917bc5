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
            # Unless a test asks for lockstep, the world runs freely as the simulator does.
            parameters = {"lockstep": False, "command_timeout": 0.1} | parameters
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
        def close():
            # There are none where the states have a gap.
            torques = self.torques(mass=mass)
            return len(torques) and abs(np.median(torques) - torque) < 0.15

        self.graph.until(close, f"a torque of {torque}")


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
def test_in_lockstep_each_command_acts_for_one_period(graph):
    plant = Plant(graph, "gazebo", lockstep=True, command_timeout=1000)
    sending = plant.command(0.0)
    graph.next(plant.states, lambda state: seconds(state.header.stamp) > 0.005, "the world to run")
    sending.cancel()
    # The world repeats its state while it waits.
    graph.until(
        lambda: len({seconds(s.header.stamp) for s in graph.take(plant.states, 10)}) == 1,
        "it to wait",
    )
    errors = []
    for torque in [20.0, -20.0] * 10:
        start = plant.states[-1]
        plant.commands.publish(Float64MultiArray(data=[torque]))
        end = graph.next(plant.states, lambda s, start=start: s.header.stamp != start.header.stamp)
        assert seconds(end.header.stamp) - seconds(start.header.stamp) == pytest.approx(0.01)
        theta, omega = np.mean([[*s.position, *s.velocity] for s in (start, end)], axis=0)
        acceleration = (end.velocity[0] - start.velocity[0]) / 0.01
        errors.append(2 * (acceleration - G * np.sin(theta)) + 0.1 * omega - torque)
    # A force that came one step of the physics late would be 4 N m off.
    assert np.median(np.abs(errors)) < 0.05


@needs_gazebo
def test_bridge_zeroes_the_force_when_it_is_stopped(graph):
    plant = Plant(graph, "gazebo", command_timeout=1000)
    plant.command(-3.0)
    plant.until_torque(-3)
    graph.next(plant.states, lambda state: list(state.effort) == [-3], "the applied force")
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


def test_each_gazebo_launch_has_its_own_partition(monkeypatch):
    monkeypatch.delenv("GZ_PARTITION", raising=False)
    files = ["pendulum_gazebo.launch.xml", "arm_gazebo.launch.xml"] * 2
    partitions = [{line[1] for _, line in commands(file, {})} for file in files]
    assert all(len(own) == 1 for own in partitions) and len(set.union(*partitions)) == 4
