"""What every host gets from the engine: motions, the alarm, a URDF as text, the same commands."""

import json

import gp_clf
import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from stored_examples import ROOT, command_line

from testbed import plants
from testbed.plants import robots
from testbed.plants.arms import ARMS, PERIOD, ArmPlant

Z1 = ARMS["z1"]
N = len(Z1.pose)
HOME = np.concatenate([Z1.pose, np.zeros(N)])
ARM6 = ROOT / "config/arm6.yaml"


def until_ended(plant, controller):
    logs = [plants.run(plant, controller, PERIOD, 0.1)]
    while controller.motion == "running":
        assert len(logs) < 250
        logs.append(plants.run(plant, controller, PERIOD, 0.1))
    return {key: np.concatenate([getattr(log, key) for log in logs]) for key in "txu"}


def test_an_arm_is_excited_trained_and_sent_along_a_trajectory():
    system, plant = Z1.system(), ArmPlant(Z1, 0, HOME)
    controller = gp_clf.Controller(system)
    controller.set_holding()
    plants.run(plant, controller, PERIOD, 1)
    assert controller.motion is None
    controller.excite()
    log = until_ended(plant, controller)
    assert controller.motion == "succeeded" and np.ptp(log["t"]) == pytest.approx(20, abs=0.15)
    model = gp_clf.train(system, **log)
    # Only a dither shows the delay.
    assert model.accepted and model.latency == pytest.approx(0.007, abs=0.002)

    controller.set_model(model)
    plants.run(plant, controller, PERIOD, 0.5)
    start, end = plant.time, np.add(Z1.pose, 0.4)
    controller.follow([1.0], [end], np.zeros((1, N)), np.zeros((1, N)))
    log = until_ended(plant, controller)
    share = np.clip(log["t"] - start + PERIOD, 0, 1)[:, None]
    quintic = Z1.pose + 0.4 * share**3 * (10 - 15 * share + 6 * share**2)
    assert controller.motion == "succeeded" and np.abs(log["x"][:, :N] - quintic).max() < 0.005
    assert controller.goal[:N] == pytest.approx(end) and controller.alarm is None


@pytest.mark.parametrize(
    ("interrupt", "ending"),
    [
        (lambda controller: controller.cancel(), "canceled"),
        (lambda controller: controller.set_goal(joint1_position=0), "aborted"),
        (lambda controller: controller.step(0.5, np.full(2 * N, np.nan)), "aborted"),
        (lambda controller: controller.reset(), None),
    ],
)
def test_a_motion_that_was_given_before_the_first_step_runs_until_it_is_ended(interrupt, ending):
    controller, plant = gp_clf.Controller(Z1.system()), ArmPlant(Z1, 0, HOME, payload=0)
    controller.follow([0, 2], [Z1.pose, np.add(Z1.pose, [1, 0, 0, 0, 0, 0])])
    plants.run(plant, controller, PERIOD, 0.5)
    assert controller.motion == "running" and plant.state[0] == pytest.approx(0.25, abs=0.03)
    interrupt(controller)
    plants.run(plant, controller, PERIOD, 2)
    assert controller.motion == ending and plant.state[0] < 0.4


def test_a_motion_that_is_refused_changes_nothing():
    controller, far = gp_clf.Controller(Z1.system()), np.add(Z1.pose, 0.5)
    controller.step(0, HOME)
    controller.follow([2], [far])
    for arguments, words in [
        (([1], [far[:-1]]), r"positions: has the shape \(1, 5\), and needs \(1, 6\)"),
        (([1, 1], [far, far]), "times must rise"),
        (([1], [far * np.nan]), "holds NaN"),
        (([0], [far]), "would jump"),
        (([0.1], [far]), "outside its envelope"),
    ]:
        with pytest.raises(gp_clf.InputError, match=words):
            controller.follow(*arguments)
    with pytest.raises(gp_clf.InputError, match="the arm is moving"):
        controller.excite()
    assert controller.motion == "running"
    controller.enable(False)
    controller.step(PERIOD, HOME)
    with pytest.raises(gp_clf.InputError, match=r"not under control \(disabled\)"):
        controller.excite()
    pendulum = gp_clf.Controller(robots.pendulum(0).system())
    for call in (pendulum.excite, lambda: pendulum.follow([1], [0.5])):
        with pytest.raises(gp_clf.InputError, match="needs a robot from a URDF"):
            call()


def test_the_alarm_is_the_same_however_often_it_is_read():
    robot = robots.pendulum(0)
    model = robot.collect().train(robot.system())

    def alarms(model, every):
        controller = gp_clf.Controller(robot.system(), model)
        plant = robot.flawed(force=lambda t, _: 8.0 * (4 < t < 12)).plant(1)
        found = []
        for _ in range(round(16 / every)):
            plants.run(plant, controller, 0.01, every)
            found.append(controller.alarm)
        return found

    seldom = alarms(model, 4)
    assert seldom == alarms(model, 0.01)[399::400]
    assert seldom[0] is None and "V stalls" in seldom[2] and "model's bounds" in seldom[2]
    assert seldom[3] is None and alarms(None, 4) == [None] * 4


def test_a_urdf_may_be_a_string():
    head, urdf = "version: 2\nname: arm\nclf: {bandwidth: 20}\n", ROOT / "config/arm6.urdf"
    systems = [
        gp_clf.System.parse(f"{head}robot: {{urdf: {json.dumps(str(urdf))}}}"),
        gp_clf.System.parse(f"{head}robot: {{urdf: {json.dumps(urdf.read_text())}}}"),
        gp_clf.System.parse(head, urdf=urdf.read_text()),
    ]
    commands = [list(gp_clf.Controller(it).step(0, np.full(12, 0.1)).command) for it in systems]
    assert commands[0] == commands[1] == commands[2]
    with pytest.raises(gp_clf.InputError, match="system: the given URDF: "):
        gp_clf.System.parse(head, urdf="<robot>")
    with pytest.raises(gp_clf.InputError, match=r"must be the XML itself.*robot\.urdf"):
        gp_clf.System.parse(head, urdf=str(urdf))
    with pytest.raises(gp_clf.InputError, match="robot: needs a `urdf`"):
        gp_clf.System.parse(head + "robot: {excitation: 0.1}")


def test_a_key_that_does_nothing_for_an_arm_gets_a_warning():
    text = Z1.file().replace("controller: {", "controller: {guard: auto, ")
    system = gp_clf.System.parse(text + "learning: {max_points: 9, adapt: true}")
    keys = [warning.partition(": does nothing")[0] for warning in system.warnings]
    assert keys == ["controller.guard", "learning.max_points"] and not Z1.system().warnings


def run(*arguments, cwd):
    done = command_line(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the reference of `excite`, and a model from its first seconds."""
    folder = tmp_path_factory.mktemp("hosts")
    run("excite", ARM6, "--out", "excite.csv", cwd=folder)
    moving = ["--reference=excite.csv", "--duration=4"]
    run("simulate", ARM6, *moving, "--dither=0.5", "--record=first", cwd=folder)
    run("train", ARM6, "first", "--out=model", cwd=folder)
    text = ARM6.read_text().replace("arm6.urdf", str(ROOT / "config/arm6.urdf"))
    (folder / "frozen.yaml").write_text(text)
    (folder / "adapting.yaml").write_text(text + "learning: {adapt: true}\n")
    return folder


@pytest.mark.parametrize("name", ["frozen", "adapting"])
def test_python_gives_the_commands_of_simulate(folder, name):
    options = ["--model=model", "--dither=0.3", "--seed=7", "--goal=waist_position=0.5"]
    run("simulate", f"{name}.yaml", *options, "--duration=1", f"--record={name}", cwd=folder)
    with AnyReader([folder / name]) as reader:
        topic = [it for it in reader.connections if it.topic == "/samples"]
        samples = [reader.deserialize(data, it.msgtype) for it, _, data in reader.messages(topic)]
    system = gp_clf.System.load(folder / f"{name}.yaml")
    controller = gp_clf.Controller(system, gp_clf.Model.load(folder / "model"))
    controller.set_dither(0.3, 0.3)
    controller.seed(7)
    controller.set_goal(waist_position=0.5)
    ours = [controller.step(k * system.period, it.state).command for k, it in enumerate(samples)]
    assert len(ours) == 500 and np.array_equal(ours, [sample.input for sample in samples])


@pytest.mark.parametrize(("name", "models"), [("frozen", 0), ("frozen", 1), ("adapting", 1)])
def test_evaluate_follows_the_recorded_reference_and_gives_the_recorded_commands(
    folder, name, models
):
    model, bag = ["--model=model"] * models, f"{name}{models}"
    moving = ["--reference=excite.csv", "--duration=3"]
    run("simulate", f"{name}.yaml", *model, *moving, f"--record={bag}", cwd=folder)
    found = run("evaluate", f"{name}.yaml", bag, "--model=model", cwd=folder)
    differences = [it["commands"]["max_difference"] for it in (found["nominal"], *found["models"])]
    assert max(differences[models]) < 1e-6 and max(differences[1 - models]) > 1


def test_an_arm_s_command_is_that_of_the_manual_s_equations():
    urdf, rotor, w, alpha, delay = json.dumps(str(ARM6.with_suffix(".urdf"))), 0.1, 10, 20, 0.006
    system = gp_clf.System.parse(
        f"version: 2\nname: arm\nrobot: {{urdf: {urdf}, rotor_inertia: {rotor}}}\n"
        f"clf: {{bandwidth: {w}}}\ncontroller: {{rate_hz: 500}}\nlearning: {{input_delay: {delay}}}"
    )
    controller, bodies, period = gp_clf.Controller(system), system.rigid_bodies(), system.period
    latency, load = delay + period / 2, np.array([1, -2, 1.5, 0.2, -0.3, 0.1])
    q, v, last, acting, commanded, r, d, deficit = np.zeros((8, 6))
    for k in range(500):
        t = k * period
        wanted = [np.full(6, it) for it in (0.1 * t * t, 0.2 * t, 0.2)]
        step = controller.step(
            t, [*q, *v], reference=np.hstack(wanted[:2]), reference_rate=np.hstack(wanted[1:])
        )
        acting = acting + period / (latency + period / 2) * (commanded - acting)
        v_hat = v + latency * (acting - deficit)
        q_hat = q + latency * (v + v_hat) / 2
        d = d + 0.2 * w * period * (r - d)
        mass = bodies.mass_matrix(q_hat) + rotor * np.eye(6)
        bias = bodies.inverse_dynamics(q_hat, v_hat, 0 * v)
        u = mass @ (wanted[2] - w * w * (q - wanted[0]) - 2 * w * (v - wanted[1])) + bias + d
        assert step.command == pytest.approx(u, abs=1e-6), k
        r = r + alpha / (1 + alpha * period) * (mass @ (period * acting - (v - last)) - period * r)
        commanded, deficit = np.linalg.solve(mass, u - bias), np.linalg.solve(mass, r)
        last, v = v, v + period * np.linalg.solve(mass, u - bias - load)
        q = q + period * (last + v) / 2
    assert d == pytest.approx(load, rel=0.25)
