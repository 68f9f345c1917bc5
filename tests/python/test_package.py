"""The installed package, beside the ROS package of the same name."""

import importlib.metadata
import os
import subprocess
import sys
from pathlib import Path

import gp_clf
import pytest
from stored_examples import PENDULUM, ROOT, command_line

FOLDERS = [Path(folder) for folder in gp_clf.__path__]
LIBRARY = next(folder for folder in FOLDERS if (folder / "_errors.py").exists())


def python(code, *folders, **options):
    """Runs with these in the place of the folders that hold a `gp_clf`."""
    others = [entry for entry in sys.path if not Path(entry, "gp_clf").exists()]
    path = os.pathsep.join([*(str(folder.parent) for folder in folders), *others])
    environment = {**os.environ, "PYTHONPATH": path}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, **options)


@pytest.fixture
def messages():
    found = [folder for folder in FOLDERS if (folder / "msg").is_dir()]
    return found[0] if found else pytest.skip("the ROS package is not built")


def test_the_wheel_is_typed_stable_and_of_the_crates_version():
    assert {"py.typed", "_gp_clf.pyi", "_gp_clf.abi3.so"} <= {f.name for f in LIBRARY.iterdir()}
    (wheel,) = importlib.metadata.distributions(name="gp-clf", path=[str(LIBRARY.parent)])
    assert command_line("--version").stdout.split()[1] == gp_clf.__version__ == wheel.version
    assert set(gp_clf.__all__) <= set(dir(gp_clf)) and not hasattr(gp_clf, "absent")


def test_the_library_and_the_messages_import_together_in_either_order(messages):
    code = f"import gp_clf.msg; gp_clf.msg.Sample(); gp_clf.System.load({str(PENDULUM)!r})"
    for folders in [(LIBRARY, messages), (messages, LIBRARY)]:
        done = python(code, *folders)
        assert done.returncode == 0, done.stderr


def test_the_messages_alone_import_and_say_what_is_missing(messages):
    done = python("import gp_clf.msg; print('imported'); gp_clf.System", messages)
    assert done.stdout == "imported\n" and "pip install" in done.stderr


def test_the_manuals_example_takes_a_step_with_the_library_alone():
    blocks = (ROOT / "docs/reference/python.md").read_text().split("```python\n")[1:]
    done = python("\n".join(block.split("```")[0] for block in blocks), LIBRARY, cwd=ROOT)
    assert done.stdout.startswith("solved"), done.stderr
