"""Angles with stops, in both formats."""

import math

import pytest
from fake_robot import FakeRobot
from learner import gp_clf
from std_srvs.srv import SetBool

FORMATS = ["pendulum", "pendulum_goals"]


def test_stops_at_pi_trip_whichever_way_the_sensor_reads(graph):
    states = [{"name": "theta", "angle": True, "min": -math.pi, "max": math.pi}, "omega"]
    systems = {name: graph.patient(name, states=states) for name in FORMATS}
    for name, system in systems.items():
        graph.node("controller", name, system=system)
    for name in FORMATS:
        run = gp_clf("simulate", systems[name], "--from=3,10")
        assert run["outcomes"]["solved"] == 2 and "outside_envelope" in run["outcomes"]
        robot = FakeRobot(graph, name, theta=0.1)

        def read(theta, robot=robot):
            robot.hold(theta, 0.0)
            return graph.next(robot.statuses, lambda s: s.state[:1].tolist() == [theta])

        # Through zero, a sensor of 0 to 2π jumps by a turn, which is no stop.
        signed, _, positive = read(-0.1), read(0.1), read(math.tau - 0.1)
        assert not positive.fault and positive.command == pytest.approx(signed.command)
        for path in ([1.5, 3.1, 3.2], [1.5, 3.1, 3.2 - math.tau], [4.5, 3.2, 3.1]):
            read(0.0)
            assert graph.call(SetBool, f"{name}/controller/enable", data=True).success
            trips = [read(theta).outcome == "outside_envelope" for theta in path]
            assert trips == [False, False, True], (name, path)
        robot.silent = True
