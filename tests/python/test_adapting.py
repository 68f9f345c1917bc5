"""What keeps a model that adapts from wandering. The studies measure how well it follows."""

import json
from dataclasses import replace

import gp_clf
import numpy as np
import pytest
from stored_examples import PENDULUM, command_line

from testbed import plants
from testbed.plants import robots
from testbed.plants.arms import ARMS, ArmPlant
from testbed.plants.poor import PoorPlant
from testbed.studies import adapting, arms, endurance
from testbed.studies.barriers import Move

ROBOT = adapting.leaning_pendulum(0)
UNSTOPPED = ROBOT.file["controller"] | {"stop_force": "none"}
GOAL = np.array([0.5, 0])
LIMIT = 30


@pytest.fixture(scope="module")
def model():
    return ROBOT.collect().train(ROBOT.system())


def settled(model, **learning):
    controller = gp_clf.Controller(ROBOT.system(learning={"adapt": True} | learning), model)
    plant = ROBOT.plant(1, GOAL)
    run(plant, controller, 2)
    return plant, controller


def run(plant, controller, seconds, push=0.0):
    plant.data.qfrc_applied[:] = push
    return plants.run(plant, controller, 0.01, seconds)


def miss(log):
    return abs(log.truth[-50:, 0].mean() - GOAL[0])


@pytest.mark.parametrize("is_trained", [True, False])
def test_the_same_calls_give_the_same_commands_and_take_up_a_load(model, is_trained):
    first, second = (run(*settled(model if is_trained else None), 3, push=3) for _ in range(2))
    np.testing.assert_array_equal(first.u, second.u)
    assert miss(first) < 2e-3


@pytest.mark.parametrize(
    "study",
    [
        lambda: adapting.payload("z1", 1) + adapting.barriers("z1", 1),
        lambda: adapting.untrained("z1", 0, rounds=2),
        lambda: adapting.wind(0),
        # Its dry friction is among the highest, so it crawls unless the load carries that.
        lambda: adapting.heavier(202),
        lambda: adapting.vibration(0),
        lambda: endurance.rest(endurance.pendulum, 0, minutes=1),
        lambda: endurance.pushes(endurance.pendulum, 0, count=20),
    ],
    ids=["payload", "untrained", "wind", "heavier", "vibration", "rest", "pushes"],
)
def test_each_target_is_met(study):
    assert not [figure for figure in study() if not figure.is_met]


def test_it_is_off_unless_asked_for_and_keeps_what_it_has_when_switched_off(model):
    plant, controller = settled(model, adapt=False)
    assert miss(run(plant, controller, 2, push=3)) > 0.02 and controller.adaptation == 0
    controller.set_adapting()
    assert miss(run(plant, controller, 3, push=3)) < 2e-3
    assert controller.adaptation == pytest.approx(3 / (0.4 * LIMIT), abs=0.06)
    controller.set_adapting(False)
    assert miss(run(plant, controller, 2, push=3)) < 2e-3 and controller.alarm is None
    assert miss(run(plant, controller, 3)) > 0.02 and "keep leaving" in controller.alarm
    controller.reset()
    assert controller.adaptation == 0 and controller.model_id == model.id
    assert miss(run(plant, controller, 2)) < 0.01


@pytest.mark.parametrize("push", [3, -8])
def test_a_push_that_is_under_way_at_switching_off_is_still_forgotten(model, push):
    plant, controller = settled(model)
    run(plant, controller, 0.3, push)
    assert controller.adaptation > 0.2
    controller.set_adapting(False)
    run(plant, controller, 0.1, push)
    assert miss(run(plant, controller, 2)) < 0.01 and controller.adaptation < 0.05


def test_an_input_that_idles_at_its_limit_stops_no_learning():
    system = gp_clf.System.parse("""
      version: 2
      name: oven
      states: [T]
      inputs: [{name: heat, min: 0, max: 10}, {name: cool, min: 0, max: 10}]
      dynamics: {T: (heat - cool - 0.1*(T - 20))/2}
      goal: {T: 40}
      clf: {lqr: {q: [4], r: [1, 1]}}
      controller: {rate_hz: 20}
      learning: {adapt: true}""")
    rate = lambda x, u: (u[0] - u[1] - 0.15 * (x - 20)) / 2  # noqa: E731
    oven = plants.Vehicle(rate, 2, [39], plants.Flaws(noise=0.005), 0)
    log = plants.run(oven, gp_clf.Controller(system), 0.05, 20)
    assert np.mean(log.u[:, 1] == 0) > 1 / 3 and log.u[:, 1].max() < 1e-3
    assert abs(log.truth[-1, 0] - 40) < 0.01


@pytest.mark.parametrize("seed", [3045, 3286])
def test_a_checkpoints_own_error_is_not_taken_for_a_load(seed):
    """The dither hardly beats the friction of these plants, so their models are poor."""
    plant = PoorPlant(seed)
    model = plant.record(2).train(plant.system(2))
    controller = gp_clf.Controller(plant.system(2), model)
    controller.set_adapting()
    assert plant.trial(controller)[0] < 1


def crane(force):
    """The cart-pole with gravity turned round, so that its load swings and is hardly damped."""
    file = robots.example("cartpole") | {
        "inputs": [{"name": "force", "min": -60, "max": 60}],
        "parameters": {"M": 5, "m": 2, "l": 1, "g": -9.81, "k": 1},
        "clf": {"lqr": {"q": [400, 100, 20, 1], "r": [0.05]}},
    }
    bodies = f"""<body><joint name="slider" type="slide" axis="1 0 0" damping="2"/>
      {robots.point(5.5)}<body><joint axis="0 1 0"/>{robots.point(2.5, "0 0 1")}</body></body>"""
    body = robots.mujoco_model(bodies, '<motor joint="slider" gear="0.9"/>')
    body = body.replace("<option ", '<option gravity="0 0 9.81" ')
    flaws = plants.Flaws([1.5, 0], 0.01, 0.01, [2e-4, 5e-4, 3e-3, 5e-3], lambda t, _: [force(t), 0])
    return robots.Robot(file, {}, body, flaws, [0] * 4, 12, 0)


@pytest.mark.parametrize(("before", "now"), [(0, 8), (8, 0)])
def test_the_guard_keeps_the_load_of_a_robot_at_rest(before, now):
    """Without the load it ends 75 mm off. With it, the noise's seed puts it up to 1.4 mm off."""
    robot = crane(lambda _: before)
    model = robot.collect().train(robot.system())
    controller = gp_clf.Controller(robot.system(learning={"adapt": True}), model)
    log = plants.run(crane(lambda _: now).plant(1), controller, 0.01, 20)
    assert "guarded" in log.outcomes[-1000:] and abs(log.truth[-1000:, 0].mean()) < 2e-3


@pytest.mark.parametrize(
    "force", [lambda t: 20 * (2 < t < 2.3), lambda t: 9 * np.sin(2 * np.pi * t) * (2 < t < 5)]
)
def test_with_no_checkpoint_a_disturbance_leaves_no_swing(force):
    robot = crane(force)
    log = plants.run(
        robot.plant(1), gp_clf.Controller(robot.system(learning={"adapt": True})), 0.01, 25
    )
    assert log.truth[-500:, 0].std() < 2e-3


def test_a_surprise_widens_sigma_before_the_mean_moves(model):
    plant, controller = settled(model)
    plant.data.qfrc_applied[:] = 8
    frozen, rows = gp_clf.Controller(ROBOT.system(), model), []
    for _ in range(12):
        x = plant.measure()
        step = controller.step(plant.time, x)
        rows.append((step.sigma / frozen.step(plant.time, x).sigma, controller.adaptation))
        plant.drive(step.command, 0.01)
    widened, moved = np.argmax(np.array(rows) > [3 * rows[0][0], 0.2], axis=0)
    assert 0 < widened < moved, rows


@pytest.mark.parametrize("limit", [0.1, 0.4])
def test_it_leans_on_an_obstacle_no_harder_than_its_bound_and_raises_the_alarm(model, limit):
    blocked = GOAL + np.array([0.03, 0])
    frozen = gp_clf.Controller(ROBOT.system(), model).step(0, blocked).command[0]
    system = ROBOT.system(learning={"adapt": True, "adapt_limit": limit}, controller=UNSTOPPED)
    controller = gp_clf.Controller(system, model)
    leaning = [frozen - controller.step(0.01 * k, blocked).command[0] for k in range(6000)]
    assert "bound" in controller.alarm and controller.adaptation > 0.99
    # The cone adds a little for the doubt.
    assert 0.9 * limit * LIMIT < leaning[-1] <= max(leaning) < limit * LIMIT + 1.5


def test_an_arm_that_leans_on_a_wall_stays_calm_and_recovers_when_that_goes():
    trial = arms.Trial(replace(ARMS["ur5"], urdf=ARMS["ur5"].urdf.with_name("ur10_robot.urdf")), 0)
    system = gp_clf.System.parse(trial.arm.file(stops=False) + "learning: {adapt: true}")
    controller, lift = gp_clf.Controller(system, trial.record().train(system)), np.eye(6)[1]

    def wall(t, x):
        depth = x[1] - trial.start[1]
        return -6e4 * (depth + 0.0025 * x[7]) * lift * (t < 3 and depth > 0)

    path = Move(trial.start[:6], trial.start[:6] + 0.02 * lift, 0.5)
    log = plants.run(ArmPlant(trial.arm, 0, trial.start, force=wall), controller, 0.002, 7, path)
    errors = np.abs(log.truth[:, :6] - path.end)
    assert errors[:1500].max() < 0.1 and errors[-250:].max() < 0.003
    assert np.abs(np.diff(log.u[1000:1500], axis=0) / trial.limits).mean() < 0.01


def test_faults_saturation_and_a_disabled_controller_teach_nothing(model):
    controller = gp_clf.Controller(
        ROBOT.system(learning={"adapt": True}, controller=UNSTOPPED), model
    )
    blocked, times = GOAL + np.array([0.1, 0]), iter(np.arange(0, 100, 0.01))
    for _ in range(300):
        assert controller.step(next(times), [1.5, 0]).command[0] == -LIMIT
    for _ in range(300):
        assert controller.step(next(times), blocked, age=1).is_fault
    for index in range(300):
        controller.step(next(times), blocked if index % 3 else [np.nan, 0])
    controller.enable(False)
    for _ in range(300):
        controller.step(next(times), blocked)
    assert controller.adaptation == 0
    controller.enable()
    for _ in range(100):
        controller.step(next(times), blocked)
    assert controller.adaptation > 0.5


@pytest.mark.parametrize("size", [1, 1e3, 1e9, 1e200])
def test_one_bad_reading_teaches_nothing(model, size):
    plant, controller = settled(model)
    moved = []
    for index in range(200):
        # It falls on each place in a label.
        x = plant.measure() + np.array([0, size * (index % 50 == 10)])
        command = controller.step(plant.time, x).command
        plant.drive(command, 0.01)
        moved.append(controller.adaptation)
    assert max(moved) < 0.1


def test_what_cannot_adapt_says_why():
    text = PENDULUM.read_text()
    unlimited = "version: 2\n" + text.replace(", min: -30, max: 30", "")
    for file, words in [
        (text + "learning: {adapt: true}", "learning.adapt: needs `learning.target: dynamics`"),
        (unlimited + "learning: {adapt: true}", "on the input `torque`"),
        (text + "learning: {adapt_limit: 0}", "learning.adapt_limit: must be from"),
    ]:
        with pytest.raises(gp_clf.InputError, match=words):
            gp_clf.System.parse(file)
    with pytest.raises(gp_clf.InputError, match="do not adapt"):
        gp_clf.Controller.pid(ROBOT.system()).set_adapting()


def test_simulate_adapts_and_evaluate_scores_each_label_before_it_is_absorbed(tmp_path):
    def call(*arguments):
        done = command_line(*arguments, "--json", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    for name, mass, adapts in [("old", 2, False), ("frozen", 2.5, False), ("new", 2.5, True)]:
        file = ROBOT.file | {"simulation": {"plant": {"m": mass}}, "learning": {"adapt": adapts}}
        (tmp_path / name).write_text(json.dumps(file))
    call("simulate", "old", "--dither=5", "--duration=5", "--record=bag")
    call("train", "old", "bag", "--out=model")
    frozen, new, again = (call("simulate", it, "--model=model") for it in ("frozen", "new", "new"))
    assert abs(frozen["final_state"][0] - 0.5) > 0.02 and frozen["adaptation"] is None
    assert abs(new["final_state"][0] - 0.5) < 1e-3 and new["adaptation"] > 0.1 and new == again
    assert abs(call("simulate", "new")["final_state"][0] - 0.5) < 1e-3
    assert call("simulate", "new", "--controller=nominal")["adaptation"] is None

    call("simulate", "frozen", "--model=model", "--dither=3", "--duration=8", "--record=later")
    frozen, new = (call("evaluate", it, "later", "--model=model") for it in ("frozen", "new"))
    errors = [it["models"][0]["states"]["omega"]["rmse"] for it in (frozen, new)]
    said = command_line("evaluate", "new", "later", "--model=model", cwd=tmp_path).stdout
    assert f"model, along these data: by {100 * new['models'][0]['adaptation']:.0f} %" in said
    # Of 267 labels, the first two can't be predicted.
    assert 0.05 < errors[1] / errors[0] < 0.3
