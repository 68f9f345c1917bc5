"""`Controller` and `Step`."""

import json

import gp_clf
import numpy as np
import pytest
from stored_examples import NAMES, PENDULUM, STORED, as_csv, command_line, stored


def test_a_system_tells_its_names_and_its_period():
    parsed = gp_clf.System.parse(PENDULUM.read_text())
    for system in [parsed, gp_clf.System.load(PENDULUM), gp_clf.System.load(str(PENDULUM))]:
        assert (system.state_names, system.input_names) == (["theta", "omega"], ["torque"])
        assert system.period == 0.01
        assert "theta, omega" in repr(system)


@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_steps_agree_with_the_command_line_to_the_last_digit(name, learned):
    system, model = stored(name)
    states = np.random.default_rng(0).normal(0, 0.5, (100, len(system.state_names)))
    states[7, 1] = np.nan
    options = ["--states", "-", *["--model", STORED / f"{name}.model"] * learned]
    table = as_csv(system.state_names, states)
    printed = command_line("step", STORED / f"{name}.yaml", *options, input=table).stdout

    controller = gp_clf.Controller(system, model if learned else None)
    for state, line in zip(states, printed.splitlines()[1:], strict=True):
        controller.reset()
        step = controller.step(0, state)
        *numbers, outcome = line.split(",")
        found = [*step.command, step.slack, step.mu, step.sigma]
        np.testing.assert_array_equal(found, [float(number) for number in numbers])
        assert step.outcome == outcome


def test_v_is_the_quadratic_form_that_check_prints():
    matrix = json.loads(command_line("check", PENDULUM, "--json").stdout)["clf"]["matrix"]
    x = np.array([0.3, -0.2])
    assert gp_clf.Controller(stored()[0]).step(0, x).v == pytest.approx(x @ matrix @ x, rel=1e-12)


def test_any_spelling_of_a_state_gives_the_same_command():
    controller = gp_clf.Controller(*stored())
    expected = controller.step(0.0, np.array([1.0, -2.0])).command
    assert expected.dtype == np.float64 and expected.shape == (1,)
    for state in [
        [1, -2],
        (1.0, np.float32(-2)),
        range(1, -3, -3),
        np.array([1, -2], np.int8),
        np.array([1, -2], np.float32),
        np.array([1, -2], ">f8"),
        np.array([-2.0, 7.0, 1.0])[::-2],
        np.array([[1.0, 7.0], [-2.0, 7.0]])[:, 0],
        np.frombuffer(b"\0" + np.array([1.0, -2.0]).tobytes(), offset=1),
    ]:
        assert controller.step(np.float32(0), state).command == expected, state


def test_a_step_keeps_its_command_and_leaves_the_state_alone():
    controller = gp_clf.Controller(stored()[0])
    state = np.array([0.1 + 2 * np.pi, 0])
    first = controller.step(0, state)
    command = first.command.copy()
    controller.step(0.01, [-0.5, 0]).command[0] = 7
    assert first.command == command and state[0] == 0.1 + 2 * np.pi


def test_faults_give_the_safe_command_and_say_why():
    controller = gp_clf.Controller(*stored())
    faults = {
        "invalid_state": controller.step(0, [np.inf, 0]),
        "stale_state": controller.step(0, [0.5, 0], age=10),
    }
    controller.enable(False)
    faults["disabled"] = controller.step(0, [0.5, 0])
    for outcome, step in faults.items():
        assert (step.outcome, step.is_fault) == (outcome, True)
        assert abs(step.command[0]) < 0.1 and np.isnan(step.mu)
    controller.enable()
    step = controller.step(0, [0.5, 0], age=0.001)
    assert (step.outcome, step.is_fault) == ("solved", False) and step.command[0] < -1


def test_a_model_goes_in_and_out():
    system, model = stored()
    controller = gp_clf.Controller(system)
    nominal = controller.step(0, [0.5, 0])
    controller.set_model(model)
    assert controller.model_id == model.id
    assert controller.step(0, [0.5, 0]).command < nominal.command
    controller.set_model(None)
    assert controller.model_id is None
    assert controller.step(0, [0.5, 0]).command == nominal.command


def test_the_seed_decides_the_dither():
    def offsets(seed, model=None):
        controller = gp_clf.Controller(stored()[0], model)
        plain = controller.step(0, [0, 0]).command[0]
        controller.set_dither(2)
        controller.seed(seed)
        return [controller.step(k / 100, [0, 0]).command[0] - plain for k in range(100)]

    assert offsets(1) == offsets(np.int64(1)) != offsets(2)
    assert 1 < np.abs(offsets(1)).max() <= 2
    assert not any(offsets(1, stored()[1]))


def test_the_pid_integrates_until_it_is_reset():
    def commands(controller):
        return [controller.step(k / 100, [0.1, 0]).command[0] for k in range(50)]

    system = stored()[0]
    assert len(set(commands(gp_clf.Controller.pid(system, integral_rate=0)))) == 1
    pid = gp_clf.Controller.pid(system)
    first = commands(pid)
    assert first[-1] < first[0] < 0
    pid.reset()
    assert commands(pid) == pytest.approx(first)
