"""Angles with stops, in both formats."""

import math

import pytest
from fake_robot import FakeRobot
from learner import Learner, gp_clf, set_goal
from std_srvs.srv import SetBool

FORMATS = ["pendulum", "pendulum_goals"]


def with_stops(graph, name, stop, **sections):
    states = [{"name": "theta", "angle": True, "min": -stop, "max": stop}, "omega"]
    return graph.system(name, states=states, **sections)


def test_stops_at_pi_trip_whichever_way_the_sensor_reads(graph):
    patient = {"state_timeout": 2}
    systems = {name: with_stops(graph, name, math.pi, controller=patient) for name in FORMATS}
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


def test_a_move_from_minus_two_to_two_goes_the_long_way(graph):
    start = {"plant": {"m": 1}, "initial_state": {"theta": -2}, "duration": 6}
    # Damped enough not to overshoot into the stop.
    clf = {"lqr": {"q": [100, 25], "r": [1]}}
    common = {"simulation": start, "clf": clf, "controller": {"decay_rate": 2}}
    systems = {name: with_stops(graph, name, 2.9, goal={"theta": 2}, **common) for name in FORMATS}
    systems[""] = with_stops(graph, "pendulum_goals", 2.9, goal={"theta": -2}, **common)
    robots = {name: Learner(graph, name) for name in systems}
    for name, system in systems.items():
        graph.node("controller", name, system=system)
    for name, system in systems.items():
        graph.next(robots[name].statuses)
        graph.node("simulator", name, system=system, rate_hz=200)
    assert set_goal(graph, theta=2.0).success
    for name, robot in robots.items():
        robot.until(lambda status: status.state and abs(status.state[0] - 2) < 0.1, "the goal")
        angles = [status.state[0] for status in robot.statuses if status.state]
        assert min(map(abs, angles)) < 0.3 and max(map(abs, angles)) < 2.9
        run = gp_clf("simulate", systems[name], *["--goal=theta=2"] * (not name))
        assert run["final_state"][0] == pytest.approx(2, abs=0.1)
        assert list(run["outcomes"]) == ["solved"]
