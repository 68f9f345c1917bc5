"""The checks of the data against physics, for both learners."""

import math
import re

import numpy as np
import pytest
from bench import Bench
from command_line import PENDULUM, ROOT, gp_clf

from testbed.logs.tables import CARTS, carts, pendulum, spring, spring_file

CASES = ROOT.parent / "shared/cases"
COLUMNS = "t,x,y,v,w,left,right"


@pytest.fixture(params=[1, 2], ids=["decay", "dynamics"])
def bench(request, tmp_path):
    return Bench(tmp_path, request.param)


def figure(pattern, report):
    found = re.search(pattern.replace("#", r"(-?[\d.]+)"), report["said"])
    assert found, report["said"]
    return float(found[1])


def pushed(report):
    return sum(count for reason, count in report["dropped"].items() if "push" in reason)


@pytest.mark.parametrize(
    "rig",
    [{}, {"mass": 3}, {"mass": 0.4}, {"seconds": 3, "noise": 0.02, "delay": 3}, {"friction": 1}],
    ids=str,
)
def test_a_sound_log_raises_nothing(bench, rig):
    report = bench.train(pendulum(0, **{"seconds": 5} | rig))
    assert report["accepted"] and not report["warnings"], report


@pytest.mark.parametrize(
    ("scales", "pattern", "factor", "check"),
    [
        ([1, -1, 1], "`theta` is not `omega`, but # times it: .* wrong sign", -1, "kinematics"),
        ([1, 57.3, 1], "`theta` is not `omega`, but # times it: .* units", 1 / 57.3, "kinematics"),
        ([1, 0, 1], "`theta` is not `omega`, which is # times .* dead", 0, "kinematics"),
        ([0, 1, 1], "`theta` is not `omega`, but # times it: .* dead", 0, "kinematics"),
        ([1, 1, -1], "`torque` acts # times .* the wrong way", -0.5, "gain"),
        ([1, 1, 0.05], "`torque` acts # times .* unit", 10, "gain"),
        ([1, 1, 10], "`torque` acts # times .* unit", 0.05, "gain"),
    ],
)
def test_a_wrong_sign_or_scale_is_refused_with_its_factor(bench, scales, pattern, factor, check):
    rows = pendulum(1, seconds=5) * [1, *scales]
    report = bench.check(rows)
    assert not report["accepted"] and f"add `{check}`" in report["said"]
    assert figure(pattern, report) == pytest.approx(factor, rel=0.25, abs=1e-3)
    assert f"add `{check}`" not in bench.check(rows, skip=check)["said"]


@pytest.mark.parametrize("scales", [[1, 1, -1, 1], [1, 1, 1, -1]], ids=["velocity", "input"])
def test_a_short_log_is_checked_too(bench, scales):
    assert "are refused" not in bench.check(pendulum(1, seconds=1))["said"]
    assert "are refused" in bench.check(pendulum(1, seconds=1) * scales)["said"]


def test_a_robot_that_settles_within_the_dithers_hold_is_excited(bench):
    rows = spring(0, lambda x, v, u: 40 * u - 13e3 * x - 15 * v, [800, 6], 5e-4, 4000, 0, 0.4)
    file = spring_file("50*u - 1e4*x - 20*v", [1e6, 10], 2000)
    assert "are refused" not in bench.check(rows, "t,x,v,u", file)["said"]


def test_a_spring_that_stiffens_is_no_saturation(bench):
    for start in (3, -2):
        rows = spring(0, lambda x, v, u: (u - 3 * x - 2 * x**3) / 1.6, [8, 4], 0.01, 800, start, 3)
        file = spring_file("u - 2*x - 0.3*v", [100, 4], 100)
        assert "saturates" not in bench.check(rows, "t,x,v,u", file)["said"]


def test_swapped_columns_are_named(bench):
    rows = carts(0)
    assert bench.check(rows, COLUMNS, CARTS)["accepted"]
    for first, second in [("v", "w"), ("x", "y"), ("x", "v"), ("left", "right")]:
        names = [{first: second, second: first}.get(name, name) for name in COLUMNS.split(",")]
        report = bench.check(rows, ",".join(names), CARTS)
        assert not report["accepted"] and "swapped" in report["said"], report
        # Exchanging the positions and exchanging the velocities are one mistake to the data.
        pairs = ["`x` and `y`", "`v` and `w`"] if second in "wy" else [f"`{first}` and `{second}`"]
        assert any(pair in report["said"] for pair in pairs), report


@pytest.mark.parametrize("steps", [1, 3, 10])
def test_an_effect_before_its_command_is_refused(bench, steps):
    rows = pendulum(2, seconds=6)
    rows = np.c_[rows[steps:, :3], rows[:-steps, 3]]
    report = bench.check(rows)
    assert not report["accepted"]
    assert figure("`torque` precedes the command by about # ms", report) == pytest.approx(
        10 * steps, abs=5
    )
    assert "precedes" not in bench.check(rows, skip="causality")["said"]


@pytest.mark.parametrize("steps", [15, 30])
def test_a_delay_past_the_search_is_named_and_its_advice_works(bench, steps):
    rows = pendulum(3, lambda *_: 0, start=math.pi, delay=steps)
    advised = figure("`learning.input_delay` to about #,", bench.check(rows))
    assert advised == pytest.approx(steps / 100, abs=0.011)
    report = bench.train(rows, learning=f"{{input_delay: {advised}}}")
    score = report["held_out"]
    assert "input_delay" not in report["said"] and score["rmse"] < 0.3 * score["nominal_rmse"]
    assert "input_delay" not in bench.check(rows, skip="delay")["said"]


@pytest.mark.parametrize("limits", [(-10, 10), (-30, 7)])
def test_saturation_is_located_and_not_taken_for_a_push(bench, limits):
    rows = pendulum(
        4,
        start=0.1,
        limits=limits,
        law=lambda t, a, w: -45 * a - 12 * w + 7 * math.sin(2 * t),
        dither=7,
    )
    report = bench.train(rows)
    assert figure("`torque` saturates.* above # N·m", report) == pytest.approx(limits[1], abs=0.5)
    if limits[0] > -30:
        assert figure("below # N·m", report) == pytest.approx(limits[0], abs=0.5)
    assert ("below" in report["said"]) == (limits[0] > -30)
    assert report["accepted"] and pushed(report) == 0, report
    assert "saturates" not in bench.check(rows, skip="saturation")["said"]


def test_a_push_that_the_controller_fights_is_no_saturation(bench):
    for seed, size in enumerate([8, -15]):
        rows = pendulum(seed, push=lambda time, _, size=size: size * (4.5 < time < 5.2))
        assert "saturates" not in bench.check(rows)["said"]


def test_dither_under_the_stiction_is_named(bench):
    def hold(_, theta, omega):
        return -45 * theta - 12 * omega

    for start in [0.0, 0.3]:
        rows = pendulum(5, hold, start=start, dither=1, friction=3)
        assert "never beat the stiction" in bench.train(rows)["said"]
    assert "stiction" not in bench.check(rows, skip="stiction")["said"]
    assert "stiction" not in bench.check(pendulum(5, hold, dither=8, friction=1))["said"]


def test_pure_feedback_is_refused_whichever_state_it_answers(bench):
    """Only the last of 14 states is fed back, and it moves on its own."""
    names = [f"s{k}" for k in range(14)]
    system = f"""
name: many
states: [{", ".join(names)}]
inputs: [{{name: u, min: -5, max: 5}}]
dynamics: {{s0: u - s0, {", ".join(f"{name}: -{name}" for name in names[1:])}}}
goal: {{{", ".join(f"{name}: 0" for name in names)}}}
clf: {{lqr: {{q: {[1] * 14}, r: [1]}}}}"""
    rng, x, rows = np.random.default_rng(0), np.zeros(14), []
    for step in range(300):
        rows.append([step / 50, *x, -2 * x[-1]])
        x = x + 0.02 * (np.r_[-x[-1], rng.normal(0, 3, 12), 3 * math.sin(step / 9)] - x)
    given = {"lengthscales": [[1] * 14] * 2, "variances": [1, 1], "noise_std": 1}
    learning = {"hyperparameters": given} if bench.version == 1 else {"stationary": "false"}
    report = bench.train(rows, ",".join(["t", *names, "u"]), system, str(learning).replace("'", ""))
    assert not report["accepted"]
    assert "`u` was not excited" in report["said"] and "add `excitation`" in report["said"]


def test_a_goal_that_side_slip_forbids_is_told_of_auto(bench):
    system = """
name: rover
states: [y, {name: heading, angle: true}]
inputs: [{name: turn, min: -2, max: 2}]
dynamics: {y: 0.5*sin(heading), heading: turn}
goal: {y: 0, heading: 0}
clf: {lqr: {q: [100, 10], r: [1]}}"""
    for slip in [0, 0.05]:
        rng, y, heading, rows = np.random.default_rng(0), 0.2, 0.0, []
        for step in range(1000):
            if step % 10 == 0:
                offset = rng.uniform(-0.5, 0.5)
            turn = offset - 6 * y - 3 * heading
            rows.append([step / 100, y + rng.normal(0, 2e-4), heading + rng.normal(0, 2e-4), turn])
            y += 0.01 * (0.5 * math.sin(heading + 0.004 * turn) + slip)
            heading += 0.008 * turn
        said = bench.check(rows, "t,y,heading,turn", system)["said"]
        assert ("can't be held" in said and "`auto`" in said) == (slip > 0), said


@pytest.mark.parametrize("hertz", [23, 35])
def test_a_vibration_is_averaged_over_whole_cycles(bench, hertz):
    rows = pendulum(6, period=0.005, shake=lambda time: 0.5 * math.cos(math.tau * hertz * time))
    report = bench.train(rows)
    cycles, score = report["label_window"] * hertz, report["held_out"]
    assert cycles > 0.9 and abs(cycles - round(cycles)) < 0.1, report
    assert score["rmse"] < 0.6 * score["nominal_rmse"], report


def test_a_log_that_is_too_short_is_not_accepted(bench):
    report = bench.train(pendulum(7, seconds=0.05))
    assert not report["accepted"] and "too few" in report["said"]


def test_a_full_basis_warns(bench):
    rows = pendulum(8, seconds=4, push=lambda _, theta: 2 * math.sin(25 * theta))
    assert "basis is full at 3" in bench.train(rows, learning="{max_points: 3}")["said"]
    assert "basis" not in bench.train(rows)["said"]


def test_only_the_push_is_dropped_and_the_screen_has_a_switch(tmp_path):
    bench = Bench(tmp_path, 1)
    hanging = {"start": math.pi, "push": lambda time, _: 10 * (7.5 < time < 7.6)}
    dithered = pendulum(9, lambda *_: 0, seconds=6, start=math.pi)
    constant = pendulum(9, lambda *_: 4, dither=0, **hanging)
    rows = np.r_[dithered, constant]
    report = bench.train(rows)
    assert 10 <= pushed(report) <= 30 and sum(report["dropped"].values()) < 40, report
    assert pushed(bench.train(rows, learning="{skip_checks: [pushes]}")) == 0


def test_a_wall_that_the_screen_drops_is_reported_and_can_be_learned(tmp_path):
    bench = Bench(tmp_path, 1)
    rows = pendulum(0, push=lambda _, theta: -100 * max(theta - 0.35, 0))
    screened, whole = bench.check(rows), bench.check(rows, skip="pushes")
    assert "add `pushes`" in screened["said"] and "pushes" not in whole["said"]
    assert whole["held_out"]["rmse"] < screened["held_out"]["rmse"]


def test_held_out_labels_are_scored_before_the_screen(tmp_path):
    """From 3.5 to 4 s is held out. The push is dropped from the fit, and not from the score."""
    bench, learning = Bench(tmp_path, 1), "{label_window: 0, input_delay: 0}"
    calm = bench.train(pendulum(10), learning=learning)
    rough = bench.train(pendulum(10, push=lambda t, _: 10 * (3.6 < t < 3.8)), learning=learning)
    assert pushed(rough) >= 19 and rough["samples"] == calm["samples"] - pushed(rough)
    assert rough["held_out"]["samples"] == calm["held_out"]["samples"]
    assert rough["held_out"]["rmse"] > 1.3 * calm["held_out"]["rmse"]


def test_the_verdict_on_coverage_does_not_depend_on_beta(bench):
    system = PENDULUM.read_text().replace("beta: 2", "beta: 0.2")
    report = bench.train(pendulum(11, seconds=4), system=system)
    assert report["held_out"]["coverage"] < 0.5 and report["accepted"], report


@pytest.mark.skipif(not CASES.is_dir(), reason=f"{CASES} is absent")
def test_a_real_double_pendulum_is_predicted_better_than_by_its_rough_model(tmp_path):
    folder, system, model = CASES / "double-pendulum", tmp_path / "s.yaml", tmp_path / "model"
    for version in [1, 2]:
        system.write_text(f"version: {version}\n{(folder / 'system.yaml').read_text()}")
        runs = [folder / f"run{k}.csv" for k in (0, 3, 5)]
        assert "refused" not in str(gp_clf("train", system, *runs, "--out", model)["warnings"])
        report = gp_clf(
            "evaluate", system, folder / "run4.csv", "--model", model, "--out", tmp_path
        )
        is_better = report["models"][0]["rmse"] < report["models"][0]["nominal_rmse"]
        assert is_better != ("no better than the nominal" in str(report["warnings"]))
        assert is_better or version == 1
