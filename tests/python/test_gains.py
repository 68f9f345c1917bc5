"""The gain that an arm gets: with no model, and from the margin that its log shows."""

import re

import gp_clf
import numpy as np
import pytest

from testbed import plants
from testbed.figures import rms
from testbed.plants.arms import PERIOD
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware
from testbed.studies import geared, population

RIGID = frozenset({"soft"})


@pytest.mark.parametrize("name", ["ur5", "z1"])
@pytest.mark.parametrize("share", [0, 0.1, 50], ids=lambda share: f"{share} times the guess")
def test_any_rotors_get_through_excite_and_train_with_no_key(name, share):
    hardware = Hardware(name, effects=RIGID, rotor=0.02 * share, payload=0.5, delay=0.004)
    result = population.trial(hardware)
    assert result.is_excited and not result.nominal.trips and result.refusal is None
    assert not result.learned.rings and not population.is_worse(result.nominal, result.learned)


def test_placeholder_effort_limits_need_no_key():
    hardware = Hardware("z1", effects=RIGID, payload=0.5)
    urdf = re.sub(r'effort="[^"]*"', 'effort="1000"', hardware.arm.urdf.read_text())
    system = gp_clf.System.parse(hardware.arm.file(), urdf=urdf)
    model = population.excite(hardware, system).train(system)
    assert model.accepted, model.warnings
    run = population.track(hardware, system, model)
    assert not run.rings and run.error < 2


@pytest.mark.parametrize("every", [17, 50], ids=["29 Hz", "10 Hz"])
def test_slow_states_are_named_and_lower_the_gain(every):
    hardware = Hardware("ur5", effects=RIGID)
    controller, path = gp_clf.Controller(hardware.system()), population.course(hardware)
    law, readings = plants.law_of(controller, path), []

    def relayed(t, x):
        readings.append(x if len(readings) % every == 0 else readings[-1])
        return law(t, readings[-1])

    plant = GearedArm(hardware)
    log = plants.close_loop(plant, relayed, PERIOD, 5)
    assert f"only {1 / (every * PERIOD):.0f} Hz" in controller.gain_warning
    assert controller.bandwidths.max() < 20 and "outside_envelope" not in log.outcomes
    assert rms(np.hsplit(log.truth - [path(t)[0] for t in log.t], 2)[0][500:]) < 0.2


def test_the_margin_of_the_log_holds_on_the_plant():
    """The errors are magnified, and the back-off tells whether the shoulder then swings."""
    hardware = geared.typical("ur5", 1)
    model, path = geared.learn(hardware)[1], population.course(hardware)

    def kept(gain):
        controller, plant = gp_clf.Controller(hardware.system(), model), GearedArm(hardware)
        law, least = plants.law_of(controller, path), []

        def stronger(t, x):
            answer = law(t, path(t)[0] + gain * (x - path(t)[0]))
            least.append(controller.bandwidths.min())
            return answer

        plants.close_loop(plant, stronger, PERIOD, 3)
        assert least[0] < 15
        return min(least) / least[0]

    assert kept(geared.GAIN_MARGIN) > 0.75 and kept(4) < 0.5
