"""The step against that of version 0.1.0, and a step from Python against one from Rust.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/overhead.py

The release comes from git's history, and is linked into one program with today's library. The three
contenders take turns on the states of one closed-loop run, and each figure is the median over the
rounds. Python's time includes its loop, and reading `command`. Exits with status 1 if a target is
missed.
"""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import yaml
from gp_clf import Controller, Model, System
from studies import ROOT, Array, Study, gp_clf, report, run

RELEASE = "b0eb41a"
ROUNDS = 500
MANIFEST = """
[package]
name = "overhead"
edition = "2024"

[[bin]]
name = "overhead"
path = "{root}/benches/overhead.rs"

[dependencies]
gp-clf = {{ path = "{root}" }}
released = {{ package = "gp-clf", path = "released" }}
serde_json = "1"

[lints.rust]
unexpected_cfgs = "allow"

[workspace]
"""


def link_with_release() -> Path:
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
    folder = target / "overhead"
    manifest = folder / "released/Cargo.toml"
    if not manifest.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        manifest.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x"], input=archive, cwd=manifest.parent, check=True)
        # A lock file cannot hold two folders with one name and version.
        manifest.write_text(manifest.read_text().replace('"0.1.0"', '"0.1.0-released"', 1))
    (folder / "Cargo.toml").write_text(MANIFEST.format(root=ROOT))
    shutil.copy(ROOT / "Cargo.lock", folder)
    command = ["cargo", "rustc", "--quiet", "--release", "--target-dir", str(target)]
    subprocess.run([*command, "--", "--cfg", "released"], cwd=folder, check=True)
    return target / "release/overhead"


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
    """As `round` in benches/overhead.rs."""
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
            rounds.append([*json.loads(rust.stdout.readline()), python_round(controller, states)])
    current, release, python = np.array(rounds).T

    def row(what: str, figures: Array, target: str, a: Array, b: Array) -> bool:
        name = f"{study.name}, {'learned' if model else 'nominal'}: {what}"
        detail = f"{np.median(a):.3f} and {np.median(b):.3f} µs"
        return report(name, float(np.median(figures)), target, detail)

    met = row("the step over the release's", current / release, "<= 1.1", current, release)
    return met & row("Python less Rust, in µs", python - current, "<= 3", python, current)


def measure(study: Study, folder: Path, bench: Path) -> bool:
    study.prepare(folder)
    gp_clf(folder, "train default bags --out model")
    return compare(study, folder, bench, []) & compare(study, folder, bench, [folder / "model"])


if __name__ == "__main__":
    bench = link_with_release()
    run(lambda study, folder: measure(study, folder, bench))
