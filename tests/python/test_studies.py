"""A few seeds of each study. benches/learning.py runs ten others."""

import json

import pytest
from stored_examples import ROOT, command_line

from testbed.studies.catalogue import OF_ALL_SEEDS, STUDIES, measure

HARDWARE = ROOT.parent / "shared/cases/double-pendulum"
# One arm stands for the three, and test_arms.py has a first minute.
BENCHMARKS_ONLY = {"ur5", "z1", "panda_limits", "ur5_limits"}
BENCHMARKS_ONLY |= {name for name in STUDIES if name.endswith("first_minute")}
# test_barriers.py has two of their hardest runs.
BENCHMARKS_ONLY |= {name for name in STUDIES if name.endswith("slow_efforts")}
# test_gains.py has one of each kind.
BENCHMARKS_ONLY |= {"geared_ur5", "geared_panda_firmware"}
# test_planners.py has the UR5's.
BENCHMARKS_ONLY |= {"plans_panda", "plans_ur5"}
# test_soft.py has their parts.
BENCHMARKS_ONLY |= {name for name in STUDIES if name.startswith("soft_")}
# It has no targets, and test_population.py runs its trial.
BENCHMARKS_ONLY.add("population")
# test_adapting.py has short forms of these.
BENCHMARKS_ONLY |= {name for name in STUDIES if name.startswith("adapt_")} - {"adapt_side_slip"}


@pytest.mark.parametrize("name", [name for name in STUDIES if name not in BENCHMARKS_ONLY])
def test_each_target_is_met(name):
    count = 6 if name in OF_ALL_SEEDS else 1 if name in ("more_data", "panda", "z1_limits") else 2
    rows = measure(name, range(count))
    missed = {(f.name, seed): f.value for row in rows for seed, f in enumerate(row) if not f.is_met}
    assert rows and not missed


@pytest.mark.skipif(not HARDWARE.is_dir(), reason=f"{HARDWARE} is absent")
def test_on_hardware_logs_each_velocitys_rate_beats_the_nominal_one(tmp_path):
    system, model = tmp_path / "system.yaml", tmp_path / "model"
    system.write_text("version: 2\n" + (HARDWARE / "system.yaml").read_text())
    runs = [HARDWARE / f"run{index}.csv" for index in (0, 3, 5)]
    trained = command_line("train", system, *runs, "--out", model)
    assert trained.returncode == 0, trained.stderr
    unseen = command_line(
        "evaluate", system, HARDWARE / "run4.csv", "--model", model, "--json", cwd=tmp_path
    )
    states = json.loads(unseen.stdout)["models"][0]["states"]
    for name in ("vel_meas1", "vel_meas2"):
        assert states[name]["rmse"] < states[name]["nominal_rmse"], name
