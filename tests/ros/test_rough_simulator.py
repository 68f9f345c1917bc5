"""The simulator node with delay, lag, noise and resolution."""

import numpy as np
import pytest
from harness import seconds
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


def test_a_step_comes_through_the_delay_the_lag_and_the_saturation(graph):
    delay, lag = 0.1037, 0.05
    plant = {
        "dynamics": {"theta": "min(torque, 1)", "omega": "torque"},
        "input_delay": delay,
        "input_lag": lag,
    }
    graph.node("simulator", system=graph.system(simulation=plant), command_timeout=1000)
    states = graph.listen(JointState, "joint_states")
    commands = graph.publisher(Float64MultiArray, "command")
    graph.next(states)
    graph.every(0.02, lambda: commands.publish(Float64MultiArray(data=[2.0])))
    graph.next(states, lambda state: seconds(state.header.stamp) > 0.5)

    # The simulator's time starts at the first command.
    acted = np.maximum([seconds(state.header.stamp) - delay for state in states], 0)
    ramp = lambda time: 2 * (time - lag * (1 - np.exp(-time / lag)))  # noqa: E731
    assert [state.velocity[0] for state in states] == pytest.approx(ramp(acted), abs=1e-8)
    free = np.minimum(acted, lag * np.log(2))
    saturated = 0.5 + ramp(free) + acted - free
    assert [state.position[0] for state in states] == pytest.approx(saturated, abs=1e-4)


def test_each_message_has_new_noise_and_is_rounded(graph):
    sensors = {"noise": {"omega": 0.1}, "resolution": {"theta": 0.3}}
    graph.node("simulator", system=graph.system(simulation=sensors), seed=3)
    states = graph.take(graph.listen(JointState, "joint_states"), 800)
    assert {state.position[0] for state in states} == {0.6}
    speeds = [state.velocity[0] for state in states]
    # Five standard errors.
    assert abs(np.mean(speeds)) < 0.018 and np.std(speeds) == pytest.approx(0.1, abs=0.013)


def test_the_law_plant_refuses_a_plant_that_is_not_affine(graph):
    system = graph.system(simulation={"dynamics": {"omega": "tanh(torque)"}})
    controller = graph.node("controller", system=system, law="plant")
    assert controller.wait() == 2
    assert "`tanh(torque)` is not affine" in controller.output()
