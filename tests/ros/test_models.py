"""The controller's side of a swap: refusals, rollback, restart, and what the status says."""

import signal
from itertools import groupby
from pathlib import Path

import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticStatus
from fake_robot import FakeRobot, SteppedRobot, clf_qp, clf_terms
from gp_clf.msg import Status
from gp_clf.srv import GetModel, SetModel
from launch_file import share
from learner import Learner, finding, gp_clf, launch_stepped, record, visible
from std_srvs.srv import Trigger

RELEASED = Path(__file__).parents[1] / "fixtures/v1-commands"
GIVEN = {"lengthscales": [[1, 3], [1, 3]], "variances": [100, 1], "noise_std": 1}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """Each model's file and id, from the command line."""
    folder = tmp_path_factory.mktemp("models")
    pendulum = yaml.safe_load(share("config/pendulum.yaml").read_text())
    variants = {
        "good": ({}, 2),
        "wrong": ({"simulation": pendulum["simulation"] | {"plant": {"m": 0.5}}}, 2),
        "foreign": ({"parameters": pendulum["parameters"] | {"l": 1.1}}, 2),
        "large": ({"learning": {"max_points": 1200, "hyperparameters": GIVEN}}, 12),
    }
    made = {}
    for name, (changes, duration) in variants.items():
        system, model = folder / f"{name}.yaml", folder / f"{name}.model"
        system.write_text(yaml.safe_dump(pendulum | changes, sort_keys=False))
        bag = record(system, folder / name, duration)
        made[name] = model, gp_clf("train", system, bag, "--out", model)["id"]
    return made


def rollback(graph):
    return graph.call(Trigger, "controller/rollback")


def test_a_model_that_validation_refused_runs_only_if_that_is_allowed(graph):
    """The motor is wired the wrong way round."""
    system, model = graph.system(), graph.folder / "refused.model"
    backwards = {"theta": "omega", "omega": "9.81*sin(theta) - torque"}
    plant = graph.system(simulation={"dynamics": backwards, "plant": {}})
    trained = gp_clf("train", system, record(plant, graph.folder / "bag", 3), "--out", model)
    assert not trained["accepted"]
    node = graph.node("controller", system=system, model=model)
    assert node.wait() != 0 and "allow_refused_model" in node.output()
    graph.node("controller", system=system, model=model, allow_refused_model=True)
    graph.next(graph.listen(Status, "status"), lambda status: status.model_id == trained["id"])


def test_bad_models_are_refused_and_the_running_one_stays(graph, models):
    (good, good_id), data = models["good"], models["wrong"][0].read_bytes()
    graph.node("controller", model=good)
    robot = Learner(graph)
    for bad, words in [
        (b"", "not a gp-clf model"),
        (data[:-100], "damaged"),
        (data[:-99] + bytes([data[-99] ^ 1]) + data[-98:], "damaged"),
        (models["foreign"][0].read_bytes(), "another system"),
    ]:
        reply = robot.set_model(bad)
        assert not reply.success and words in reply.message
    for request, words in [({"size": 2**40}, "the limit"), ({"size": 4, "offset": 2**63}, "of 4")]:
        reply = graph.call(SetModel, "controller/set_model", data=b"ab", **request)
        assert not reply.success and words in reply.message

    robot.until_model(good_id)
    assert bytes(graph.call(GetModel, "controller/get_model").data) == good.read_bytes()
    assert "nominal" in rollback(graph).message


def test_a_model_that_is_too_slow_for_the_rate_is_refused(graph, models):
    # Without /clock the controller takes no step, so this rate costs nothing.
    fast = graph.system(controller={"rate_hz": 20_000})
    graph.node("controller", system=fast, use_sim_time=True)
    robot = Learner(graph)
    reply = robot.set_model(models["large"][0].read_bytes())
    assert not reply.success and "too slow for 20000 Hz" in reply.message
    assert robot.running() == ""
    assert robot.set_model(models["good"][0].read_bytes()).success


def test_a_swap_costs_no_step(graph, models):
    (good, good_id), (large, large_id) = models["good"], models["large"]
    graph.node("controller", system=graph.patient(), model=good, use_sim_time=True)
    robot, plant = Learner(graph), SteppedRobot(graph, mass=2)
    before = plant.run(0.1)[-1]
    first, sent, start = len(plant.statuses), len(plant.commands), plant.time
    plant.go()
    assert robot.set_model(large.read_bytes()).success
    plant.run(0.1)
    statuses = plant.statuses[first:]
    assert len(statuses) == len(plant.commands) - sent == (plant.time - start) // plant.period
    assert not any(status.fault or status.overruns > before.overruns for status in statuses)
    assert [model for model, _ in groupby(s.model_id for s in statuses)] == [good_id, large_id]


def test_a_stored_model_of_format_1_runs_under_format_2_until_a_retrain(graph):
    released, system = RELEASED / "arm.yaml", share("config/arm.yaml")
    robot = Learner(graph, name="arm")
    controller = graph.node("controller", system=released, model=RELEASED / "arm.model")
    old = robot.running()
    assert old and controller.stop() == 0
    record(released, robot.folder / "bags/old", 5)

    graph.node("controller", system=system)
    graph.node("trainer", system=system)
    assert robot.running() == old
    value, deviation = finding(robot.learn(bags=["old"]), "m2")
    assert abs(value - 1) < 3 * deviation < 0.5
    assert old in rollback(graph).message


def test_rollback_and_restart_follow_the_history(graph, models):
    (good, good_id), (wrong, wrong_id) = models["good"], models["wrong"]
    controller = graph.node("controller")
    robot, plant = Learner(graph), FakeRobot(graph)
    assert not rollback(graph).success
    assert graph.call(SetModel, "controller/set_model", data=good.read_bytes()).success
    robot.until_model(good_id)
    # The plant's own CLF-QP, within what β and two seconds of data leave.
    wanted = clf_qp(0.3, -0.2, mass=2).expected
    plant.until_command(pytest.approx(wanted, rel=0.3))

    # The status adds up to the constraint, with the β that was set last.
    def meets(status, beta):
        v, drift, gain = clf_terms(0.3, -0.2)
        bound = drift + gain * status.command[0] + status.mu + beta * status.sigma + 5 * v
        return status.sigma > 1e-4 and status.slack == pytest.approx(bound, abs=1e-6)

    for beta in (0, 3):
        assert graph.set_parameter("controller", "beta", beta).successful
        robot.until(lambda status, beta=beta: meets(status, beta), f"a step with β = {beta}")

    # A repeated request is one swap, and a late copy of it does not undo a rollback.
    request = {"data": wrong.read_bytes(), "transfer": 7}
    for _ in range(2):
        assert graph.call(SetModel, "controller/set_model", **request).success
    assert good_id in rollback(graph).message
    graph.call(SetModel, "controller/set_model", **request)
    assert robot.running() == good_id
    assert robot.set_model(wrong.read_bytes(), part=999).success

    controller.kill()
    controller = graph.node("controller")
    assert robot.running() == wrong_id
    assert robot.set_model(wrong.read_bytes()).success
    assert good_id in rollback(graph).message
    assert controller.stop(signal.SIGTERM) == 0

    # A damaged file is passed over, and `persist` off ignores them all.
    [kept] = visible(robot.folder / "controller/models")
    kept.with_name("000009_0.model").write_bytes(wrong.read_bytes()[:-1])
    controller = graph.node("controller")
    assert robot.running() == good_id and "000009_0.model" in controller.output()
    controller.stop()
    graph.node("controller", persist=False)
    assert robot.running() == ""
    plant.until_command(clf_qp(0.3, -0.2))


def test_a_model_whose_bounds_fail_is_taken_back_when_that_is_asked_for(graph, models):
    (good, good_id), (wrong, wrong_id) = models["good"], models["wrong"]
    robot = Learner(graph)
    launch_stepped(graph, graph.patient(), ["trainer"], model=good)[0].go()
    robot.until_model(good_id)
    assert robot.set_model(wrong.read_bytes()).success
    robot.until(lambda status: status.alarm, "the alarm")
    assert {status.model_id for status in graph.take(robot.statuses, 30)} == {wrong_id}

    assert graph.set_parameter("controller", "auto_rollback", True).successful
    robot.until(lambda status: status.model_id == good_id and not status.alarm, "the rollback")


def test_the_status_says_where_the_certificate_holds(graph, tmp_path):
    model = tmp_path / "certified.model"
    # A certificate needs data around the goal, which the nominal controller does not reach.
    system, plain = graph.system(), tmp_path / "plain.model"
    gp_clf("train", system, record(system, tmp_path / "bag", 3, controller="plant"), "--out", plain)
    found = gp_clf("certify", system, "--model", plain, "--out", model)
    assert 0 < found["level"] < clf_terms(1.0, 0.0)[0]
    graph.node("controller", system=graph.patient(), model=model, use_sim_time=True)
    robot, plant = Learner(graph), SteppedRobot(graph, theta=0.0).go()

    def until(certificate):
        robot.until(lambda s: not s.fault and s.certificate == certificate, f"{certificate=}")

    until(Status.CERTIFICATE_INSIDE)
    plant.until_diagnostic(DiagnosticStatus.OK, "inside the certified set")
    plant.hold(1.0, 0.0)
    until(Status.CERTIFICATE_OUTSIDE)
    plant.until_diagnostic(DiagnosticStatus.WARN, "outside the certified set")

    plant.hold(0.0, 0.0)
    assert robot.set_model(plain.read_bytes()).success
    until(Status.CERTIFICATE_NONE)
    plant.until_diagnostic(DiagnosticStatus.OK, "no certificate applies")
