"""`train` and `Model`."""

import copy
import json
import pickle
import re

import gp_clf
import numpy as np
import pytest
from stored_examples import PENDULUM, ROOT, as_csv, command_line, dithered, stored

SYSTEM = gp_clf.System.load(PENDULUM)


def write_log(path, log):
    path.write_text(as_csv(["t", "theta", "omega", "torque"], np.column_stack([*log.values()])))
    return path


def test_arrays_files_and_the_command_line_give_one_model(tmp_path):
    log = dithered()
    path = write_log(tmp_path / "log.csv", log)
    assert command_line("train", PENDULUM, path, "--out", tmp_path / "model").returncode == 0
    expected = gp_clf.Model.load(tmp_path / "model").id

    for paths in [path, str(path), [path], (str(path),), tmp_path.glob("*.csv")]:
        assert gp_clf.train(SYSTEM, paths).id == expected
    t, x, u = log.values()
    for arrays in [
        log,
        {name: array.tolist() for name, array in log.items()},
        {"t": t, "x": np.asfortranarray(x), "u": u[:, 0]},
        {"t": t, "x": np.repeat(x, 2, axis=1)[:, ::2], "u": list(u)},
        {"t": [t], "x": [x], "u": (u,)},
    ]:
        assert gp_clf.train(SYSTEM, **arrays).id == expected


def test_several_runs_train_as_several_files_do(tmp_path):
    logs = [dithered(2, seed=1), dithered(1, seed=2)]
    paths = [write_log(tmp_path / f"{k}.csv", log) for k, log in enumerate(logs)]
    model = gp_clf.train(SYSTEM, **{name: [log[name] for log in logs] for name in "txu"})
    assert model.id == gp_clf.train(SYSTEM, paths).id
    assert model.id == gp_clf.train(SYSTEM, paths[0], **logs[1]).id
    assert model.id != gp_clf.train(SYSTEM, **logs[0]).id


@pytest.mark.parametrize("source", ["float32", "bag"])
def test_the_model_knows_that_the_plant_has_twice_the_mass(source):
    if source == "bag":
        model = gp_clf.train(SYSTEM, [ROOT / "tests/fixtures/v1/bag"])
    else:
        model = gp_clf.train(SYSTEM, **{k: v.astype(np.float32) for k, v in dithered().items()})
    matrix = json.loads(command_line("check", PENDULUM, "--json").stdout)["clf"]["matrix"]
    x = np.array([0.48, 0.1])
    step = gp_clf.Controller(SYSTEM, model).step(0, x)
    # Δ = ∂V/∂ω·(u − bω)·(1/2 − 1)
    assert step.mu == pytest.approx(-(matrix @ x)[1] * (step.command[0] - 0.1 * x[1]), rel=0.02)


def test_a_model_that_is_refused_is_returned_with_the_reason(tmp_path):
    model = gp_clf.train(SYSTEM, **dithered(0.3, amplitude=0))
    assert model.accepted is False
    assert "dither" in model.warnings[0] and "too few" in model.warnings[-1]
    model.save(tmp_path / "model")
    loaded = gp_clf.Model.load(tmp_path / "model")
    assert (loaded.id, loaded.accepted, loaded.warnings) == (model.id, False, model.warnings[-1:])


def test_validation_compares_with_the_running_model():
    running = gp_clf.train(SYSTEM, **dithered(8))
    log = dithered(1, seed=3)
    log["x"] += np.random.default_rng(0).normal(0, 0.005, log["x"].shape)
    assert gp_clf.train(SYSTEM, **log).accepted
    with pytest.raises(gp_clf.InputError, match="another system"):
        gp_clf.train(SYSTEM, **log, running=stored("arm")[1])
    worse = gp_clf.train(SYSTEM, **log, running=running)
    assert worse.accepted is False and "the running model" in worse.warnings[-1]


def test_the_running_model_is_scored_with_its_own_delay(tmp_path):
    t, x, u = dithered(5).values()
    late = {"t": t[:-4], "x": x[:-4], "u": u[4:]}
    running = gp_clf.train(SYSTEM, **late)
    assert running.latency == pytest.approx(0.04, abs=0.002)
    # With the candidate's delay of zero, it would be no better than the candidate.
    path = tmp_path / "system.yaml"
    path.write_text(PENDULUM.read_text() + "learning: {input_delay: 0}")
    candidate = gp_clf.train(gp_clf.System.load(path), **late, running=running)
    new, old = re.search(
        r"running model \(RMSE (\S+) against ([\d.]+)", candidate.warnings[-1]
    ).groups()
    assert float(old) < 0.1 * float(new)


def test_a_pickle_keeps_the_whole_model():
    for model in [gp_clf.train(SYSTEM, **dithered(0.3, amplitude=0)), stored()[1]]:
        protocols = range(pickle.HIGHEST_PROTOCOL + 1)
        twins = [pickle.loads(pickle.dumps(model, protocol)) for protocol in protocols]
        for twin in [*twins, copy.deepcopy(model)]:
            assert (twin.id, twin.accepted) == (model.id, model.accepted)
            assert twin.warnings == model.warnings
            commands = [gp_clf.Controller(SYSTEM, m).step(0, [1, 0]).command for m in (twin, model)]
            assert commands[0] == commands[1]
