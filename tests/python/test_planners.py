"""Trajectories as MoveIt and its Servo send them."""

from functools import cache

import gp_clf
import numpy as np
import pytest

from testbed.plants.arms import PERIOD
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware
from testbed.studies import plans
from testbed.studies.safety import Bench, Subject

N = 6


@cache
def ur5():
    return Subject(Hardware("ur5", seed=4)).trained()


def bench_of(more="", robot=""):
    system = gp_clf.System.parse(ur5().hardware.arm.file(robot=robot) + more)
    bench = Bench(gp_clf.Controller(system, ur5().model), GearedArm(ur5().hardware))
    bench.run(0.5)
    return bench


def test_time_optimal_plans_at_the_speed_limit_are_followed_within_it():
    found = plans.follow(ur5(), 10)
    assert found.succeeded == 10 and found.planned > 1.005 and 0.9 < found.fastest <= 1


@pytest.mark.parametrize("points", [1, 3, 10])
def test_a_servo_stream_with_jitter_moves_the_arm_as_far_as_it_asks_and_then_brakes(points):
    asked, moved, overrun, jolt = plans.servo(ur5(), points)
    np.testing.assert_allclose(moved, asked, atol=0.003)
    assert 0 < overrun < 0.1 and jolt < 0.15


def test_an_empty_trajectory_stops_the_arm():
    bench = bench_of()
    bench.controller.follow([4], [ur5().pose + 1])
    bench.run(1)
    bench.controller.follow([], [])
    log = bench.run(1)
    assert bench.controller.motion == "canceled" and np.abs(log.truth[-1, N:]).max() < 0.01
    np.testing.assert_allclose(log.truth[-1, :N], ur5().pose + 0.3, atol=0.01)


def test_a_goal_that_a_barrier_cuts_off_aborts_and_the_next_starts_at_the_measured_pose():
    bench, end = bench_of("barriers: [shoulder_pan_joint_position <= 0.2]"), ur5().pose + 0.6
    bench.controller.follow([2], [end], [np.zeros(N)])
    bench.run(1.9)
    here = bench.plant.measure()[:N]
    bench.controller.follow([0, 2], [here, ur5().pose], np.zeros((2, N)))
    bench.run(3)
    assert bench.controller.motion == "succeeded"
    bench.controller.follow([2], [end], [np.zeros(N)])
    bench.run(5.1)
    assert bench.controller.motion == "aborted" and bench.reason is None


def test_a_trajectory_past_the_stated_size_is_refused():
    controller, count = ur5().controller(), 100_001
    with pytest.raises(gp_clf.InputError, match="100001 points, and may have 100000"):
        controller.follow(np.arange(count), np.tile(ur5().pose, (count, 1)))


def test_no_command_changes_by_more_than_the_drive_takes_also_in_a_fault():
    bench = bench_of(robot="max_effort_step: 1")
    bench.controller.follow([2], [ur5().pose + 0.8], [np.zeros(N)])
    logs = [bench.run(1)]
    bench.controller.enable(False)
    logs.append(bench.run(3))
    commands = np.vstack([log.u for log in logs])
    assert 0.99 < np.abs(np.diff(commands, axis=0)).max() < 1 + 1e-9
    assert np.abs(logs[1].truth[-round(1 / PERIOD) :, N:]).max() < 0.02
