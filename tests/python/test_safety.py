"""The protective stop, the hold and the limits, with no key set. benches/safety.py has the
population."""

import re
from functools import cache

import gp_clf
import numpy as np
import pytest

from testbed import plants
from testbed.plants import robots
from testbed.plants.arms import PERIOD
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware, draw
from testbed.studies import population, safety
from testbed.studies.safety import Bench, Subject


@cache
def subject(name, is_trained):
    nominal = Subject(Hardware(name, seed=3))
    return nominal.trained() if is_trained else nominal


each_arm = pytest.mark.parametrize("name", ["panda", "ur5"])
each_model = pytest.mark.parametrize("is_trained", [True, False], ids=["trained", "no model"])


@each_arm
def test_a_table_stops_the_arm_which_then_lets_go(name):
    trained = subject(name, True)
    blow, unstopped = safety.table(trained), safety.table(trained, stops=False)
    assert blow.peak < min(65, unstopped.peak / 2) and blow.end < 15
    assert "_effort` met" in blow.reason and "stop_force" in blow.reason
    assert unstopped.reason is None and unstopped.end > 50
    untrained = safety.table(subject(name, False))
    assert untrained.peak < unstopped.peak * 0.6 and untrained.end < 15


def test_adapting_does_not_hide_a_slow_contact():
    blow = safety.table(subject("ur5", True), speed=0.01, adapts=True)
    assert "met" in blow.reason and blow.peak < 80 and blow.end < 15


def test_a_stop_aborts_the_motion_lasts_until_enable_and_then_stays():
    trained = subject("ur5", True)
    bench = Bench(controller := trained.controller(), plant := GearedArm(trained.hardware))
    bench.run(0.5)
    controller.excite()
    bench.run(1)
    plant.touch = lambda *_: [0, 0, 80]
    bench.run(0.2)
    plant.touch = None
    assert set(bench.run(2).outcomes) == {"protective_stop"} and controller.motion == "aborted"
    controller.enable()
    log = bench.run(1)
    assert set(log.outcomes) == {"solved"} and np.ptp(log.truth[:, :6], axis=0).max() < 0.01


def test_the_threshold_is_one_setting():
    trained = subject("ur5", True)

    def stops(force, setting):
        text = trained.hardware.arm.file().replace("rate_hz", f"stop_force: {setting}, rate_hz")
        controller = gp_clf.Controller(gp_clf.System.parse(text), trained.model)
        bench = Bench(controller, GearedArm(trained.hardware))
        bench.run(0.5)
        bench.plant.touch = lambda t, *_: [0, 0, force * min(t - 0.5, 1)]
        bench.run(1.5)
        return bool(bench.reason)

    assert stops(70, 25) and not stops(70, 100) and not stops(20, 25)
    for wrong in "0", "-1", "off", ".nan":
        with pytest.raises(gp_clf.InputError, match="stop_force"):
            stops(0, wrong)


@each_arm
@each_model
@pytest.mark.parametrize("joint", [None, 1, 3])
def test_a_frozen_sensor_is_a_fault_before_the_arm_is_thrown(name, is_trained, joint):
    moving, resting = (safety.frozen(subject(name, is_trained), joint, it) for it in (True, False))
    assert moving.seconds < 0.15 and moving.gain < (0.5 if is_trained else 1)
    # With no model, a joint that stands may be stuck under far more friction than these have.
    assert resting.gain < 0.5 or not is_trained
    assert "frozen" in moving.reason and "frozen" in resting.reason
    if joint:
        assert f"`{subject(name, False).hardware.arm.joints()[joint]}_position`" in moving.reason


def test_a_robot_from_equations_finds_a_frozen_sensor_too():
    system = robots.pendulum(0).system()
    controller = gp_clf.Controller(system)
    steps = [controller.step(0.01 * k, [0.3, 0.5]) for k in range(20)]
    assert [step.outcome for step in steps[::19]] == ["solved", "protective_stop"]
    assert steps[0].reason is None and "`theta` stays the same" in steps[-1].reason

    # Neither a sensor's bias nor a message that is only late is one.
    controller = gp_clf.Controller(system)
    assert not any(controller.step(0.01 * k, [0, 0.007]).is_fault for k in range(300))
    controller = gp_clf.Controller(system)
    late = [
        controller.step(0.01 * k, [0.01 * (k // 9), 0.5], age=0.01 * (k % 9)) for k in range(99)
    ]
    assert not any(step.is_fault for step in late)


def test_an_arm_that_swings_under_a_long_delay_stops_and_its_hold_is_quiet():
    nominal = Subject(Hardware("ur5", effects=set(), delay=0.06))
    bench = Bench(nominal.controller(), GearedArm(nominal.hardware))
    assert (
        bench.run(3, safety.population.course(nominal.hardware)).outcomes[-1] == "protective_stop"
    )
    assert np.abs(bench.run(4).truth[-250:, 6:]).max() < 0.05


def test_a_swing_that_backing_off_cannot_end_is_a_stop_at_any_force():
    hardware = Hardware("ur5", effects=set())
    text = hardware.arm.file().replace("rate_hz", "stop_force: 1e4, rate_hz")
    bench = Bench(gp_clf.Controller(gp_clf.System.parse(text)), GearedArm(hardware))
    bench.plant.touch = lambda t, *_: [0, 0, 250 * np.sin(50 * t)]
    bench.run(3)
    assert "swung violently" in bench.reason


@each_arm
@each_model
def test_legal_motion_and_a_new_payload_give_no_stop(name, is_trained):
    arm = subject(name, is_trained)
    assert [safety.legal(arm, 2, it) for it in (None, safety.coarse, safety.relay())] == [None] * 3
    relay = safety.relay()
    assert safety.legal(arm, 2, lambda t, x: relay(t, safety.coarse(t, x))) is None
    assert safety.picks(arm) is None


@each_arm
@each_model
@pytest.mark.parametrize("cause", ["payload", "firmware"])
def test_a_disabled_arm_stays_under_a_load_that_it_does_not_know(name, is_trained, cause):
    far, late = safety.disabled(subject(name, is_trained), cause)
    assert far < 0.05 and late < 0.002


@pytest.mark.parametrize(("is_added", "is_said"), [(True, False), (False, True), (True, True)])
def test_a_wrong_gravity_flag_is_named(is_added, is_said):
    hardware = Hardware("ur5", firmware=is_added, payload=0)
    controller = gp_clf.Controller(hardware.arm.system(robot="gravity_compensated: true" * is_said))
    controller.enable(False)
    plants.run(plant := GearedArm(hardware), controller, PERIOD, 2)
    reason = controller.step(plant.time, plant.measure()).reason
    assert ("gravity_compensated" in reason) == (is_added != is_said)


@each_arm
@each_model
@pytest.mark.parametrize("rest", [0, 2])
def test_an_arm_that_was_jogged_on_its_brakes_does_not_jump(name, is_trained, rest):
    assert safety.jogged(subject(name, is_trained), 1, rest) < (0.005 if is_trained else 0.025)


def test_a_small_jog_is_not_pulled_back_either():
    trained = subject("ur5", True)
    controller, pose = trained.controller(), trained.pose
    controller.enable(False)
    for k in range(1500):
        state = np.append(pose + 0.03 * min(k / 100, 1), np.full(6, 0.15 * (k < 100)))
        controller.step(k * PERIOD - 3, state)
    tools = Bench(controller, GearedArm(trained.hardware, pose=pose + 0.03)).tools(1)
    assert np.ptp(tools, axis=0).max() < 0.002


@each_arm
@each_model
@pytest.mark.parametrize("kind", ["steps", "twice"])
def test_a_stream_that_jumps_or_races_passes_no_limit(name, is_trained, kind):
    past, speed, reason = safety.excess(subject(name, is_trained), kind)
    assert past < 0 and 0.5 < speed < 1.02 and reason is None


@pytest.mark.parametrize("seed", [600, 612])
def test_a_barrier_does_not_ring_gears_that_have_almost_no_rotor(seed):
    past, speed, reason = safety.excess(Subject(draw(seed)).trained(), "steps")
    assert past < 0 and 0.5 < speed < 1.02 and reason is None


def test_a_barrier_does_not_run_away_with_a_wrist_that_is_mostly_viscous():
    result = population.trial(draw(776))
    assert not result.learned.trips and result.learned.error < 30


def test_a_stream_is_met_again_after_a_jump_and_braked_gently_at_its_end():
    trained = subject("ur5", True)
    bench = Bench(controller := trained.controller(), GearedArm(trained.hardware))
    ramp = lambda t: (np.append(trained.pose - 0.5 + 0.5 * t, [0.5] * 6), np.repeat([0.5, 0], 6))  # noqa: E731
    bench.run(2, ramp)
    np.testing.assert_allclose(controller.reference, ramp(2 - PERIOD)[0], atol=1e-12)
    log = bench.run(1)
    assert (np.ptp(log.u, axis=0) < 0.6 * bench.plant.efforts).all() and bench.reason is None


def test_an_arm_with_no_goal_stays_but_for_the_joints_that_get_one():
    hardware = Hardware("ur5", effects=set(), payload=0)
    lines = hardware.arm.file().splitlines(keepends=True)
    system = gp_clf.System.parse("".join(line for line in lines if not line.startswith("goal")))
    pose = np.array(hardware.arm.pose)
    for goal, end in ({}, pose), ({"elbow_joint_position": 1}, np.where(pose == 1.3, 1, pose)):
        controller = gp_clf.Controller(system)
        assert not controller.goal.any()
        controller.set_goal(goal)
        log = plants.run(GearedArm(hardware), controller, PERIOD, 3)
        np.testing.assert_allclose(log.truth[-1, :6], end, atol=0.02)


def test_a_step_past_a_barrier_is_not_solved():
    system = robots.pendulum(0).system(barriers=["theta <= 0.5"])
    for theta, is_past in (0.3, False), (0.51, True):
        step = gp_clf.Controller(system).step(0, [theta, 0])
        assert (step.outcome == "barrier_unmet") == is_past == (step.margin < 0)


@each_model
@pytest.mark.parametrize("who", ["the controller", "the driver"])
def test_stalls_give_no_stop(is_trained, who):
    """Each second, one of them stands for 60 ms."""
    arm = subject("ur5", is_trained)
    controller, plant = arm.controller(), GearedArm(arm.hardware)
    path = safety.population.course(arm.hardware)
    for k in range(3000):
        late = max(k % 500 - 469, 0)
        if not late:
            x = plant.measure()
        if not late or who == "the driver":
            state, rate = path(plant.time)
            step = controller.step(
                plant.time, x, age=late * PERIOD, reference=state, reference_rate=rate
            )
        assert step.reason is None, k
        plant.drive(step.command, PERIOD)


def test_a_goal_past_a_soft_limit_still_opens_and_is_taken_inside():
    arm = Hardware("panda").arm
    soft = arm.urdf.read_text().replace('soft_upper_limit="-0.0698"', 'soft_upper_limit="-2.1"')
    assert gp_clf.Controller(gp_clf.System.parse(arm.file(), urdf=soft)).goal[3] == pytest.approx(
        -2.11, abs=1e-3
    )


@each_model
@pytest.mark.parametrize("part", ["position", "velocity"])
@pytest.mark.parametrize("is_enabled", [True, False], ids=["in a move", "disabled"])
def test_half_a_sensor_that_freezes_is_named_and_the_other_half_holds(is_trained, part, is_enabled):
    arm = subject("ur5", is_trained)
    bench, kept = Bench(arm.controller(), GearedArm(arm.hardware)), []
    move = safety.Move(arm.pose, arm.pose + 0.8, 2)
    bench.run(1, move)
    bench.controller.enable(is_enabled)
    is_stuck = np.repeat([part == "position", part == "velocity"], 6)
    bench.sense = lambda _, x: kept.append(x) or np.where(is_stuck, kept[0], x)
    log = bench.run(3, lambda t: move(1 + t))
    assert np.abs(log.truth[:, 6:]).max() < 1.2 and np.abs(log.truth[-250:, 6:]).max() < 0.05
    reason = bench.controller.step(bench.plant.time, bench.sense(0, bench.plant.measure())).reason
    assert f"_{part}` stays the same" in reason


def test_an_enable_beside_the_obstacle_does_not_take_it_for_a_load():
    arm = subject("ur5", True)
    bench = Bench(arm.controller(), plant := GearedArm(arm.hardware))
    height, forces = plant.tool()[0][2] - 0.03, []
    plant.touch = lambda _, p, v: forces.append(5e3 * max(height - p[2], 0)) or [0, 0, forces[-1]]
    path = safety.descent(arm, 0.1, 0.12)
    for start in 0, 2:
        bench.controller.enable()
        assert (
            bench.run(2, lambda t, start=start: path(start + t)).outcomes[-1] == "protective_stop"
        )
    assert forces[-1] < 15


def test_a_low_speed_limit_does_not_let_a_new_payload_sink():
    hardware = Hardware("ur5", seed=3, effects=set(), payload=0)
    urdf = re.sub(r'velocity="[^"]*"', 'velocity="0.4"', hardware.arm.urdf.read_text())
    system = gp_clf.System.parse(hardware.arm.file(), urdf=urdf)
    model = safety.population.excite(hardware, system).train(system)
    bench = Bench(gp_clf.Controller(system, model), GearedArm(hardware))
    bench.run(0.5)
    bench.plant.carry(2.5)
    tools = bench.tools(4)
    assert bench.reason is None and np.linalg.norm(tools[-1] - tools[0]) < 0.01


def test_with_no_state_a_trained_arm_gets_its_weight_and_not_its_stiction():
    arm = subject("panda", True)
    bench = Bench(controller := arm.controller(), plant := GearedArm(arm.hardware))
    bench.run(2, safety.Move(arm.pose, arm.pose + 0.2, 1))
    left = controller.step(plant.time, plant.measure(), age=1).command
    fresh = arm.controller()
    fresh.enable(False)
    weight = fresh.step(0, np.append(plant.state[:7], np.zeros(7))).command
    np.testing.assert_allclose(left, weight, atol=0.01)


def test_control_resumes_after_a_move_with_no_jump_in_effort():
    """The friction that was fed forward in the move is not there at rest."""
    subject = safety.Subject(Hardware("panda")).trained()
    bench = safety.Bench(subject.controller(), GearedArm(subject.hardware))
    bench.controller.set_holding()
    bench.run(0.5)
    bench.controller.follow([1], [subject.pose + 0.3], [0 * subject.pose])
    bench.run(2)
    bench.controller.enable(False)
    before = bench.run(2).u[-1]
    bench.controller.enable()
    assert np.abs(bench.run(0.002).u[0] - before).max() < 0.5
