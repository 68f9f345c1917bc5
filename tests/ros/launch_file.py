"""Reads the installed XML launch files, for machines that have no `ros2 launch`.

It knows only what those files use, and fails on anything else.
"""

import os
import re
import uuid
from pathlib import Path
from xml.etree import ElementTree

import yaml
from ament_index_python import get_package_prefix, get_package_share_directory


def share(path):
    """An installed file of the package, such as config/pendulum.yaml."""
    return Path(get_package_share_directory("gp_clf"), path)


def node_command(executable, parameters, namespace="/", remaps=None):
    command = [str(Path(get_package_prefix("gp_clf"), "lib/gp_clf", executable)), "--ros-args"]
    if executable == "controller":
        # Left to itself, it draws a new dither in each run.
        parameters = {"seed": 0} | parameters
    for name, value in parameters.items():
        value = str(value) if isinstance(value, Path) else value
        style = "'" if isinstance(value, str) else None
        text = yaml.safe_dump(value, default_style=style, default_flow_style=True, width=10**6)
        command += ["-p", f"{name}:={text.splitlines()[0]}"]
    for old, new in {"__ns": "/" + namespace.lstrip("/"), **(remaps or {})}.items():
        command += ["-r", f"{old}:={new}"]
    return command


def commands(file, arguments, parameters=None):
    """Yields the name and command line of each program. `parameters` adds to a node's, by name."""
    values, environment = {}, []

    def expand(text):
        lookups = {
            "var": values.__getitem__,
            "find-pkg-share": get_package_share_directory,
            "env": os.environ.get,
            "anon": lambda name: f"{name}_{uuid.uuid4().hex}",
        }
        # The innermost first.
        while match := re.search(r"\$\((\S+) ([^()]+)\)", text):
            text = text.replace(match[0], lookups[match[1]](*match[2].split()))
        return text

    def holds(condition):
        return {"true": True, "false": False}[expand(condition).lower()]

    def value(parameter):
        text = expand(parameter.get("value"))
        return text if parameter.get("type") == "str" else yaml.safe_load(text)

    for element in ElementTree.parse(share(f"launch/{file}")).getroot():
        if not holds(element.get("if", "true")) or holds(element.get("unless", "false")):
            continue
        if element.tag == "arg":
            name = element.get("name")
            given = name in arguments
            values[name] = str(arguments[name]) if given else expand(element.attrib["default"])
        elif element.tag == "set_env":
            environment += ["env", f"{element.get('name')}={expand(element.get('value'))}"]
        elif element.tag == "executable":
            command = [expand(word) for word in re.findall(r"\$\(.*?\)|\S+", element.get("cmd"))]
            yield command[0], environment + command
        else:
            assert (element.tag, element.get("pkg")) == ("node", "gp_clf")
            assert {child.tag for child in element} <= {"param", "remap"}
            name = element.get("exec")
            own = {child.get("name"): value(child) for child in element.iter("param")}
            own |= (parameters or {}).get(name, {})
            remaps = {child.get("from"): expand(child.get("to")) for child in element.iter("remap")}
            namespace = expand(element.get("namespace", "/"))
            yield name, environment + node_command(name, own, namespace, remaps)
    assert set(arguments) <= set(values), f"{file} takes only {list(values)}"
