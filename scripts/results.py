#!/usr/bin/env python3
"""Runs both demos with both kernels on ten seeds, and rewrites the measured parts of the docs.

Those are the marked tables in docs/results.md, and docs/pendulum.svg.
"""

import argparse
import json
import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
KERNELS = ["clf_gradient", "squared_exponential"]
CONTROLLERS = {
    "nominal": "CLF-QP, model",
    "plant": "CLF-QP, plant",
    "gp-qp": "GP-CLF-QP",
    "gp-socp": "GP-CLF-SOCP",
}
SEEDS = 10

Demo = dict[str, Any]


def run(program: Path, study: str, kernel: str, seed: int) -> Demo:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--kernel", kernel, "--seed", str(seed), "--out", folder, "--json"]
        demo: Demo = json.loads(subprocess.check_output([str(program), "demo", study, *options]))
        if (study, kernel, seed) == ("pendulum", KERNELS[0], 0):
            shutil.copyfile(Path(folder, "summary.svg"), ROOT / "docs/pendulum.svg")
    return demo


def number(value: float | None) -> str:
    """Three significant digits. JSON has null for an infinite level."""
    if value is None:
        return "no limit"
    if abs(value) >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:#.3g}".rstrip(".") if abs(value) >= 1e-3 else f"{value:.1e}"


def spread(values: list[float]) -> str:
    """The median, and the range if the seeds differ."""
    low, high = number(min(values)), number(max(values))
    return low if low == high else f"{number(statistics.median(values))} ({low} to {high})"


def table(rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])


def controllers(demos: dict[str, list[Demo]]) -> str:
    rows = [["controller", "kernel", "cost", "final V", "chatter"]]
    for name, title in CONTROLLERS.items():
        learns = name.startswith("gp")
        for kernel in KERNELS if learns else KERNELS[:1]:
            runs = [demo["controllers"][name] for demo in demos[kernel]]
            cells = [spread([run[key] for run in runs]) for key in ("cost", "final_v", "chatter")]
            rows.append([title, f"`{kernel}`" if learns else "", *cells])
    return table(rows)


def models(demos: dict[str, list[Demo]]) -> str:
    figures: dict[str, Callable[[Demo], float]] = {
        "samples": lambda demo: demo["samples"],
        "episodes": lambda demo: len(demo["episodes"]),
        "basis points": lambda demo: demo["basis_points"],
        "certified level": lambda demo: demo["level"],
        "inner level": lambda demo: demo["inner_level"],
        "held-out RMSE": lambda demo: demo["held_out"]["rmse"],
        "the nominal model's RMSE": lambda demo: demo["held_out"]["nominal_rmse"],
        "labels within μ ± 2σ, %": lambda demo: 100 * demo["held_out"]["coverage"],
        "true Δ within μ ± 2σ, %": lambda demo: 100 * demo["held_out"]["true_coverage"],
        "the paper's β, at least": lambda demo: demo["beta_bound"],
    }
    rows = [["", *(f"`{kernel}`" for kernel in KERNELS)]]
    for name, figure in figures.items():
        rows.append([name, *(spread([figure(demo) for demo in demos[k]]) for k in KERNELS)])
    rows.append(["seeds with a proof", *(str(sum(d["proved"] for d in demos[k])) for k in KERNELS)])
    rows.append(["the true plant's level", *(number(demos[k][0]["plant_level"]) for k in KERNELS)])
    return table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", nargs="?", type=Path, default=ROOT / "target/release/gp-clf")
    program = parser.parse_args().program
    path = ROOT / "docs/results.md"
    page = path.read_text(encoding="utf-8")
    for study in ("pendulum", "bicycle"):
        demos = {k: [run(program, study, k, seed) for seed in range(SEEDS)] for k in KERNELS}
        tables = f"\n\n{controllers(demos)}\n\n{models(demos)}\n\n"
        between = rf"(?<=<!-- {study} -->).*?(?=<!-- end -->)"
        page = re.sub(between, tables, page, flags=re.DOTALL)
    path.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
