"""The alarm on what the loop does, a model's trial, and an operator's last word."""

import itertools
import math

import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from fake_robot import FakeRobot
from gp_clf.msg import Status
from launch_file import share
from learner import Learner, gp_clf, home, record
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

WARN = DiagnosticStatus.WARN
# Each runs in a namespace of its name, beside the others.
KINDS = {
    "format1": {},
    "decay": {"version": 2, "learning": {"target": "decay"}},
    "dynamics": {"version": 2},
}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """For each kind, the system file and a good model."""
    folder, made = tmp_path_factory.mktemp("trained"), {}
    for kind, changes in KINDS.items():
        shipped = share(f"config/pendulum{'_goals' * bool(changes)}.yaml")
        text = yaml.safe_load(shipped.read_text()) | changes | {"name": "pendulum"}
        system, model = folder / f"{kind}.yaml", folder / f"{kind}.model"
        system.write_text(yaml.safe_dump(text, sort_keys=False))
        gp_clf("train", system, record(system, folder / kind, 6), "--out", model)
        made[kind] = system, model
    return made


class Diagnostics:
    def __init__(self, graph):
        self.graph, self.arrays = graph, graph.listen(DiagnosticArray, "/diagnostics")

    def until(self, name, text="", level=None, **values):
        """The first entry, earlier ones included, with these words and values."""

        def matches(entry):
            if entry.name != name or text not in entry.message:
                return False
            found = {pair.key.replace(" ", "_"): pair.value for pair in entry.values}
            return values.items() <= found.items() and level in (None, entry.level)

        def first():
            return next((e for array in self.arrays for e in array.status if matches(e)), None)

        return self.graph.until(first, f"`{text}` {values} from {name}")


def test_a_stall_raises_the_alarm_and_takes_back_only_a_model_on_trial(graph, trained):
    diagnostics, robots, controllers = Diagnostics(graph), {}, {}
    cases = {kind: (*files, 1.5) for kind, files in trained.items()}
    cases["young"] = (*trained["dynamics"], 1000)
    for name, (system, model, trial) in cases.items():
        robots[name] = Learner(graph, name)
        graph.node("simulator", name, system=system, push_duration=1000, rate_hz=200)
        options = {"auto_rollback": True, "trial_period": trial, "dither_learned": 2}
        controllers[name] = graph.node("controller", name, system=system, model=model, **options)
    diagnostics.until("/young/controller", model_on_trial="true")
    for kind in KINDS:
        diagnostics.until(f"/{kind}/controller", "controlling", model_on_trial="false")
    assert not any(status.alarm for robot in robots.values() for status in robot.statuses)

    loads = [graph.publisher(Float64MultiArray, f"{name}/push") for name in cases]
    graph.every(0.2, lambda: [load.publish(Float64MultiArray(data=[8.0])) for load in loads])
    for kind in KINDS:
        diagnostics.until(f"/{kind}/controller", "V stalls away from the goal", WARN)
        assert "V stalls away from the goal" in controllers[kind].output()
        robots[kind].until(lambda status: status.alarm, "the alarm")
        assert robots[kind].running() != ""
    robots["young"].until_model("")
    assert "paused" not in controllers["young"].output()


def test_chatter_and_growth_are_named_and_are_an_alarm_only_under_a_model(graph, trained):
    diagnostics, controllers = Diagnostics(graph), {}
    cases = trained | {"nominal": (trained["format1"][0], "")}
    for name, (system, model) in cases.items():
        controllers[name] = graph.node("controller", name, system=system, model=model)
    # One timer and few subscriptions, so that this client keeps up with four controllers.
    publishers = [graph.publisher(JointState, f"{name}/joint_states") for name in cases]

    def play(motion, words):
        def move():
            theta, omega = next(motion)
            for publisher in publishers:
                publisher.publish(JointState(name=["pivot"], position=[theta], velocity=[omega]))

        moving = graph.every(0.02, move)
        for name, controller in controllers.items():
            diagnostics.until(f"/{name}/controller: outcome", words, WARN)
            assert words in controller.output()
        for kind in KINDS:
            diagnostics.until(f"/{kind}/controller", words)
        return moving

    play(((0.2 * math.exp(0.005 * k), 0.0) for k in itertools.count()), "V grows").cancel()
    play(itertools.cycle([(0.0, 2.0), (0.0, -2.0)]), "`torque` chatters")
    assert "no model is running" in controllers["nominal"].output()
    for name in cases:
        assert graph.next(graph.listen(Status, f"{name}/status")).alarm == (name != "nominal")


def test_a_rollback_pauses_automatic_retraining_through_a_restart_until_a_retrain(graph, trained):
    diagnostics, programs, robots = Diagnostics(graph), {}, {}
    kinds = {kind: trained[kind] for kind in ("format1", "dynamics")}
    for kind, (system, model) in kinds.items():
        robots[kind] = Learner(graph, kind)
        programs[kind] = graph.node("controller", kind, system=system, model=model)
    for kind, (system, _) in kinds.items():
        record(system, home(kind) / "bags/mine", 6)
        robots[kind].running()
        assert "paused" in graph.call(Trigger, f"{kind}/controller/rollback").message
        assert programs[kind].stop() == 0
        (home(kind) / "controller/models/000009_cut.model").write_bytes(b"cut")
        graph.node("controller", kind, system=system)
        programs[kind] = graph.node("trainer", kind, system=system, retrain_period=0.5)
    for kind, robot in robots.items():
        entry = diagnostics.until(f"/{kind}/controller", "dropped at the start")
        assert "000009_cut.model" in entry.message
        assert ("automatic retraining paused", "true") in [(v.key, v.value) for v in entry.values]
        graph.until(lambda kind=kind: "is paused" in programs[kind].output(), "the trainer to wait")
        assert robot.running() == ""

    diagnostics.arrays.clear()
    begun = {kind: program.output().count("]: retraining") for kind, program in programs.items()}
    for robot in robots.values():
        robot.learn(bags=["mine"])
    for kind, program in programs.items():
        entry = diagnostics.until(f"/{kind}/controller", automatic_retraining_paused="false")
        assert "dropped" not in entry.message
        graph.until(
            lambda p=program, n=begun[kind]: p.output().count("]: retraining") >= n + 2,
            "an automatic retrain",
        )


def test_guarded_steps_are_counted_and_sampled_and_are_no_fault(graph, trained):
    diagnostics = Diagnostics(graph)
    for kind, (system, model) in trained.items():
        graph.node("controller", kind, system=system, model=model, beta=1e9)
    robots = {kind: FakeRobot(graph, kind, theta=0.1, omega=0.1) for kind in KINDS}
    for kind, robot in robots.items():
        status = robot.until_status("guarded")
        assert not status.fault and status.reason == ""
        assert graph.next(robot.samples).input == pytest.approx(status.command)
        entry = diagnostics.until(f"/{kind}/controller", "too unsure in 100 % of the steps", WARN)
        assert {pair.key: pair.value for pair in entry.values}["guarded lately (%)"] == "100"
        assert graph.set_parameter(f"{kind}/controller", "beta", 0).successful
        robot.until_status("solved")
