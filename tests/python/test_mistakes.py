"""Bad input raises an exception that names the cause, and nothing panics."""

import pickle
import re

import gp_clf
import numpy as np
import pytest
from stored_examples import NAMES, PENDULUM, STORED, command_line, dithered, stored

SYSTEM, MODEL = stored()
LOG = dithered(1)
T, X, U = LOG.values()


def step(*arguments):
    return gp_clf.Controller(SYSTEM).step(*arguments)


def train(**changes):
    return gp_clf.train(SYSTEM, **{**LOG, **changes})


MISTAKES = {
    "x: has the shape (3,), and needs (2,): one value for each of theta, omega": lambda: step(
        0, [1, 2, 3]
    ),
    "x: has the shape (2, 1)": lambda: step(0, [[1], [2]]),
    "x: has the shape (2, 2)": lambda: step(0, np.eye(2)),
    "dtype `complex64`": lambda: step(0, np.ones(2, np.complex64)),
    "x: has the shape ()": lambda: step(0, 1.0),
    "x: must be an array of real numbers": lambda: step(0, [1, [2, 3]]),
    "x: must hold real numbers, and has the dtype `complex128`": lambda: step(0, [1j, 0]),
    "dtype `<U1`": lambda: step(0, ["1", "0"]),
    "dtype `object`": lambda: step(0, [None, 0]),
    "t: must be finite": lambda: step(np.nan, [0, 0]),
    "x: has the shape (2, 100), and needs (100, 2)": lambda: train(x=X.T),
    "u: has the shape (99, 1), and needs (100, 1)": lambda: train(u=U[1:]),
    "t: has the shape (100, 1), and needs (n,)": lambda: train(t=T[:, None]),
    "x[1]: has the shape (99, 2)": lambda: train(t=[T, T], x=[X, X[1:]], u=[U, U]),
    "u: must be a list of 2 runs": lambda: train(t=[T, T], x=[X, X]),
    "run 1: the log": lambda: train(t=[T, T * np.nan], x=[X, X], u=[U, U]),
    "`u` is missing": lambda: train(u=None),
    "no data": lambda: gp_clf.train(SYSTEM, []),
    "arrays go in t=": lambda: gp_clf.train(SYSTEM, X),
    "absent.csv": lambda: gp_clf.train(SYSTEM, "absent.csv"),
    "absent.yaml": lambda: gp_clf.System.load("absent.yaml"),
    "pendulum.yaml": lambda: gp_clf.Model.load(PENDULUM),
    "mine: ": lambda: gp_clf.System.parse("name: [", origin="mine"),
    "another system": lambda: gp_clf.Controller(stored("arm")[0], MODEL),
    "uses no model": lambda: gp_clf.Controller.pid(SYSTEM).set_model(MODEL),
    "integral_rate": lambda: gp_clf.Controller.pid(SYSTEM, -1),
    "dither": lambda: gp_clf.Controller(SYSTEM).set_dither(np.inf),
    "seed: must be a whole number": lambda: gp_clf.Controller(SYSTEM).seed(-1),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_the_error_names_the_cause(cause):
    with pytest.raises(gp_clf.InputError, match=re.escape(cause)) as raised:
        MISTAKES[cause]()
    assert isinstance(raised.value, gp_clf.Error) and isinstance(raised.value, ValueError)


def test_a_failure_is_a_runtime_error_and_crosses_processes(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(gp_clf.FailedError, match="file/model") as raised:
        MODEL.save(tmp_path / "file/model")
    twin = pickle.loads(pickle.dumps(raised.value))
    assert isinstance(twin, gp_clf.Error) and isinstance(twin, RuntimeError)
    assert not isinstance(twin, ValueError) and str(twin) == str(raised.value)


def test_the_message_is_that_of_the_command_line(tmp_path):
    path = tmp_path / "system.yaml"
    path.write_text(PENDULUM.read_text().replace("(torque -", "(torque^2 -"))
    with pytest.raises(gp_clf.InputError, match="not affine") as raised:
        gp_clf.System.load(path)
    assert command_line("check", path).stderr == f"error: {raised.value}\n"


def test_a_refused_model_leaves_the_old_one_running():
    controller = gp_clf.Controller(SYSTEM, MODEL)
    with pytest.raises(gp_clf.InputError):
        controller.set_model(stored("arm")[1])
    assert controller.model_id == MODEL.id


NUMBERS = [0, -1, 1, 5e-324, 1e-9, 1e9, 1e154, 1e308, -1e308, np.inf, -np.inf, np.nan]
ODDITIES = [None, "", "a\0b", "\ud800", b"\xff", [], [[]], {}, 10**400, 1j, True, object()]


def outcome(call, *arguments, **options):
    """The result, or None if the call is refused. A panic, even one that was caught, fails."""
    try:
        return call(*arguments, **options)
    except (gp_clf.Error, TypeError, OverflowError, UnicodeError) as error:
        assert str(error) and "a bug in gp-clf" not in str(error), (arguments, options)
        return None


def pick(rng, values):
    return values[rng.integers(len(values))]


def test_no_argument_of_any_call_panics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    controller = gp_clf.Controller(SYSTEM)
    values = [*NUMBERS, *ODDITIES, SYSTEM, MODEL, controller, X, X[0], np.zeros((0, 2))]
    methods = ["step", "set_model", "set_dither", "seed", "enable", "pid", "plant", "set_goal"]
    calls = [getattr(controller, name) for name in methods]
    calls += [gp_clf.System.load, gp_clf.System.parse, gp_clf.Model.load, MODEL.save, MODEL.predict]
    calls += [gp_clf.Controller, gp_clf.train]
    for call in calls:
        for first in values:
            outcome(call, first)
            for second in values:
                outcome(call, first, second)
    for _ in range(300):
        assert outcome(gp_clf.train, SYSTEM, **{key: pick(rng, values) for key in "txu"}) is None
    controller.enable()
    assert controller.step(0, [0.5, 0]).outcome == "solved"


@pytest.mark.parametrize("name", NAMES)
def test_no_state_gives_a_command_that_is_not_finite(name):
    rng = np.random.default_rng(1)
    system, model = stored(name)
    nominal = gp_clf.Controller(system)
    for controller in [nominal, gp_clf.Controller(system, model), gp_clf.Controller.pid(system)]:
        for _ in range(300):
            x = rng.normal(size=len(system.state_names))
            x[rng.integers(len(x), size=2)] = rng.choice(NUMBERS, 2)
            controller.enable()
            found = controller.step(rng.choice(NUMBERS[:9]), x, age=rng.choice([0] * 30 + NUMBERS))
            assert np.isfinite(found.command).all(), x


def test_no_log_panics():
    rng = np.random.default_rng(2)
    trained = 0
    for _ in range(60):
        rows = pick(rng, [0, 1, 2, 3, 10, 50, 100, 100])
        log = {name: array[:rows].copy() for name, array in LOG.items()}
        spoilt = pick(rng, list(log.values()))
        spoilt[rng.random(spoilt.shape) < pick(rng, [0.02, 0.3, 1])] = pick(rng, NUMBERS)
        if model := outcome(gp_clf.train, SYSTEM, **log):
            trained += 1
            controller = outcome(gp_clf.Controller, SYSTEM, model)
            assert controller is None or abs(controller.step(0, [0.5, 0]).command[0]) <= 30
    assert 0 < trained < 60


def test_no_damaged_file_panics(tmp_path):
    rng = np.random.default_rng(3)
    for name, load in [("arm.yaml", gp_clf.System.load), ("arm.model", gp_clf.Model.load)]:
        refused = 0
        for _ in range(200):
            content = bytearray((STORED / name).read_bytes())
            at = rng.integers(len(content))
            content[at : at + pick(rng, [1, 1, 8, 10**6])] = rng.bytes(rng.integers(3))
            (tmp_path / name).write_bytes(content)
            refused += outcome(load, tmp_path / name) is None
        assert refused > 100
