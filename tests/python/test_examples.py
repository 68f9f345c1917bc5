"""The scripts in examples/, run as a reader runs them."""

import subprocess
import sys

from stored_examples import ROOT


def output(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def figures(text, label):
    return [float(line.split()[-1]) for line in text.splitlines() if label in line]


def test_the_pendulum_comes_upright(tmp_path):
    text = output([sys.executable, ROOT / "examples/learn_pendulum.py"], tmp_path)
    before, after = figures(text, "final angle")
    assert before > 0.3 and abs(after) < 0.01


def test_the_readme_leads_from_a_urdf_to_a_learned_trajectory(tmp_path):
    lines = [line.split("#")[0] for line in (ROOT / "README.md").read_text().splitlines()]
    (new,) = (line.split() for line in lines if line.startswith("gp-clf new"))
    (script,) = (line.split() for line in lines if line.startswith("python3 examples/learn_arm"))
    for folder in ("config", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    output(new, tmp_path)
    before, _, after = figures(output([sys.executable, *script[1:]], tmp_path), "RMS error")
    assert after < before / 10


def test_a_soft_arm_follows_the_policy(tmp_path):
    output(["gp-clf", "new", "my_arm", "--urdf", ROOT / "config/arm6.urdf"], tmp_path)
    text = output([sys.executable, ROOT / "examples/policy.py", "my_arm.yaml"], tmp_path)
    # It moves 5 mm from one target to the next.
    assert 1 < figures(text, "behind")[0] < 5
