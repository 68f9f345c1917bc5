"""Barriers against closed forms, and against MuJoCo. Their study has the whole runs."""

import gp_clf
import numpy as np
import pytest
import yaml

from testbed import plants
from testbed.plants import Plant, robots
from testbed.plants.arms import PERIOD
from testbed.studies.barriers import Cell, Move

RATE = 10.0
SLIDES = '<joint name="x" type="slide" axis="1 0 0"/><joint name="y" type="slide" axis="0 1 0"/>'
PUCK = robots.mujoco_model(
    f"<body>{SLIDES}{robots.point(2)}</body>", '<motor joint="x"/><motor joint="y"/>'
)


def puck(barriers, limit=None, scale=1.0, rate_hz=1000):
    """Two forces on a mass of 2 kg. The second is in units of `scale` newtons."""
    inputs = [
        {"name": name} | ({"min": -limit / unit, "max": limit / unit} if limit else {})
        for name, unit in [("fx", 1), ("fy", scale)]
    ]
    file = {
        "version": 2,
        "name": "puck",
        "states": ["x", "y", "vx", "vy"],
        "inputs": inputs,
        "dynamics": {"x": "vx", "y": "vy", "vx": "fx/2", "vy": f"{scale}*fy/2"},
        "goal": {"x": 0, "y": 0, "vx": 0, "vy": 0},
        "clf": {"lqr": {"q": [100, 100, 1, 1], "r": [1, scale**2]}},
        "barriers": barriers,
        "controller": {"rate_hz": rate_hz, "barrier_rate": RATE},
    }
    return gp_clf.System.parse(yaml.safe_dump(file, sort_keys=False))


def first_step(system, state):
    return gp_clf.Controller(system).step(0, state)


def slide(system, start, seconds, path=None):
    return plants.run(Plant(PUCK, start), gp_clf.Controller(system), 0.001, seconds, path)


@pytest.mark.parametrize("seed", range(20))
def test_the_command_is_the_projection_on_the_textbook_condition(seed):
    """For h = 1 − x² − y², that is ḧ + 2αḣ + α²h ≥ 0, but for half a step of looking ahead."""
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, 2 * np.pi)
    q = rng.uniform(0.8, 0.99) * np.array([np.cos(angle), np.sin(angle)])
    v = rng.uniform(2, 3) * q + rng.uniform(-0.5, 0.5, 2)
    free = first_step(puck([], rate_hz=1e4), [*q, *v]).command
    step = first_step(puck(["x^2 + y^2 <= 1"], rate_hz=1e4), [*q, *v])
    missing = 2 * v @ v + q @ free + 4 * RATE * q @ v - RATE**2 * (1 - q @ q)
    np.testing.assert_allclose(step.command, free - max(missing, 0) * q / (q @ q), atol=0.05)
    assert (step.barrier, step.is_held_back) == ("x^2 + y^2 <= 1", missing > 0)
    assert step.margin == pytest.approx(1 - q @ q)
    assert step.outcome == ("barrier_unsure" if missing > 0 else "solved")
    in_other_units = first_step(puck(["1e3*(x^2 + y^2) <= 1e3"], scale=50, rate_hz=1e4), [*q, *v])
    np.testing.assert_allclose(in_other_units.command * [1, 50], step.command, atol=1e-4)


def test_a_speed_limit_has_relative_degree_one():
    step = first_step(puck(["vx <= 1"]), [-5, 0, 0.9, 0])
    np.testing.assert_allclose(step.command, [2 * RATE * 0.1, 0], atol=1e-5)


def test_input_limits_come_first_and_the_step_says_that_a_barrier_is_unmet():
    step = first_step(puck(["x <= 1"], limit=5), [0.9, 0, 3, 0])
    assert step.outcome == "barrier_unmet" and not step.is_fault
    np.testing.assert_allclose(step.command, [-5, 0], atol=1e-6)


def test_two_barriers_that_cannot_both_hold_are_broken_alike():
    system = puck(["x + y <= 1", "x - y <= 1"], limit=5)
    step = first_step(system, [0.9, 0, 3, 0])
    assert step.outcome == "barrier_unmet"
    np.testing.assert_allclose(step.command, [-5, 0], atol=1e-4)


def test_it_brakes_while_the_input_limits_still_allow_it():
    """At 2.5 m/s², it takes 1.8 m to stop from 3 m/s. The plain condition waits until 0.6 m."""
    onward = lambda t: ([3 * t - 6, 0, 3, 0], [3, 0, 0, 0])  # noqa: E731
    log = slide(puck(["x <= 1"], limit=5), [-6, 0, 3, 0], 6, onward)
    assert 0.999 < log.truth[:, 0].max() < 1 + 1e-8
    assert "barrier_unmet" not in log.outcomes


def test_it_slides_along_a_barrier_and_returns_to_its_reference():
    log = slide(puck(["x <= 0.5"]), [0] * 4, 9, Move(np.zeros(2), np.array([1, 1]), 2, 3))
    assert log.truth[:, 0].max() < 0.5 + 1e-8
    np.testing.assert_allclose(log.truth[2900, :2], [0.5, 1], atol=1e-3)
    np.testing.assert_allclose(log.truth[-1], 0, atol=1e-3)


def test_a_robot_that_starts_outside_comes_back_gently():
    staying = lambda t: ([1, 0, 0, 0], [0] * 4)  # noqa: E731
    log = slide(puck(["x <= 0.5"]), [1, 0, 0, 0], 4, staying)
    assert log.truth[-1, 0] == pytest.approx(0.5, abs=1e-3)
    assert np.abs(log.truth[:, 2]).max() < 0.3 and log.truth[:, 0].max() <= 1


@pytest.mark.parametrize(
    ("barrier", "corner"),
    [
        ("abs(x) + abs(y) <= 1", [1, 0]),
        ("2*max(x, y) <= 1", [0.5, 0.5]),
        ("min(0.5 - x, -max(y - 0.2, -1)) >= 0", [0.5, 0.2]),
        ("1 + sqrt(x^2 + y^2)/2 <= 1.5", np.array([2, 1]) / np.sqrt(5)),
    ],
)
def test_it_ends_at_the_nearest_point_of_a_room_with_corners_or_without(barrier, corner):
    log = slide(puck([barrier]), [0] * 4, 5, Move(np.zeros(2), np.array([2, 1]), 1))
    np.testing.assert_allclose(log.truth[-1, :2], corner, atol=2e-3)
    controller = gp_clf.Controller(puck([barrier]))
    assert min(controller.step(0, x).margin for x in log.truth) > -1e-5


@pytest.mark.parametrize("barrier", ["sqrt(x^2 + y^2) <= 1", "x^2 + y^2 <= 1"])
def test_a_round_wall_leaves_the_middle_of_its_room_alone(barrier):
    systems = puck([barrier], limit=10), puck([], limit=10)
    for state in np.random.default_rng(0).normal(0, [1e-3, 1e-3, 0.3, 0.3], (100, 4)):
        np.testing.assert_array_equal(*(first_step(it, state).command for it in systems))


def test_brief_faults_do_not_move_a_barrier():
    controller, plant = gp_clf.Controller(puck(["x <= 0.5"])), Plant(PUCK, [0] * 4)
    for k in range(4000):
        plant.data.qfrc_applied[0] = 20 * (k % 20 == 0)
        age = 1.0 if k % 20 == 0 else 0.0
        step = controller.step(plant.time, plant.state, age=age, reference=[1, 0, 0, 0])
        plant.drive(step.command, 0.001)
    assert plant.state[0] == pytest.approx(0.5, abs=0.01)


@pytest.fixture(scope="module")
def cartpole():
    robot = robots.cartpole(0)
    return robot, robot.collect().train(robot.system())


@pytest.mark.parametrize("start", [0.499, 0.51])
def test_a_cart_that_starts_at_the_end_of_its_rail_may_lean_to_come_back(cartpole, start):
    robot, model = cartpole
    system = robot.system(barriers=["p <= 0.5"])
    plant = robot.plant(1, [start, 0, 0, 0])
    log = plants.run(plant, gp_clf.Controller(system, model), system.period, 4)
    assert np.abs(log.truth[:, 1]).max() < 0.1
    assert log.truth[:, 0].max() < start + 0.02 and log.truth[-1, 0] < 0.2


def test_the_forecast_sees_a_curved_barrier_from_afar(cartpole):
    robot, model = cartpole
    system, path = robot.system(barriers=["p^2 <= 0.25"]), Move(np.zeros(2), np.eye(2)[0], 2)
    plant = robot.plant(1, [0] * 4)
    log = plants.run(plant, gp_clf.Controller(system, model), system.period, 6, path)
    assert 0.35 < log.truth[:, 0].max() < 0.5 and np.abs(log.truth[:, 1]).max() < 0.1


def test_a_goal_past_a_barrier_is_refused():
    controller = gp_clf.Controller(puck(["y >= -1", "x <= 0.5"]))
    with pytest.raises(gp_clf.InputError, match=r"outside barriers\[1\]"):
        controller.set_goal(x=0.6)
    assert controller.goal[0] == 0


@pytest.mark.parametrize(
    ("make", "barriers"),
    [(robots.cartpole, ["p <= 5", "theta <= 1"]), (robots.quadrotor, ["h >= -5", "y <= 5"])],
)
def test_far_from_every_barrier_the_commands_are_those_without(make, barriers):
    robot = make(0)
    log = robot.collect(4)
    for model in (None, log.train(robot.system())):
        pair = [gp_clf.Controller(robot.system(barriers=it), model) for it in (barriers, [])]
        for t, x in zip(log.t, log.x, strict=True):
            np.testing.assert_array_equal(*(each.step(t, x).command for each in pair))


@pytest.fixture(scope="module")
def cell():
    return Cell("ur5", 0)


def test_far_from_its_limits_an_arms_commands_are_those_without(cell):
    path = Move(cell.pose, cell.pose + 0.1, 1)
    systems = cell.system(), cell.arm.system(robot="keep_limits: false")
    logs = [
        plants.run(cell.plant(0), gp_clf.Controller(system, cell.model), PERIOD, 1, path)
        for system in systems
    ]
    np.testing.assert_array_equal(logs[0].u, logs[1].u)


def test_the_margin_is_pinocchios_and_neither_dither_nor_excite_breaks_it(cell):
    system = cell.system()
    controller, plant = gp_clf.Controller(system, cell.model), cell.plant(0)
    step = controller.step(0, cell.trial.start)
    assert (step.barrier, step.margin) == (
        f"z({cell.tip}) >= {cell.table}",
        pytest.approx(cell.height(cell.pose) - cell.table),
    )
    excitation = system.excitation(cell.trial.start)
    controller.set_dither(0, 3 * excitation.dither)
    log = plants.run(plant, controller, PERIOD, 8, excitation.at)
    assert min(cell.height(excitation.at(t)[0][: cell.n]) for t in log.t) < cell.table - 0.01
    assert 0 < cell.margins(log).table < 10


def test_an_arm_that_slides_free_catches_up_at_a_bounded_speed(cell):
    """The base turns the tip through a wall, and out on its other side."""
    system = gp_clf.System.parse(cell.arm.file() + f'barriers: ["y({cell.tip}) <= 0.3"]')
    path = Move(cell.pose, cell.pose + 2.9 * np.eye(cell.n)[0], 6)
    log = plants.run(cell.plant(0), gp_clf.Controller(system, cell.model), PERIOD, 7, path)
    behind = np.abs(log.truth - [path(t)[0] for t in log.t])[:, : cell.n].max(axis=1)
    assert behind.max() > 0.4 and behind[-1] < 0.01
    assert np.abs(log.truth[:, cell.n :]).max() < path(3)[0][cell.n] + 0.25 * cell.fastest[0]


def test_a_reference_far_beyond_an_arms_limits_is_refused(cell):
    reference = cell.trial.start + 3.1 * cell.fastest[0] * np.eye(2 * cell.n)[cell.n]
    with pytest.raises(gp_clf.InputError, match="shoulder_pan_joint_velocity"):
        gp_clf.Controller(cell.system()).step(0, cell.trial.start, reference=reference)


def test_an_arm_brakes_for_the_pose_in_which_it_will_stop():
    """Its shoulder has a quarter of the torque to spare there that it has where it must begin."""
    cell = Cell("panda", 201)
    margins = cell.cross(cell.ours(cell.model), 6)
    assert min(margins.joint, margins.speed, margins.table) > 0


@pytest.mark.parametrize(("name", "ramp", "run"), [("ur5", 0.5, 3), ("z1", 0.25, 4)])
def test_an_arm_with_slow_efforts_brakes_in_time(name, ramp, run):
    """At these speeds, carrying its weight along takes most of a shoulder's rate."""
    cell = Cell(name, 0)
    margins = cell.cross(cell.ours(cell.model, ramp=ramp), run)
    assert min(margins.joint, margins.speed, margins.table) > 0


def light_wrist(tmp_path, more=""):
    """Its friction alone would stop it from its speed limit within 20 ms."""
    (tmp_path / "wrist.urdf").write_text("""<robot name="wrist"><link name="base"/>
      <link name="hand"><inertial><mass value="1"/>
        <inertia ixx="0.004" iyy="0.004" izz="0.0025" ixy="0" ixz="0" iyz="0"/></inertial></link>
      <joint name="roll" type="revolute"><parent link="base"/><child link="hand"/>
        <axis xyz="0 0 1"/><dynamics friction="1"/>
        <limit lower="-30" upper="30" effort="20" velocity="3"/></joint>
      </robot>""")
    (tmp_path / "wrist.yaml").write_text(f"""
      version: 2
      name: wrist
      robot: {{urdf: wrist.urdf, {more}}}
      clf: {{bandwidth: 20}}
      controller: {{rate_hz: 500}}
      simulation: {{plant: {{roll_dry_friction: 1}}}}""")
    return gp_clf.System.load(tmp_path / "wrist.yaml")


@pytest.mark.parametrize("way", [-1, 1])
def test_a_speed_limit_lets_a_light_joint_turn_round(tmp_path, way):
    controller = gp_clf.Controller.plant(light_wrist(tmp_path, "rotor_inertia: 0"))
    controller.reset()  # So that the reference jumps.
    step = controller.step(
        0, [0, -0.2 * way], reference=[0, 0.2 * way], reference_rate=[0.2 * way, 0]
    )
    assert not step.is_held_back and way * step.command[0] > 0.9


def test_a_joint_that_its_friction_would_stall_gets_a_warning(tmp_path):
    # 1 N·m against 0.0025 kg·m² · (20 rad/s)².
    (warning,) = light_wrist(tmp_path, "rotor_inertia: 0").warnings
    assert "`roll_position` is so light that it must be 1.00 rad off" in warning
    assert not light_wrist(tmp_path).warnings
