"""The controller's parameters, through the standard services."""

import math

import numpy as np
import pytest
from fake_robot import FakeRobot, P, SteppedRobot, clf_qp
from launch_file import node_command, share
from rcl_interfaces import srv
from rcl_interfaces.msg import ParameterType
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState


def get(graph, name):
    return graph.call(srv.GetParameters, "controller/get_parameters", names=[name]).values[0]


def test_tuning_while_running_takes_integers_and_changes_the_command(graph):
    graph.node("controller", system=graph.patient(), decay_rate=3, use_sim_time=True)
    robot = SteppedRobot(graph, theta=0.3, omega=-0.2).go()
    robot.until_command(clf_qp(0.3, -0.2, decay_rate=3))
    assert graph.set_parameter("controller", "decay_rate", 4).successful
    robot.until_command(clf_qp(0.3, -0.2, decay_rate=4))
    assert get(graph, "decay_rate").double_value == 4

    # Without a model, only `dither` counts.
    for name, value in [("dither_learned", 20), ("beta", 3), ("dither", 2)]:
        assert graph.set_parameter("controller", name, value).successful
        assert get(graph, name).double_value == value
    plain = clf_qp(0.3, -0.2, decay_rate=4).expected
    graph.next(robot.commands, lambda command: abs(command.data[0] - plain) > 1e-3, "the dither")
    dither = np.array([command.data[0] for command in graph.take(robot.commands, 200)]) - plain
    assert 0.5 < np.abs(dither).max() <= 2 + 1e-6
    assert np.mean(np.diff(dither) == 0) > 0.6

    assert graph.set_parameter("controller", "dither", 0.0).successful
    robot.until_command(clf_qp(0.3, -0.2, decay_rate=4))


def test_bad_values_are_refused_with_a_reason_and_change_nothing(graph):
    graph.node("controller")
    robot = FakeRobot(graph)
    live = ["beta", "decay_rate", "dither", "dither_learned"]
    cases = [(name, value) for name in live for value in (-1, math.nan, math.inf, "2", True, [1.0])]
    for name, value in [*cases, ("law", "plant"), ("use_sim_time", True), ("gain", 1.0)]:
        result = graph.set_parameter("controller", name, value)
        assert not result.successful and f"`{name}`" in result.reason, (name, value)

    both = [Parameter("decay_rate", value=1.0), Parameter("beta", value=-1.0)]
    reply = graph.call(
        srv.SetParametersAtomically,
        "controller/set_parameters_atomically",
        parameters=[parameter.to_parameter_msg() for parameter in both],
    )
    assert not reply.result.successful
    assert [get(graph, name).double_value for name in live] == [2, 5, 0, 0]
    robot.until_command(clf_qp(0.3, -0.2))


def test_parameters_are_listed_and_described(graph):
    graph.node("controller")
    names = graph.call(srv.ListParameters, "controller/list_parameters").result.names
    assert {"system", "model", "law", "enabled", "beta", "dither", "use_sim_time"} <= set(names)
    reply = graph.call(srv.DescribeParameters, "controller/describe_parameters", names=names)
    described = dict(zip(names, reply.descriptors, strict=True))
    assert all(descriptor.description for descriptor in described.values())
    assert described["system"].read_only and not described["beta"].read_only
    reply = graph.call(srv.GetParameterTypes, "controller/get_parameter_types", names=["beta", "x"])
    assert list(reply.types) == [ParameterType.PARAMETER_DOUBLE, ParameterType.PARAMETER_NOT_SET]


def test_a_parameter_file_is_read_and_a_misspelt_name_is_reported(graph, tmp_path):
    file = tmp_path / "parameters.yaml"
    file.write_text("controller:\n  ros__parameters: {law: plant, decay_rate: 2, dihter: 1}\n")
    command = node_command("controller", {"system": share("config/pendulum.yaml")})
    controller = graph.start("controller", [*command, "--params-file", str(file)])
    robot = FakeRobot(graph)
    robot.until_command(clf_qp(0.3, -0.2, decay_rate=2, mass=2))
    assert robot.until_status("solved").law == "plant"
    assert "ignoring the parameter `dihter`" in controller.output()


def test_each_input_has_its_own_dither(graph):
    graph.node("controller", system=graph.patient("arm"), dither=[0, 2], use_sim_time=True)
    robot = SteppedRobot(graph)
    robot.joints = JointState(name=["shoulder", "elbow"], position=[0.5, 0.5], velocity=[0.0, 0.0])

    def spreads():
        return np.ptp([status.command for status in robot.run(1.2) if not status.fault], axis=0)

    shoulder, elbow = spreads()
    assert shoulder < 1e-9 and 1 < elbow <= 4
    assert list(get(graph, "dither").double_array_value) == [0, 2]
    for value, reason in [([1.0, 2.0, 3.0], "each of the 2 inputs"), ([1.0, -2.0], "not -2")]:
        assert reason in graph.set_parameter("controller", "dither_alarm", value).reason
    assert graph.set_parameter("controller", "dither", 0.5).successful
    assert get(graph, "dither").double_value == 0.5
    still = robot.go().commands[-1].data[0]
    graph.next(robot.commands, lambda command: abs(command.data[0] - still) > 1e-3, "the dither")
    assert all(0.25 < spread <= 1 for spread in spreads())


def test_the_seed_decides_the_dither(graph):
    dithers = []
    for seed in (1, 1, 2):
        options = {"dither": 2, "seed": seed, "use_sim_time": True, "persist": False}
        name = f"run{len(dithers)}"
        controller = graph.node("controller", name, system=graph.patient(), **options)
        statuses = SteppedRobot(graph, theta=0.0, namespace=name).run(0.5)
        dithers.append([status.command[0] for status in statuses if not status.fault][:45])
        assert controller.stop() == 0
    assert len(set(dithers[0])) == 5 and dithers[0] == dithers[1] != dithers[2]


@pytest.mark.parametrize("rate", [0.05, 0.1])
def test_the_integrator_of_pid_winds_at_the_rate_that_it_is_given(graph, rate):
    system = graph.patient()
    graph.node("controller", system=system, law="pid", integral_rate=rate, use_sim_time=True)
    statuses = SteppedRobot(graph, theta=0.1).run(1)
    assert statuses[-1].law == "pid"
    slope = np.median(np.diff([status.command[0] for status in statuses])) / 0.01
    # It takes 0.1 rad for the work of a torque of 0.1 (k₁ − g), and cancels that at the rate.
    assert slope == pytest.approx(-rate * 0.1 * (P[0, 1] - 9.81), rel=0.05)
