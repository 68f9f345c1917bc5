"""Random geared arms hold, are excited, are trained, and follow a path: a row for each.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/population.py [--first SEED] [--seeds COUNT] [--json FILE]
        [--arm NAME] [--typical [EFFECT ...]] [--bandwidth RAD_PER_S]

`--typical` takes typical drives in place of random ones, with the effects that are named, or with
all of a geared arm's. There are no targets.
"""

import argparse
import json
from dataclasses import asdict
from functools import partial
from multiprocessing import Pool
from pathlib import Path

from testbed.plants.hardware import ARMS, EFFECTS, GEARED, HEAVIEST, Hardware, draw
from testbed.studies.population import Result, Run, figures, trial


def cell(run: Run) -> str:
    return f"{run.error:7.2f} {'trips' if run.trips else 'rings' if run.rings else '':5}"


def row(result: Result) -> str:
    hardware = result.hardware
    failure = "refused" if result.is_excited else "no data"
    return (
        f"{hardware.seed:4} {hardware.name:6} {1e3 * (hardware.delay + hardware.lag):4.1f}"
        f" {hardware.rotor:6.3f} {cell(result.nominal)}"
        f" {cell(result.learned) if result.learned else failure:13}"
        f" {' '.join(sorted(hardware.effects))}"
    ) + (f"\n       {result.refusal}" if result.refusal else "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--json", type=Path, metavar="FILE")
    parser.add_argument("--arm", choices=ARMS)
    parser.add_argument("--typical", nargs="*", choices=EFFECTS, metavar="EFFECT")
    parser.add_argument("--bandwidth", type=float, default=20)
    arguments = parser.parse_args()
    print("seed arm      ms  rotor no model, mrad learned, mrad effects")
    arms, results = [], []
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        hardware = draw(seed, arguments.arm)
        if arguments.typical is not None:
            effects, payload = frozenset(arguments.typical) or GEARED, HEAVIEST[hardware.name] / 2
            hardware = Hardware(hardware.name, seed, effects, payload=payload)
        arms.append(hardware)
    with Pool() as pool:
        for result in pool.imap(partial(trial, bandwidth=arguments.bandwidth), arms):
            results.append(result)
            print(row(result), flush=True)
    for figure in figures(results):
        print(f"{figure.name:44} {figure.value:8.3g}")
    if arguments.json:
        arguments.json.write_text(json.dumps([asdict(r) for r in results], default=sorted))
