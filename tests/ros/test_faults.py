"""What the controller does when its state or its surroundings go wrong."""

import math
import os
import signal
import time
from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from fake_robot import FakeRobot, SteppedRobot, clf_qp
from harness import seconds
from learner import Learner
from sensor_msgs.msg import JointState
from std_srvs.srv import SetBool

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
SAFE = 1.5
NORMAL = clf_qp(0.3, -0.2)


def start(graph, sections=None, **parameters):
    system = graph.system(controller={"safe_command": [SAFE]}, **(sections or {}))
    return graph.node("controller", system=system, **parameters), FakeRobot(graph)


def test_each_bad_state_gives_the_safe_command_and_a_reason_and_control_resumes(graph):
    # A step a second and a timeout of ten, which no stall of a process reaches.
    system = graph.system(controller={"safe_command": [SAFE], "rate_hz": 1, "state_timeout": 10})
    graph.node("controller", system=system, use_sim_time=True)
    robot = SteppedRobot(graph, theta=0.3, omega=-0.2, period=1).go()
    robot.silent = True
    assert robot.until_status("no_state", "no `theta` yet from joint_states").fault
    robot.until_command(SAFE)

    good = robot.joints
    other = JointState(name=["shoulder", "elbow"], position=[0.0, 0.0], velocity=[0.0, 0.0])
    no_velocity = JointState(name=["pivot"], position=[0.3])
    not_finite = JointState(name=["pivot"], position=[0.3], velocity=[math.nan])
    huge = JointState(name=["pivot"], position=[0.3], velocity=[1e200])
    faults = [
        ("silent", True, "stale_state", "no new `theta` from joint_states within 10 s"),
        ("stamp", robot.now(), "stale_state", "the stamp is frozen"),
        ("joints", other, "stale_state", "no joint `pivot` on joint_states (it has: shoulder, e"),
        ("joints", no_velocity, "stale_state", "joint `pivot` on joint_states has no velocity"),
        ("joints", not_finite, "invalid_state", "`omega` is NaN"),
        ("joints", huge, "solver_failed", "no finite solution"),
    ]
    for attribute, value, outcome, reason in faults:
        robot.silent, robot.stamp, robot.joints = False, None, good
        robot.until_command(NORMAL)
        assert not robot.until_status("solved").fault
        graph.next(robot.samples)

        setattr(robot, attribute, value)
        assert robot.until_status(outcome, reason).fault
        robot.until_diagnostic(ERROR, reason)
        robot.until_command(SAFE)
        assert {command.data[0] for command in graph.take(robot.commands, 5)} == {SAFE}

    robot.joints = good
    robot.until_command(NORMAL)
    graph.take(robot.samples, 5)
    assert all(command.data[0] in (SAFE, NORMAL) for command in robot.commands)
    # A sample that touched a fault would have some of the safe command in its input.
    for sample in robot.samples:
        assert sample.input[0] == NORMAL
        assert list(sample.state) == list(sample.next_state) == [0.3, -0.2]
        assert 0 < sample.next_time - sample.time <= 10e9


def test_a_frozen_sensor_is_a_protective_stop(graph):
    graph.node("controller", system=graph.system(controller={"stop_force": 25}))
    robot = FakeRobot(graph)
    assert robot.until_status("protective_stop", "`theta` stays the same").fault
    robot.until_diagnostic(ERROR, "the sensor is frozen")


def test_robot_launch_starts_disabled_and_enable_switches_it(graph):
    system = graph.system(controller={"safe_command": [SAFE]})
    graph.launch("robot.launch.xml", system=system, trainer="false")
    robot = FakeRobot(graph)
    for _ in range(2):
        robot.until_status("disabled", "controller/enable")
        robot.until_diagnostic(WARN, "disabled")
        robot.until_command(SAFE)
        assert {command.data[0] for command in graph.take(robot.commands, 20)} == {SAFE}
        assert graph.call(SetBool, "controller/enable", data=True).success
        robot.until_command(NORMAL)
        assert graph.call(SetBool, "controller/enable", data=False).success
    assert all(sample.input[0] == NORMAL for sample in robot.samples)


def test_leaving_the_envelope_stops_control_until_it_is_enabled_again(graph):
    states = [{"name": "theta", "angle": True, "min": -1, "max": 1}, {"name": "omega", "max": 5}]
    _, robot = start(graph, {"states": states})
    robot.until_command(NORMAL)
    robot.hold(1.2, 0.0)
    robot.until_status("outside_envelope", "`theta` was 1.2")
    robot.hold(0.3, -0.2)
    graph.next(robot.statuses, lambda s: s.state and s.state[0] == 0.3)
    robot.until_diagnostic(ERROR, "`theta` was 1.2")
    assert {command.data[0] for command in graph.take(robot.commands, 20)} == {SAFE}

    # Enabled past another bound, it stays safe and names that one.
    robot.hold(0.3, 6.0)
    graph.next(robot.statuses, lambda s: s.state[1] == 6)
    graph.call(SetBool, "controller/enable", data=True)
    robot.until_status("outside_envelope", "`omega` was 6.0")
    robot.hold(0.3, -0.2)
    graph.next(robot.statuses, lambda s: s.state[1] == -0.2)
    graph.call(SetBool, "controller/enable", data=True)
    robot.until_command(NORMAL)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_sends_the_safe_command_and_exits_zero(graph, number):
    controller = graph.node("controller", system=graph.patient(controller={"safe_command": [SAFE]}))
    robot = FakeRobot(graph)
    robot.until_command(NORMAL)
    robot.until_status("solved")
    controller.watched = False
    controller.process.send_signal(number)
    # The states go on, so that nothing but the signal can be the cause.
    graph.until(lambda: controller.process.poll() is not None, "the exit")
    assert controller.wait() == 0
    graph.until(lambda: "stopping" in robot.statuses[-1].reason, "the last status")
    graph.until(lambda: robot.commands[-1].data[0] == SAFE, "the last command to be the safe one")
    assert robot.statuses[-1].fault and "stopping" in robot.statuses[-1].reason


def test_a_stall_is_counted_as_overruns_and_makes_no_burst_and_no_sample(graph):
    controller, robot = start(graph)
    robot.until_status("solved")
    graph.take(robot.statuses, 20)
    graph.until(lambda: robot.diagnostics, "the diagnostics")
    controller.pause()
    graph.during(0.5)
    before, count = robot.statuses[-1], len(robot.statuses)
    controller.process.send_signal(signal.SIGCONT)

    def warning():
        # On a busy machine, others come before it.
        for entry in (array.status[0] for array in robot.diagnostics):
            values = {pair.key: pair.value for pair in entry.values}
            is_warning = entry.level == WARN and "missed" in entry.message
            if is_warning and float(values["lateness max (us)"]) > 0.4e6:
                return values

    values = graph.until(warning, "the stall's warning")
    assert int(values["overruns"]) >= before.overruns + 40
    assert 0 < float(values["step p50 (us)"]) <= float(values["step p99 (us)"])

    # Each period is either a step or an overrun, never both. So no step is ahead of their sum.
    graph.next(robot.statuses, lambda status: status.overruns >= before.overruns + 40)
    lags = [seconds(s.stamp) * 100 - steps - s.overruns for steps, s in enumerate(robot.statuses)]
    assert min(lags[count:]) >= min(lags[:count]) - 2
    assert all(sample.next_time - sample.time <= 0.1e9 for sample in robot.samples)


@pytest.mark.parametrize("use_sim_time", [False, True])
def test_idle_nodes_sleep(graph, use_sim_time):
    trainer = graph.node("trainer", retrain_after_alarm=1)
    controller, robot = start(graph, use_sim_time=use_sim_time)
    robot.silent = True
    robot.until_diagnostic(ERROR, "/clock" if use_sim_time else "no `theta` yet")
    Learner(graph).await_trainer()
    before, begun = controller.cpu_seconds() + trainer.cpu_seconds(), time.monotonic()
    graph.during(1)
    # Processor time, which other load does not raise. A spinning thread would take a core.
    used = controller.cpu_seconds() + trainer.cpu_seconds() - before
    assert used < 0.15 * (time.monotonic() - begun)
    assert controller.stop() == 0


def test_the_controller_keeps_out_of_shared_memory(graph):
    controller, robot = start(graph)
    robot.until_command(NORMAL)
    maps = Path(f"/proc/{controller.process.pid}/maps").read_text()
    assert "/dev/shm/fastrtps" not in maps


def test_only_the_control_thread_is_pinned_and_raised(graph):
    cpu = max(os.sched_getaffinity(0))
    controller, robot = start(graph, cpu=cpu, priority=10)
    robot.until_command(NORMAL)
    tasks = Path(f"/proc/{controller.process.pid}/task").iterdir()
    threads = {(task / "comm").read_text().strip(): int(task.name) for task in tasks}
    assert os.sched_getaffinity(threads["control"]) == {cpu}
    assert os.sched_getaffinity(threads["topics"]) == os.sched_getaffinity(0)
    assert os.sched_getscheduler(threads["topics"]) == os.SCHED_OTHER
    # Whether the priority is granted depends on the user. A refusal must be said.
    raised = os.sched_getscheduler(threads["control"]) == os.SCHED_FIFO
    assert raised != ("without real-time priority 10" in controller.output())


def test_a_refused_cpu_is_a_warning(graph):
    controller, robot = start(graph, cpu=1000)
    robot.until_command(NORMAL)
    assert "not on CPU 1000" in controller.output()


def test_bad_files_and_parameters_give_a_clear_error_and_status_two(graph, tmp_path):
    damaged = tmp_path / "damaged.model"
    damaged.write_bytes(b"not a model")
    squared = {"omega": "torque^2"}
    cases = [
        ({"system": ""}, "no system file"),
        ({"system": tmp_path / "absent.yaml"}, "absent.yaml"),
        ({"system": graph.system(dynamics=squared)}, "dynamics.omega"),
        ({"system": graph.system(ros=None)}, "`ros` section"),
        ({"model": damaged}, "damaged.model"),
        ({"model": tmp_path / "absent.model"}, "absent.model"),
        ({"dither": -1}, "`dither`"),
        ({"law": "mpc"}, "gp-socp"),
        ({"enabled": "yes please"}, "`enabled`: expected true or false"),
        ({"priority": 100}, "`priority`: must be from 0 to 99"),
        ({"command_topic": "no spaces"}, "no spaces"),
        ({"bad name:=[": 1}, "bad name"),
    ]
    for parameters, text in cases:
        controller = graph.node("controller", **parameters)
        assert controller.wait() == 2, parameters
        error = controller.output().rpartition("error: ")[2]
        assert text in error and "panicked" not in controller.output()
