"""Runs the `gp-clf` that is on the PATH."""

import json
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PENDULUM = ROOT / "config/pendulum.yaml"


def gp_clf(*arguments):
    """The JSON document of a command that must succeed."""
    done = subprocess.run(
        ["gp-clf", "--json", *map(str, arguments)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
