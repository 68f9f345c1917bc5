"""Each command, Python call and service, on a small and a large input.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/speed.py [--seed 0]

The small robot is the pendulum, with 5 s of data. The large one is a random chain of 16 joints,
with 20 s of data and 100,000 states for `step`. Each row has the two times, and a command's peak
memory in its last run. The slowest come first. Exits with status 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from lab import ROOT, private_graph

Timing = tuple[str, float]
PEAKS: dict[str, float] = {}
"""In MB, of each command's last run."""


def chain(seed: int) -> str:
    """A URDF."""
    import numpy as np

    rng, parts = np.random.default_rng(seed), ['<link name="l0"/>']
    for j in range(1, 17):
        inertia = " ".join(
            f'i{a}{b}="{0.004 * (a == b)}"' for a, b in ("xx", "xy", "xz", "yy", "yz", "zz")
        )
        parts.append(
            f'<link name="l{j}"><inertial><mass value="{rng.uniform(0.3, 1)}"/>'
            f'<origin xyz="0 0 0.04"/><inertia {inertia}/></inertial></link>'
            f'<joint name="j{j}" type="revolute"><parent link="l{j - 1}"/><child link="l{j}"/>'
            f'<origin xyz="0 0 {rng.uniform(0.05, 0.1)}"/><axis xyz="0 {j % 2} {1 - j % 2}"/>'
            f'<limit lower="-2" upper="2" velocity="2" effort="{170 - 10 * j}"/></joint>'
        )
    return f'<robot name="chain">{"".join(parts)}</robot>'


def command(folder: Path, line: str) -> Timing:
    from studies import GP_CLF

    name, start = f"gp-clf {line.split()[0]}", time.perf_counter()
    words = ["time", "-f", "%M", "-o", "usage", GP_CLF, *line.split(), "--json"]
    subprocess.run(words, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    PEAKS[name] = int((folder / "usage").read_text()) / 1024
    return name, time.perf_counter() - start


def commands(folder: Path, is_large: bool, seed: int) -> Iterator[Timing]:
    """Leaves `system.yaml`, `bag` and `model` in the folder."""
    import gp_clf

    if is_large:
        (folder / "chain.urdf").write_text(chain(seed))
        yield command(folder, "new system --urdf chain.urdf")
        with (folder / "system.yaml").open("a") as file:
            print("simulation: {plant: {payload: 0.5, j2_dry_friction: 1}}", file=file)
        yield command(folder, "excite system.yaml --out excite.csv")
        motion = "--reference excite.csv --dither 0.2"
    else:
        yield command(folder, "new other")
        (folder / "system.yaml").write_text((ROOT / "config/pendulum_goals.yaml").read_text())
        motion = "--duration 5 --dither 3"
    system = gp_clf.System.load(folder / "system.yaml")
    row = ",".join(["0.01"] * len(system.state_names)) + "\n"
    with (folder / "states.csv").open("w") as file:
        print(*system.state_names, sep=",", file=file)
        file.writelines(row for _ in range(10**5 if is_large else 100))
    for line in (
        "check system.yaml",
        f"simulate system.yaml {motion} --seed {seed} --record bag",
        "inspect bag",
        "train system.yaml bag --out model",
        "evaluate system.yaml bag --model model",
        "step system.yaml --states states.csv",
        "bench system.yaml --model model",
        f"demo {'soft' if is_large else 'pendulum'}",
    ):
        yield command(folder, line)
    if not is_large:
        yield command(folder, "certify gp-clf-demo/system.yaml --model gp-clf-demo/model")
        yield command(folder, f"explore {ROOT}/config/pendulum.yaml --out explored")


def median(call: Callable[[], object]) -> float:
    """Of as many calls as fit in a fifth of a second."""
    times, end = list[float](), time.perf_counter() + 0.2
    while time.perf_counter() < end:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2]


def calls(folder: Path, is_large: bool) -> Iterator[Timing]:
    import gp_clf
    import numpy as np

    system, model = gp_clf.System.load(folder / "system.yaml"), gp_clf.Model.load(folder / "model")
    controller = gp_clf.Controller(system, model)
    x, u = controller.goal, np.zeros(len(system.input_names))
    each: dict[str, Callable[[], object]] = {
        "System.load": lambda: gp_clf.System.load(folder / "system.yaml"),
        "Model.load": lambda: gp_clf.Model.load(folder / "model"),
        "Model.save": lambda: model.save(folder / "copy"),
        "Model.predict": lambda: model.predict(x, u),
        "train": lambda: gp_clf.train(system, folder / "bag"),
        "Controller": lambda: gp_clf.Controller(system, model),
        "set_model": lambda: controller.set_model(model),
        "step": lambda: controller.step(0, x).command,
        "set_goal": lambda: controller.set_goal({system.state_names[0]: 0.1}),
        "alarm": lambda: controller.alarm,
    }
    if is_large:
        rows, times = np.zeros((10_000, len(u))), np.linspace(0.01, 100, 10_000)
        each |= {
            "Model.inverse_dynamics, 10,000 rows": lambda: model.inverse_dynamics(rows, rows, rows),
            "follow, 10,000 points": lambda: controller.follow(times, rows),
            "set_pose": lambda: controller.set_pose([0.2, 0, 1]),
            "set_stiffness": lambda: controller.set_stiffness([500, 30]),
        }
    for name, call in each.items():
        yield f"Python {name}", median(call)


def services(graph: Any, folder: Path, namespace: str) -> Iterator[Timing]:
    """On the built-in simulator. Each is called twice, since the first call waits for discovery."""
    import gp_clf
    from gp_clf.srv import GetModel, GetSamples, Retrain, SetGoal
    from std_srvs.srv import SetBool, Trigger

    system = folder / "system.yaml"
    nodes = graph.launch(
        "simulation.launch.xml",
        parameters={"trainer": {"read_folders": [str(folder)]}},
        system=system,
        model=folder / "model",
        namespace=namespace,
        dither=0.0,
    )
    goal = {"names": gp_clf.System.load(system).state_names[:1], "values": [0.1]}
    for kind, name, request in (
        (SetBool, "controller/enable", {"data": True}),
        (SetGoal, "controller/set_goal", goal),
        (GetModel, "controller/get_model", {"max_bytes": 1 << 20}),
        (Retrain, "retrain", {"bags": [str(folder / "bag")]}),
        (GetSamples, "controller/get_samples", {"max_samples": 1000}),
        (Trigger, "controller/rollback", {}),
    ):
        for _ in range(2):
            start = time.perf_counter()
            graph.call(kind, f"{namespace}/{name}", **request)
        yield f"service {name}", time.perf_counter() - start
    for node in nodes.values():
        node.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    found: dict[str, list[float]] = defaultdict(lambda: [float("nan")] * 2)
    with private_graph() as graph:
        for is_large in False, True:
            folder = Path(tempfile.mkdtemp(dir=graph.folder))
            namespace = "/large" if is_large else "/small"
            parts = commands(folder, is_large, seed), calls(folder, is_large)
            for part in *parts, services(graph, folder, namespace):
                for name, seconds in part:
                    found[name][is_large] = seconds
    from studies import report

    print(f"{'':44}{'small, ms':>12}{'large, ms':>12}{'MB':>6}")
    slowest = sorted(found, key=lambda name: -max(it for it in found[name] if it > 0))
    for name in slowest:
        peak = f"{PEAKS[name]:6.0f}" if name in PEAKS else ""
        print(f"{name:44}", *(f"{1e3 * it:11.4g}" for it in found[name]), peak)
    evaluating = found["gp-clf evaluate"][1] / 20
    growth = PEAKS["gp-clf step"] / PEAKS["gp-clf check"]
    met = report("evaluating 16 joints / the data's duration", evaluating, "<= 0.1", "")
    sys.exit(not (met & report("the memory of 100,000 steps / of `check`", growth, "<= 2", "")))


if __name__ == "__main__":
    main()
