"""The whole workflow on MuJoCo's pendulum, which has twice the modelled mass."""

import gp_clf
import numpy as np
import pytest
from stored_examples import ROOT

from testbed.plants import Flaws, Plant, pendulum, run

ROUGH = Flaws(dry_friction=0.2, delay=0.01, lag=0.005, noise=[0.0005, 0.005])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("flaws", "bound"), [(Flaws(), 0.01), (ROUGH, 0.05)], ids=["clean", "rough"]
)
def test_the_pendulum_sags_and_comes_upright_after_the_swap(flaws, bound, seed):
    system = gp_clf.System.load(ROOT / "config/pendulum.yaml")
    plant = Plant(pendulum(), [0.5, 0], flaws, seed)
    controller = gp_clf.Controller(system)
    controller.set_dither(5)
    controller.seed(seed)
    before = run(plant, controller, system.period, 8)

    model = gp_clf.train(system, t=before.t, x=before.x, u=before.u)
    assert model.accepted, model.warnings
    controller.set_model(model)
    after = run(plant, controller, system.period, 4)

    assert np.abs(before.truth[-100:, 0]).min() > 0.3
    assert np.abs(after.truth[-100:, 0]).max() < bound
    assert set(before.outcomes + after.outcomes) == {"solved"}


def coasting(flaws, torque):
    """The velocity after 0.1 s, with no gravity and no damping."""
    plant = Plant(pendulum(mass=2, damping=0, gravity=0), [0, 1], flaws)
    plant.drive([torque], 0.1)
    return plant.state[1]


def test_each_flaw_of_the_plant_has_its_closed_form():
    assert coasting(Flaws(), 2) == pytest.approx(1.1)
    assert coasting(Flaws(delay=0.03), 2) == pytest.approx(1.07)
    assert coasting(Flaws(dry_friction=0.5), 2) == pytest.approx(1.075)
    # To within one time step of the torque.
    assert coasting(Flaws(lag=0.02), 2) == pytest.approx(1.1 + 0.02 * np.expm1(-5), abs=1e-3)
    plant = Plant(pendulum(), [0.5, 0], Flaws(noise=[0.1, 0.01]))
    errors = np.array([plant.measure() - plant.state for _ in range(2000)])
    assert errors.std(axis=0) == pytest.approx([0.1, 0.01], rel=0.1)
