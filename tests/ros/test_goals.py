"""Goals and references, with a model of the dynamics."""

import math
from pathlib import Path
from time import monotonic

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from fake_robot import SteppedRobot
from gp_clf.msg import Guidance, Reference
from gp_clf.srv import SetGoal
from harness import needs_gazebo, seconds
from launch_file import share
from learner import Learner, finding, launch_stepped, record, set_goal, train
from rclpy.time import Time
from std_srvs.srv import Trigger

SYSTEM = share("config/pendulum_goals.yaml")


def stamp(time):
    return Time(seconds=int(time)).to_msg()


def move(robot, theta):
    reply = set_goal(robot.graph, theta=theta)
    assert reply.success and list(reply.goal) == [theta, 0], reply.message
    # A pendulum that has fallen may come up on the other side.
    error = lambda x: abs(math.remainder(x[0] - theta, math.tau))  # noqa: E731
    robot.until_steady(lambda x: error(x) < 0.01, f"the angle {theta}")


@needs_gazebo
def test_one_retrain_lets_the_gazebo_pendulum_hold_three_angles(graph):
    robot = Learner(graph, name="pendulum_goals", simulated=True)
    graph.launch("pendulum_gazebo.launch.xml", goals="true")
    # At one angle, a mass is hard to tell from a constant push.
    robot.gather(3)
    assert set_goal(graph, theta=-0.3).success
    robot.gather(4)
    reply = robot.learn()
    assert reply.rmse < 0.3 * reply.nominal_rmse
    for theta in (0.0, 0.8, -0.5):
        move(robot, theta)
        held = graph.take(robot.statuses, 50)
        print(theta, max(abs(status.state[0] - theta) for status in held))
        torque = np.median([status.command[0] for status in held if not status.fault])
        assert torque == pytest.approx(-2 * 9.81 * math.sin(theta), abs=0.2)
    assert robot.statuses[-1].model_id == reply.model_id
    assert not any(status.alarm for status in robot.statuses)


def test_the_alarm_rollback_and_restart_work_away_from_the_files_goal(graph):
    robot = Learner(graph, name="pendulum_goals", simulated=True)
    guidance, system = (
        graph.listen(Guidance, "controller/guidance"),
        graph.patient("pendulum_goals"),
    )
    plant, programs = launch_stepped(graph, system)
    record(SYSTEM, robot.folder / "bags/first", 5)
    first = robot.learn(bags=["first"])
    value, deviation = finding(first, "m")
    assert abs(value - 2) < 3 * deviation < 2
    assert finding(first, "delay and lag")[0] < 10
    assert "dry friction" in first.message and "gain of torque" in first.message
    assert set_goal(graph, theta=1.2).success
    assert not any(status.alarm for status in plant.run(4))

    plant.go().mass = 1.2
    robot.until(lambda status: status.alarm, "the alarm")
    plant.run(6)
    second = robot.learn(since_alarm=True)
    plant.go()
    robot.until_steady(lambda x: abs(x[0] - 1.2) < 0.01, "the goal from before the retrain")
    assert not robot.statuses[-1].alarm

    assert graph.call(Trigger, "controller/rollback").success
    robot.until(lambda s: s.model_id == first.model_id and s.alarm, "the old model's alarm")
    assert list(guidance[-1].goal) == [1.2, 0]

    assert robot.set_model(Path(second.model_path).read_bytes()).success
    assert programs["controller"].stop() == 0
    graph.node("controller", system=system, simulated=True, use_sim_time=True)
    plant.connect()
    plant.go()
    graph.next(guidance, lambda message: list(message.goal) == [0, 0], "the file's goal")
    robot.until_model(second.model_id)
    move(robot, 1.2)


def test_a_stream_counts_from_its_stamps_and_its_end_becomes_the_goal(graph):
    guidance = graph.listen(Guidance, "controller/guidance")
    system = graph.patient("pendulum_goals", controller={"reference_timeout": 0.3})
    graph.node("controller", system=system, use_sim_time=True)
    publisher = graph.publisher(Reference, "controller/reference")
    plant = SteppedRobot(graph, mass=1, theta=0.0)
    start = plant.time

    def wave(time):
        phase = 2e-9 * (time - start)
        return 0.3 - 0.3 * math.cos(phase), 0.6 * math.sin(phase), 1.2 * math.cos(phase)

    # It ends at the wave's fastest moment.
    for _ in range(40):
        # Late, so that a controller that ignored the stamp would be up to 0.03 rad behind.
        time = plant.time - 50_000_000
        x = wave(time)
        publisher.publish(Reference(stamp=Time(nanoseconds=time).to_msg(), state=x[:2], rate=x[1:]))
        plant.run(0.02)
    errors = [g.reference[0] - wave(Time.from_msg(g.stamp).nanoseconds)[0] for g in guidance[-50:]]
    assert np.median(np.abs(errors)) < 0.001

    state = plant.run(4)[-1].state
    assert list(state) == pytest.approx([guidance[-1].goal[0], 0], abs=0.01)
    assert 0.2 < guidance[-1].goal[0] < 0.9


def bounded(graph, **controller):
    states = [{"name": "theta", "angle": True, "min": -1.5, "max": 1.5}, "omega"]
    inputs = [{"name": "torque", "min": -8, "max": 8}]
    return graph.patient("pendulum_goals", states=states, inputs=inputs, controller=controller)


def test_a_bad_goal_is_refused_with_the_reason_and_the_last_stays(graph):
    graph.node("controller", system=bounded(graph))
    assert set_goal(graph, theta=0.4).message == "the goal is theta = 0.4000, omega = 0.0000"
    for names, values, reason in [
        (["phi"], [0.0], "`phi` is not a state"),
        (["theta"], [], "`names` has 1 and `values` has 0"),
        ([], [], "at least one"),
        (["theta", "theta"], [0.0, 0.1], "`theta` is named twice"),
        (["theta"], [math.nan], "the goal of `theta` is NaN"),
        (["theta"], [2.0], "outside its envelope"),
        (["theta"], [1.2], f"it takes {-9.81 * math.sin(1.2):.4f} of `torque`"),
        (["omega"], [1.0], "`theta` still changes"),
    ]:
        reply = graph.call(SetGoal, "controller/set_goal", names=names, values=values)
        assert not reply.success and reason in reply.message, reply.message
        assert list(reply.goal) == [0.4, 0]


def test_a_file_of_format_1_says_what_a_new_goal_needs(graph):
    graph.node("controller")
    reply = set_goal(graph, theta=0.4)
    assert not reply.success and "`version: 2`" in reply.message


def test_a_goal_that_the_new_model_cannot_hold_is_reported(graph):
    robot = Learner(graph, name="pendulum_goals", simulated=True)
    guidance = graph.listen(Guidance, "controller/guidance")
    # Near hanging, where the pendulum stays though the torque can't lift it.
    system = graph.patient(
        "pendulum_goals",
        inputs=[{"name": "torque", "min": -15, "max": 15}],
        goal={"theta": 2.0},
        simulation={"initial_state": {"theta": 2.5}},
    )
    controller = graph.node("controller", system=system, use_sim_time=True)
    SteppedRobot(graph, mass=2, theta=2.5).go()
    assert graph.next(guidance).warning == ""
    assert robot.set_model(train(system, graph.folder, 6).read_bytes()).success
    warning = graph.next(guidance, lambda message: message.warning, "a warning").warning
    assert "can't be held" in warning
    graph.until(lambda: warning in controller.output(), "the log")
    needed = float(warning.split("it takes ")[1].split()[0])
    assert needed == pytest.approx(-2 * 9.81 * math.sin(2), abs=0.5)
    assert not set_goal(graph, theta=1.9).success
    move(robot, 2.7)
    assert guidance[-1].warning == ""


def test_a_bad_reference_is_refused_with_the_reason_and_the_last_stays(graph):
    system = bounded(graph, reference_timeout=1000)
    controller = graph.node("controller", system=system, use_sim_time=True)
    robot = SteppedRobot(graph).go()
    guidance = graph.listen(Guidance, "controller/guidance")
    publisher = graph.publisher(Reference, "controller/reference")
    sending = graph.every(0.05, lambda: publisher.publish(Reference(state=[0.1, 0.0])))
    graph.next(guidance, lambda message: message.reference[0] == 0.1, "the reference")
    sending.cancel()
    cases = [
        (Reference(state=[0.0] * 100), "the reference has 100 values"),
        (Reference(state=[0.0, 0.0], rate=[0.0]), "rate has 1 values"),
        (Reference(state=[0.0, math.inf]), "`omega` is inf"),
        (Reference(state=[1.6, 0.0]), "outside its envelope"),
        (Reference(stamp=stamp(5), state=[0.0, 0.0]), "behind the controller's clock"),
        (
            Reference(stamp=stamp(robot.time / 1e9 + 3600), state=[0.0, 0.0]),
            "ahead of the controller's",
        ),
    ]
    begun = monotonic()
    for index, (bad, reason) in enumerate(cases):
        # A good one and a bad one within one period.
        good = Reference(state=[index / 10, 0.0])
        for message in (good, bad, bad, bad):
            publisher.publish(message)
        robot.until_diagnostic(DiagnosticStatus.WARN, reason)
        # The diagnostic may come before the step that takes the good one.
        graph.next(guidance, lambda m, good=good: m.reference == good.state, "the good reference")
        assert all(message.reference == good.state for message in graph.take(guidance, 2))
    assert 1 <= controller.output().count("refusing a reference") <= 1 + (monotonic() - begun) / 2
    robot.until_diagnostic(DiagnosticStatus.OK)


def test_a_reference_follows_simulated_time_and_the_newest_of_a_pause_counts(graph):
    guidance = graph.listen(Guidance, "controller/guidance")
    graph.node("controller", system=graph.patient("pendulum_goals"), use_sim_time=True)
    publisher = graph.publisher(Reference, "controller/reference")
    robot = SteppedRobot(graph)
    robot.run(0.1)
    early = Time(nanoseconds=robot.time - 20_000_000).to_msg()
    for count in range(401):
        publisher.publish(Reference(stamp=early, state=[count / 1000, 1.0]))
        graph.during(0.001)
    robot.go()

    def is_newest(message):
        since = seconds(message.stamp) - seconds(early)
        return message.reference[0] == pytest.approx(0.4 + since, abs=1e-5)

    graph.next(guidance, is_newest, "the newest reference, moved on to the step's time")
