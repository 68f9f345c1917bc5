"""Answers xacro's `$(find PACKAGE)`, in the place of `ament_index_python.packages`."""

import os
import re
from pathlib import Path


def get_package_share_directory(name: str) -> str:
    """An installed package, or else the xacro file's own, or one beside that."""
    folders = [Path(it) for it in os.environ["GP_CLF_PACKAGES"].split(os.pathsep) if it]
    for folder in folders:
        if os.path.isdir(folder / name):
            return str(folder / name)
    # A clone's folder need not have its package's name.
    above = Path(os.environ["GP_CLF_XACRO"]).resolve().parents
    own = [folder for folder in above if os.path.isfile(folder / "package.xml")][:1]
    beside = [it for folder in folders + [it.parent for it in own] for it in folder.glob("*")]
    for package in own + sorted(beside):
        manifest = package / "package.xml"
        text = manifest.read_text(errors="replace") if os.access(manifest, os.R_OK) else ""
        if re.search(rf"<name>\s*{re.escape(name)}\s*</name>", text):
            return str(package)
    raise RuntimeError(
        f"no package `{name}` is installed or lies beside this one: source its workspace, "
        "or add the folder that holds it to ROS_PACKAGE_PATH"
    )
