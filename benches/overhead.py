"""A step from Python against one from Rust.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/overhead.py

The two take turns on the states of one closed-loop run, and each figure is the median over the
rounds. Python's time includes its loop, and reading `command`. Exits with status 1 if a target is
missed.
"""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import yaml
from gp_clf import Controller, Model, System
from studies import ROOT, Array, Study, gp_clf, report, run

ROUNDS = 500


def build() -> Path:
    command = ["cargo", "build", "--release", "--bench", "overhead", "--message-format", "json"]
    messages = map(json.loads, subprocess.check_output(command, cwd=ROOT).splitlines())
    built = [message for message in messages if message.get("executable")]
    return Path(next(it["executable"] for it in built if it["target"]["name"] == "overhead"))


def closed_loop(study: Study, folder: Path, controller: Controller) -> list[Array]:
    file = yaml.safe_load((folder / "default").read_text())["simulation"]
    names = System.load(folder / "default").state_names
    x = np.array([file["initial_state"][name] for name in names], float)
    states = []
    for _ in range(round(file["duration"] / study.period)):
        states.append(x)
        u = controller.step(0.0, x).command
        for _ in range(10):
            x = x + study.period / 10 * study.field(x, True) @ [1, *u]
    return states


def python_round(controller: Controller, states: list[Array]) -> float:
    """As a round of benches/overhead.rs."""
    for _ in range(2):
        start = time.perf_counter()
        for x in states:
            _command = controller.step(0.0, x).command
    return 1e6 * (time.perf_counter() - start) / len(states)


def compare(study: Study, folder: Path, bench: Path, model: list[Path]) -> bool:
    controller = Controller(System.load(folder / "default"), *map(Model.load, model))
    states = closed_loop(study, folder, controller)
    (folder / "states").write_text(json.dumps(states, default=np.ndarray.tolist))
    command = [bench, folder / "default", folder / "states", *model]
    rounds = []
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as rust:
        assert rust.stdin and rust.stdout
        for _ in range(ROUNDS):
            rust.stdin.write(b"\n")
            rounds.append([float(rust.stdout.readline()), python_round(controller, states)])
    compiled, python = np.array(rounds).T
    name = f"{study.name}, {'learned' if model else 'nominal'}: Python less Rust, in µs"
    detail = f"{np.median(python):.3f} and {np.median(compiled):.3f} µs"
    return report(name, float(np.median(python - compiled)), "<= 3", detail)


def measure(study: Study, folder: Path, bench: Path) -> bool:
    study.prepare(folder)
    gp_clf(folder, "train default bags --out model")
    return compare(study, folder, bench, []) & compare(study, folder, bench, [folder / "model"])


if __name__ == "__main__":
    bench = build()
    run(lambda study, folder: measure(study, folder, bench))
