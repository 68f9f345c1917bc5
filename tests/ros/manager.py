"""The installed plugin in a stand-in for ros2_control's manager, whose hardware the test plays."""

import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from ament_index_python import get_package_prefix
from launch_file import share

HERE = Path(__file__).parent
LIBRARIES = Path(get_package_prefix("gp_clf"), "lib")


def quoted(word):
    return '"' + str(word).replace("\\", "\\\\").replace('"', '\\"') + '"'


class Manager:
    """Its time moves only in `update`, so by default the plugin follows simulated time."""

    def __init__(self, graph, executable):
        self.graph, self.time, self.rate, self.allocations = graph, 10**9, 0, 0
        self.program = graph.start("manager", [executable], is_piped=True)

    def ask(self, *words):
        """Returns whether it succeeded. `commands` are then what the hardware has."""
        process = self.program.process
        process.stdin.write(f"{' '.join(map(quoted, words))}\n".encode())
        process.stdin.flush()
        success, allocations, *self.answer = process.stdout.readline().decode().split()
        self.allocations = int(allocations)
        return success == "1"

    @property
    def commands(self):
        return np.array(self.answer, float)

    def names(self, kind):
        self.ask(kind)
        return self.answer

    def configure(self, system, name="/controller", rate=500, urdf=os.devnull, **parameters):
        """Loads it as pluginlib would, by its description."""
        given = {"system": str(system), "use_sim_time": True, "seed": 0} | parameters
        for key, value in given.items():
            values = value if isinstance(value, list) else [value]
            kind = type(values[0]).__name__ + "[]" * isinstance(value, list)
            self.ask("parameter", key, kind, *values)
        library = ElementTree.parse(share("plugin/plugin.xml")).getroot()
        kind = library.find("class[@name='gp_clf/Controller']").get("type")
        assert self.ask("load", LIBRARIES / f"lib{library.get('path')}.so", kind, name, rate, urdf)
        self.rate = rate
        return self.ask("configure")

    def activate(self, commands=()):
        for name, value in zip(self.names("commands"), commands, strict=False):
            self.ask("set", name, value)
        assert self.ask("activate")

    def update(self, states):
        self.time += 10**9 // self.rate
        return self.ask("update", self.time, *states)

    def run(self, plant, cycles):
        """Returns each cycle's commands."""
        commands = []
        for _ in range(cycles):
            assert self.update(plant.measure())
            commands.append(self.commands)
            plant.drive(commands[-1], 1 / self.rate)
        return np.array(commands)

    def keep_running(self, plant):
        """While the graph spins, until the returned timer is cancelled."""
        return self.graph.every(0.002, lambda: self.run(plant, 5))

    def threads(self):
        return len(os.listdir(f"/proc/{self.program.process.pid}/task"))

    def exit(self):
        self.program.process.stdin.close()
        return self.program.wait()


def build(folder):
    """The stand-in's executable."""
    source, executable = HERE / "ros2_control_stand_in", folder / "manager"
    command = ["c++", "-std=c++17", "-rdynamic", f"-I{source}/include", source / "manager.cpp"]
    subprocess.run([*command, "-ldl", "-o", executable], check=True)
    return executable
