"""What adapting costs for a seven-joint arm at 1 kHz, as a share of one core.

    scripts/with-ros scripts/install-python
    scripts/with-ros python3 benches/adapting.py

The states of a run are stepped through again with and without adapting, and the CPU times are
compared. Exits with status 1 above a fifth of a core.
"""

import sys
import time

import gp_clf

from testbed import plants
from testbed.plants.arms import PAYLOAD, ArmPlant
from testbed.studies.adapting import trained

PERIOD = 0.001
SECONDS = 8
MOST = 0.2


def share(model: gp_clf.Model | None) -> float:
    """The payload changes every two seconds."""
    trial, _ = trained("panda", 0)
    system = gp_clf.System.parse(trial.arm.file().replace("rate_hz: 500", "rate_hz: 1000"))

    def controller(adapts: bool) -> gp_clf.Controller:
        made = gp_clf.Controller(system, model)
        made.set_adapting(adapts)
        return made

    plant, running, logs = trial.plant(), controller(True), []
    for kg in (0, -1.5, 1.5, 0):
        plant.model = ArmPlant(trial.arm, 0, trial.start, payload=PAYLOAD + kg).model
        logs.append(plants.run(plant, running, PERIOD, SECONDS / 4, trial.path))

    def seconds(adapts: bool) -> float:
        law, start = plants.law_of(controller(adapts), trial.path), time.process_time()
        for log in logs:
            for t, x in zip(log.t, log.x, strict=True):
                law(t, x)
        return time.process_time() - start

    return (min(seconds(True) for _ in range(3)) - min(seconds(False) for _ in range(3))) / SECONDS


if __name__ == "__main__":
    shares = {"a trained model": share(trained("panda", 0)[1]), "the URDF alone": share(None)}
    for start, found in shares.items():
        print(f"from {start}: {100 * found:.1f} % of a core")
    sys.exit(int(max(shares.values()) > MOST))
