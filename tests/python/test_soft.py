"""Impedance, hand-guiding and the wrench, on geared arms. benches/learning.py runs ten seeds."""

import re
from dataclasses import replace

import gp_clf
import numpy as np
import pytest

from testbed.plants.arms import PERIOD
from testbed.studies import population, soft
from testbed.studies.soft import Bench, hand, line, loop, sampled, subject, table


def bench(name="panda", impedance="stiffness: [500, 30]", seed=0):
    it = subject(name, seed)
    return Bench(it.hardware, it.controller(impedance))


def values(figures):
    return {figure.name: figure.value for figure in figures}


@pytest.mark.parametrize("name", ["panda", "ur5"])
def test_it_is_far_more_accurate_than_textbook_impedance_and_knows_the_force(name):
    found = values(soft.accuracy(subject(name, 0)))
    assert not found["stops on the loop"] and found["its lag, ms"] < 110
    assert found["that / the textbook's"] < 1 / 6 and found["that / the textbook's at rest"] < 1 / 4
    assert found["false force, N"] < 3 and found["that / the textbook observer's"] < 1 / 5
    assert found["within 2σ in motion"] > 0.9 and found["its σ / that force"] < 3


@pytest.mark.parametrize("part", [soft.rough_targets, soft.contact, soft.stiffness])
def test_each_target_is_met(part):
    assert not [figure for figure in part(subject("panda", 0)) if not figure.is_met]


def test_a_hand_guides_it_with_ease_and_it_stays():
    found = values(soft.guiding(subject("ur5", 0), 5))
    assert not found["stops when guided"]
    assert found["guiding / that"] < 0.8 and found["then drifts, mm"] < 1 / 12


def test_after_guiding_it_holds_where_it_was_left():
    it = bench(impedance="stiffness: 0")
    it.plant.touch = hand(line(it.home, np.array([0.1, 0.1, 0]), 1), it.plant.time)
    it.run(2)
    it.plant.touch = None
    left = it.run(0.5).tools[-1]
    it.controller.set_stiffness(None)
    assert np.abs(it.run(2).tools - left).max() < 0.005 < np.linalg.norm(left - it.home) / 20
    assert it.reason is None


def test_the_stiffness_changes_without_a_jump():
    """While it moves, and while a hand pulls."""
    it = bench("ur5", impedance="")
    it.plant.touch = lambda *_: [8, 0, -8]
    targets = sampled(loop(it.home), 500)
    changes = iter([[500, 30], [100, 5], [2000, 50], None, [0, 500, 500, 30, 30, 30], None])

    def steer(t):
        if round(t / PERIOD) % 400 == 399:
            it.controller.set_stiffness(next(changes))
        return targets(t)

    run = it.run(5.4, steer)
    assert not run.trips and next(changes, "all") == "all"
    assert (np.abs(np.diff(run.log.u, axis=0)) / it.plant.efforts).max() < 0.03


def test_a_blocked_arm_keeps_its_reference_near_and_does_not_lunge():
    it, bodies = bench(), soft.Tool(subject("panda", 0).hardware.arm)
    it.plant.touch = hand(lambda _: it.home, 0)
    goal = it.plant.hardware.arm.pose + np.array([0.8, 0.3, 0, 0, 0, 0, 0])
    it.controller.follow([1.5], [goal], velocities=[0 * goal])
    held = it.run(2.5)
    aim = bodies.at(it.controller.reference[:7])[0].translation
    assert np.linalg.norm(aim - it.controller.pose[0]) == pytest.approx(25 / 500, rel=0.1)
    assert np.linalg.norm(held.forces, axis=1).max() < 2 * 25
    it.plant.touch = None
    freed = it.run(3.5)
    assert np.linalg.norm(np.diff(freed.tools, axis=0), axis=1).max() / PERIOD < 0.35
    assert it.reason is None and it.controller.alarm is None


@pytest.mark.parametrize("name", ["panda", "ur5"])
def test_pressed_deep_it_slides_where_it_is_sent_and_retreats_without_overshoot(name):
    it = bench(name)
    deep, end = it.home + np.array([0, 0, -0.25]), it.home + np.array([0, 0.1, 0.05])
    it.plant.touch = table(it.home[2] - 0.02, 2e4)
    it.run(2.5, sampled(line(it.home, deep - it.home, 2)))
    slid = it.run(3, sampled(line(deep, np.array([0, 0.1, 0]), 2))).tools[-1]
    assert np.abs(slid - end)[:2].max() < 0.015
    run = it.run(2, sampled(line(deep + np.array([0, 0.1, 0]), np.array([0, 0, 0.3]), 0.5)))
    assert run.tools[:, 2].max() < end[2] + 0.01 and np.abs(run.tools[-1] - end).max() < 0.015


@pytest.mark.parametrize("name", ["panda", "ur5"])
def test_after_an_impact_it_presses_with_its_cap_and_stays_in_place(name):
    it = subject(name, 0)
    text = it.hardware.arm.file(robot="tool: load") + "impedance: {stiffness: [500, 30]}\n"
    # Slow joints, whose barriers act in the impact.
    urdf = re.sub(r'velocity="[^"]*"', 'velocity="0.6"', soft.Tool(it.hardware.arm).urdf)
    it = Bench(it.hardware, gp_clf.Controller(gp_clf.System.parse(text, urdf=urdf), it.model))
    it.plant.touch = table(it.home[2] - 0.02, 1e4)
    it.controller.set_pose(it.home - [0, 0, 0.12])
    run = it.run(4)
    assert run.forces[-500:, 2].mean() > 18 and np.abs(run.tools[-1] - it.home)[:2].max() < 0.015


def test_an_arm_that_starts_guided_can_be_excited_at_once():
    controller = subject("panda", 0).controller("stiffness: 0")
    controller.excite()
    it = Bench(subject("panda", 0).hardware, controller)
    assert np.ptp(it.run(2).tools, axis=0).max() > 0.02 and controller.motion == "running"


def test_going_stiff_far_from_its_target_it_returns_slowly():
    it = bench("ur5", "stiffness: [0, 30]")
    start = it.plant.tool()[0]  # 2 mm under `home`, since the gears wind up
    it.plant.touch = hand(line(it.home, np.array([-0.1, 0.2, 0.2]), 2), it.plant.time)
    it.run(3)
    it.plant.touch = None
    it.controller.set_stiffness(None)
    run = it.run(4)
    assert np.linalg.norm(np.diff(run.tools, axis=0), axis=1).max() / PERIOD < 0.35
    assert it.reason is None and np.abs(run.tools[-1] - start).max() < 0.004


def test_joints_that_do_not_move_the_tool_stay_stiff():
    it = subject("panda", 0)
    text = it.hardware.arm.file(robot="tool: panda_link4") + "impedance: {stiffness: 0}"
    wrist = Bench(it.hardware, gp_clf.Controller(gp_clf.System.parse(text), it.model))
    wrist.plant.touch = lambda *_: [0, 6, 0]
    assert np.ptp(wrist.run(1).log.truth[:, 4:7], axis=0).max() < 0.03


def test_a_trajectory_is_followed_softly():
    it = bench()
    goal = it.plant.hardware.arm.pose + np.full(7, 0.3)
    it.controller.follow([1.5], [goal], velocities=[0 * goal])
    run = it.run(3)
    assert it.controller.motion == "succeeded" and np.abs(run.log.truth[-1, :7] - goal).max() < 0.02


def test_it_exerts_a_wrench_within_its_cap():
    it = bench(impedance="stiffness: [500, 500, 0, 30, 30, 30], max_wrench: [40, 5]")
    it.plant.touch = table(it.home[2] - 0.05, 5e3)
    it.controller.set_wrench([0, 0, -400, 0, 0, 0])
    run = it.run(3)
    assert np.abs(np.diff(run.tools[:, 2])).max() / PERIOD < 0.3
    assert run.forces[-1, 2] == pytest.approx(40, abs=2 * run.deviations[-1, 2] + 2)
    it.controller.set_stiffness(None)
    with pytest.raises(gp_clf.InputError, match="only a soft arm"):
        it.controller.set_wrench([0, 0, -1, 0, 0, 0])


def test_a_hand_that_pushes_far_trips_nothing_and_passes_no_limit():
    it = bench()
    it.controller.set_adapting()
    it.controller.set_stiffness(None)
    it.run(0.5)
    it.controller.set_stiffness([500, 30])
    it.run(0.5)
    before = it.controller.adaptation
    it.plant.touch = hand(line(it.home, np.array([-0.1, 0.4, 0]), 2), it.plant.time)
    run = it.run(6)
    assert not run.trips and not population.passes_limit(it.plant.hardware, run.log)
    assert it.controller.alarm is None and it.controller.adaptation == before


@pytest.mark.parametrize(("name", "payload"), [("panda", 8), ("ur5", 10)])
@pytest.mark.parametrize(
    ("stiffness", "most"), [("500, 30", 0.3), ("500, 500, 0, 30, 30, 30", 0.5)]
)
def test_an_arm_that_falls_away_stops_and_holds(name, payload, stiffness, most):
    it = bench(name, f"stiffness: [{stiffness}]")
    it.plant.carry(payload)
    run = it.run(5)
    assert "fell away" in it.reason and run.log.outcomes[-1] == "protective_stop"
    assert (
        it.home[2] - run.tools[:, 2].min() < most and np.ptp(run.tools[-500:], axis=0).max() < 0.01
    )


@pytest.mark.parametrize("name", ["panda", "ur5"])
def test_a_second_of_adapting_takes_up_a_new_payload(name):
    errors = []
    for adapts in (False, True):
        it = bench(name)
        it.plant.carry(it.plant.hardware.payload + 1)
        lift = it.home + np.array([0, 0, 0.1])
        it.run(0.2, targets := sampled(line(it.home, lift - it.home, 1.2)))
        it.controller.set_adapting(adapts)
        it.run(1, lambda t, targets=targets: targets(t + 0.2))
        it.controller.set_adapting(False)
        errors.append(soft.off_path(it.run(4, sampled(path := loop(lift))), path)[0])
    assert errors[0] > 15 and errors[1] < errors[0] / 3


@pytest.mark.parametrize("joints", [[1], range(7)])
def test_a_frozen_sensor_still_stops_it(joints):
    it, frozen = bench(), [*joints, *(j + 7 for j in joints)]
    it.run(1.3, targets := sampled(loop(it.home)))
    last = it.plant.measure()
    it.sense = lambda _, x: np.where(np.isin(np.arange(14), frozen), last, x)
    run = it.run(0.2, lambda t: targets(t + 1.3))
    assert "frozen" in it.reason and run.log.outcomes.index("protective_stop") * PERIOD < 0.15
    assert (np.abs(run.log.truth[:, 7:]) - np.abs(last[7:])).max() < 0.5


@pytest.mark.parametrize("name", ["panda", "ur5"])
@pytest.mark.parametrize("stiffness", ["100, 10", "500, 30", "2000, 50"])
def test_so_does_one_that_froze_at_rest(name, stiffness):
    it = bench(name, f"stiffness: [{stiffness}]")
    last = it.plant.measure()
    it.sense = lambda *_: last
    run = it.run(1, sampled(line(it.home, np.array([-0.04, 0.08, -0.04]), 1)))
    stop = run.log.outcomes.index("protective_stop")
    assert "frozen" in it.reason and np.linalg.norm(run.tools[stop] - it.home) < 0.1


def test_a_stiffness_that_the_loop_cannot_bear_is_lowered_and_named():
    it = bench(impedance="stiffness: [1e6, 1e4]")
    run = it.run(3, sampled(loop(it.home)))
    assert "lowered to" in it.controller.gain_warning and "N/m" in it.controller.gain_warning
    assert not run.trips and population.swing(run.log.u / it.plant.efforts) < population.RINGING[1]
    it.controller.set_stiffness([500, 30])
    it.run(2)
    assert "N/m" not in (it.controller.gain_warning or "")


def test_excite_is_stiff_whatever_the_file_says():
    it = replace(subject("panda", 0), model=None)
    errors = []
    for impedance in ("", "stiffness: [50, 2]"):
        run = Bench(it.hardware, it.controller(impedance))
        run.controller.excite()
        errors.append(np.abs(run.run(3).log.truth[-1] - run.controller.reference)[:7].max())
    assert errors[1] < 2 * errors[0] < 0.1


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("stiffness: [500, -1]", "impedance.stiffness: each value must be finite"),
        ("stiffness: 500", "impedance.stiffness: needs two values"),
        ("stiffness: [1, 2, 3]", "impedance.stiffness: needs two values"),
        ("max_wrench: [0, 5]", "impedance.max_wrench: needs two positive"),
        ("stifness: [1, 2]", "unknown field `stifness`"),
    ],
)
def test_a_mistake_in_the_file_names_its_key(section, words):
    with pytest.raises(gp_clf.InputError, match=words):
        subject("panda", 0).controller(section)
