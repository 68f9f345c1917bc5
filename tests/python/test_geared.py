"""The geared plant against closed forms and Pinocchio. No controller of gp-clf runs here."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pinocchio
import pytest

from testbed.plants.geared import COUNT, RIPPLES, TIMESTEP, GearedArm
from testbed.plants.hardware import ARMS, EFFECTS, Hardware, draw
from testbed.plants.lugre import PRESLIDING

N = 6
FIRST = np.eye(N)[0]
"""The UR5's first joint is vertical, so gravity does not load it."""


def ur5(*effects, **sizes):
    exact = {"payload": 0, "gain_error": 0, "delay": 0, "lag": 0}
    return GearedArm(Hardware("ur5", effects=set(effects), **exact | sizes))


def gravity(arm, q, payload=0.0):
    model = arm.pinocchio()
    load = pinocchio.Inertia(payload, np.array(arm.tool, float), np.zeros((3, 3)))
    model.inertias[model.nv] += load
    return pinocchio.computeGeneralizedGravity(model, model.createData(), q).copy()


def push(plant, torque, seconds):
    """Holds the UR5 up, with a torque on its first joint. Gives how far that joint moves."""
    start = plant.state[0]
    plant.drive(gravity(ARMS["ur5"], plant.links[:N]) + torque * FIRST, seconds)
    return plant.state[0] - start


def clamped(*effects, **sizes):
    """Friction holds the motors, and the links' swings die quickly."""
    plant = ur5(*effects, dry=10, **sizes)
    plant.model.dof_damping[:N] = 2 * plant.efforts
    return plant


def twist(plant):
    return (plant.state - plant.links)[:N]


@pytest.mark.parametrize("name", ARMS)
def test_a_gear_winds_up_by_its_torque_over_its_stiffness(name):
    hardware = Hardware(name, effects={"elastic"}, payload=0.1, gain_error=0)
    plant = GearedArm(hardware)
    n = len(plant.efforts)
    weight = gravity(hardware.arm, plant.links[:n], 0.1)
    plant.drive(weight, 0.5)
    assert plant.state[:n] == pytest.approx(hardware.arm.pose, abs=1e-7)
    assert (plant.state - plant.links)[:n] == pytest.approx(weight / plant.stiffness, abs=1e-7)


def test_a_new_payload_and_a_force_on_the_tool_load_the_gears():
    plant, arm, force = clamped("elastic"), ARMS["ur5"], np.array([10.0, -20, 5])
    plant.carry(2)
    plant.touch = lambda *_: force
    plant.drive(np.zeros(N), 1)
    model, q = arm.pinocchio(), plant.links[:N]
    place = pinocchio.SE3(np.eye(3), np.array(arm.tool, float))
    tool = model.addFrame(pinocchio.Frame("load", N, 0, place, pinocchio.FrameType.OP_FRAME))
    data = model.createData()
    jacobian = pinocchio.computeFrameJacobian(model, data, q, tool, pinocchio.LOCAL_WORLD_ALIGNED)
    torques = gravity(arm, q, 2) - jacobian[:3].T @ force
    assert plant.stiffness * twist(plant) == pytest.approx(torques, abs=0.01)
    assert plant.tool()[0] == pytest.approx(data.oMf[tool].translation, abs=1e-9)

    plant.touch = None
    plant.drive(np.zeros(N), 0.01)
    assert plant.tool()[1] == pytest.approx(jacobian[:3] @ plant.links[N:], abs=1e-4)
    plant.drive(np.zeros(N), 1)
    assert plant.stiffness * twist(plant) == pytest.approx(gravity(arm, q, 2), abs=0.05)


def test_a_link_crosses_the_backlash_when_its_load_turns():
    plant, ends = clamped("backlash", play=2e-3), []
    for torque in (5, -5):
        plant.data.qfrc_applied[0] = torque
        plant.drive(np.zeros(N), 1)
        ends.append(twist(plant)[0])
    assert ends[1] - ends[0] == pytest.approx(2e-3 + 10 / plant.stiffness[0], rel=1e-3)


@pytest.mark.parametrize(("delay", "lag"), [(0.001, 0.001), (0.016, 0.004)])
def test_a_step_comes_late_by_the_delay_and_the_lag(delay, lag):
    # Past the transient, the velocity is a·(t − latency).
    speeds = []
    for plant in (ur5(dry=0, viscous=0), ur5(dry=0, viscous=0, delay=delay, lag=lag)):
        push(plant, 1, 0.06)
        speeds.append(plant.state[N])
    assert 0.06 * (1 - speeds[1] / speeds[0]) == pytest.approx(delay + lag, abs=TIMESTEP / 2)


def test_coulomb_friction_holds_until_it_is_passed_and_soft_friction_creeps():
    dry = ur5().dry[0]
    assert abs(push(ur5(), 0.95 * dry, 1)) < 1e-5
    assert push(ur5(), 1.05 * dry, 1) > 1e-2
    # MuJoCo's regulariser R and damping b, at its default impedances and time constant.
    soft = ur5("soft")
    regulariser, damping = soft.model.dof_invweight0[0] * 0.1 / 0.9, 2 / (0.95 * 0.02)
    assert push(soft, 0.5 * dry, 1) == pytest.approx(0.5 * dry * regulariser / damping, rel=0.03)


def breakaway(plant):
    """The torque, rising slowly, at which the first joint passes 0.05 rad/s."""
    torque = 0.0
    while plant.state[N] < 0.05:
        torque += 0.002 * plant.dry[0]
        push(plant, torque, 0.02)
    return torque


@pytest.mark.parametrize("ratio", [1.2, 1.6])
def test_lugre_friction_breaks_away_above_the_friction_in_motion(ratio):
    plant = ur5("stribeck", breakaway=ratio, viscous=0)
    assert breakaway(plant) == pytest.approx(ratio * plant.dry[0], rel=0.05)
    plant = ur5("stribeck", breakaway=ratio, viscous=0.2)
    push(plant, 2 * plant.dry[0], 1.5)
    assert plant.state[N] == pytest.approx(plant.dry[0] / plant.viscous[0], rel=0.01)


def test_lugre_friction_is_a_spring_under_a_small_torque():
    plant = ur5("stribeck")
    assert push(plant, 0.02 * plant.dry[0], 2) == pytest.approx(0.02 * PRESLIDING, rel=0.05)


def test_friction_grows_with_the_torque_in_the_gear():
    plant = ur5("elastic", "load", viscous=0.5)
    plant.data.qfrc_applied[0] = -40
    push(plant, 60, 1)
    left = 20 - plant.dry[0] - 40 * plant.load[0]
    assert plant.load[0] > 0.05 and plant.state[N] == pytest.approx(left / plant.viscous[0], 0.02)


def test_ripple_and_a_cable_accelerate_a_free_joint_as_their_torques_would():
    plant, plain = ur5("ripple", "cable", dry=0), ur5(dry=0)
    q = plant.state[:N]
    ripple = plant.ripple * np.sin(RIPPLES * q + plant.phases)
    cable = plant.cable * (plant.slack_pose - q)
    plant.drive(np.zeros(N), TIMESTEP)
    plain.drive(ripple + cable, TIMESTEP)
    assert min(np.abs(ripple).max(), np.abs(cable).max()) > 0.5
    assert plant.state == pytest.approx(plain.state, abs=1e-8)


@pytest.mark.parametrize("corner", [20, 50])
def test_at_its_corner_the_filter_passes_half_of_the_power(corner):
    plant, rows = ur5("filter", corner=corner, dry=0), []
    weight = gravity(ARMS["ur5"], plant.state[:N])
    for step in range(400):
        plant.drive(weight + 100 * FIRST * np.cos(2 * np.pi * corner * step * TIMESTEP), TIMESTEP)
        rows.append((plant.measure()[N], plant.state[N]))
    measured, true = np.std(rows[200:], axis=0)
    assert measured / true == pytest.approx(0.5**0.5, rel=0.02)
    counts = plant.measure()[:N] / COUNT
    assert counts == pytest.approx(counts.round(), abs=1e-6)


def test_a_seed_repeats_and_an_effect_changes_no_other_value():
    def readings(hardware, run=0):
        plant = GearedArm(hardware, run)
        plant.drive(0.1 * plant.efforts, 0.05)
        return list(plant.measure())

    noisy = replace(draw(3), effects={"stribeck", "ripple"})
    assert draw(3) == draw(3) and readings(noisy) == readings(noisy)
    assert readings(noisy) != readings(noisy, run=1)
    assert readings(noisy) != readings(replace(noisy, seed=4))
    every, none = GearedArm(Hardware("z1")), GearedArm(Hardware("z1", effects=set()))
    assert list(every.dry) == list(none.dry) and list(every.gains) == list(none.gains)


def test_the_population_has_every_arm_effect_and_latency():
    drawn = [draw(seed) for seed in range(200)]
    counts = Counter(effect for hardware in drawn for effect in hardware.effects)
    latencies = [hardware.delay + hardware.lag for hardware in drawn]
    assert {hardware.name for hardware in drawn} == set(ARMS)
    assert all(30 < counts[effect] < 130 for effect in EFFECTS)
    assert 0.002 <= min(latencies) < 0.0025 and 0.018 < max(latencies) <= 0.02
    assert min(h.rotor for h in drawn) == 0 and max(h.rotor for h in drawn) > 0.2


@pytest.mark.parametrize("seed", range(30))
def test_a_draw_bears_full_efforts_and_then_loses_energy(seed):
    # Without ripple and a cable, which store some, and without gravity, all energy is in motion.
    hardware = draw(seed)
    plant = GearedArm(replace(hardware, effects=hardware.effects - {"ripple", "cable"}))
    n, rng = len(plant.efforts), np.random.default_rng(seed)
    plant.model.opt.gravity[:] = plant.model.jnt_limited[:] = 0
    for _ in range(20):
        plant.drive(plant.efforts * rng.choice([-1, 1], n), 0.01)
    shaken = np.abs(plant.links[n:]).max()
    plant.drive(np.zeros(n), 3)
    assert np.abs([plant.state[n:], plant.links[n:]]).max() < 0.02 * shaken


@pytest.mark.parametrize(
    ("name", "effects", "words"),
    [("ur6", set(), "no arm"), ("z1", {"flex"}, "no effect"), ("z1", {"soft", "stribeck"}, "one")],
)
def test_hardware_that_does_not_exist_is_refused(name, effects, words):
    with pytest.raises(ValueError, match=words):
        Hardware(name, effects=effects)
