"""The stored examples, and data to train on."""

import subprocess
from pathlib import Path

import gp_clf

from testbed import plants

ROOT = Path(__file__).resolve().parents[2]
STORED = ROOT / "tests/fixtures/v1-commands"
NAMES = ["pendulum", "bicycle", "cartpole", "arm", "quadrotor"]
PENDULUM = STORED / "pendulum.yaml"


def stored(name="pendulum"):
    """The system and its model."""
    return gp_clf.System.load(STORED / f"{name}.yaml"), gp_clf.Model.load(STORED / f"{name}.model")


def dithered(seconds=3.0, seed=0, amplitude=5.0):
    """The keyword arguments of `train`, from a run of the pendulum."""
    system = gp_clf.System.load(PENDULUM)
    controller = gp_clf.Controller(system)
    controller.set_dither(amplitude)
    controller.seed(seed)
    log = plants.run(plants.Plant(plants.pendulum(), [0.5, 0]), controller, system.period, seconds)
    return {"t": log.t, "x": log.x, "u": log.u}


def as_csv(names, rows):
    return "\n".join([",".join(names), *(",".join(map(repr, row)) for row in rows.tolist())])


def command_line(*arguments, **options):
    command = ["gp-clf", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
