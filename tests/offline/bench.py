"""Trains on the rows of a CSV log, with the command line."""

import numpy as np
from command_line import PENDULUM, gp_clf


class Bench:
    """Trains in one folder and one format."""

    def __init__(self, folder, version):
        self.version = version
        self.system, self.log, self.model = (folder / n for n in ("s.yaml", "log.csv", "model"))

    def check(self, rows, header="t,theta,omega,torque", system=None, skip=""):
        """As `train`, with a coarse model, for what is said of the data alone."""
        coarse = "label_window: 0.04" if self.version == 1 else "stationary: false"
        return self.train(rows, header, system, f"{{{coarse}, skip_checks: [{skip}]}}")

    def train(self, rows, header="t,theta,omega,torque", system=None, learning="{}"):
        """The report of `train`, with its warnings as one text under `said`."""
        text = f"version: {self.version}\n{system or PENDULUM.read_text()}\nlearning: {learning}"
        self.system.write_text(text)
        np.savetxt(self.log, rows, "%.12g", ",", header=header, comments="")
        report = gp_clf("train", self.system, self.log, "--out", self.model)
        return report | {"said": "\n".join(report["warnings"])}
