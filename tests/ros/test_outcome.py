"""The alarm on what the loop does, a model's trial, and an operator's last word."""

import itertools
import math

import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from fake_robot import FakeRobot, SteppedRobot
from harness import PATIENCE
from launch_file import share
from learner import Learner, gp_clf, home, record
from std_srvs.srv import Trigger

WARN = DiagnosticStatus.WARN
# Where several run, each has a namespace of its name.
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
        text["controller"]["state_timeout"] = PATIENCE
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


class Scripted(SteppedRobot):
    """Each step takes the next state of `motion`."""

    def send(self):
        self.hold(*next(self.motion))
        super().send()


@pytest.mark.parametrize(("kind", "is_young"), [("format1", False), ("dynamics", True)])
def test_a_stall_raises_the_alarm_and_takes_back_only_a_model_on_trial(
    graph, trained, kind, is_young
):
    diagnostics, robot, (system, model) = Diagnostics(graph), Learner(graph), trained[kind]
    options = {"auto_rollback": True, "trial_period": 1000 if is_young else 1.5}
    controller = graph.node(
        "controller", system=system, model=model, dither_learned=2, use_sim_time=True, **options
    )
    plant = SteppedRobot(graph, mass=2)
    assert not any(status.alarm for status in plant.run(2))
    diagnostics.arrays.clear()
    diagnostics.until("/controller", model_on_trial=str(is_young).lower())

    plant.go().load = 8.0
    if is_young:
        robot.until_model("")
        assert "paused" not in controller.output()
    else:
        diagnostics.until("/controller", "V stalls away from the goal", WARN)
        graph.until(lambda: "V stalls away from the goal" in controller.output(), "the log")
        assert all(status.alarm and status.model_id for status in plant.run(0.5)[10:])


@pytest.mark.parametrize("has_model", [True, False])
def test_chatter_and_growth_are_named_and_are_an_alarm_only_under_a_model(
    graph, trained, has_model
):
    diagnostics, (system, model) = Diagnostics(graph), trained["format1"]
    model = model if has_model else ""
    controller = graph.node("controller", system=system, model=model, use_sim_time=True)
    robot = Scripted(graph)

    def play(motion, words):
        robot.go().motion = motion
        diagnostics.until("/controller: outcome", words, WARN)
        graph.until(lambda: words in controller.output(), "the log")
        if has_model:
            diagnostics.until("/controller", words)

    play(((0.2 * math.exp(0.0025 * k), 0.0) for k in itertools.count()), "V grows")
    play(itertools.cycle([(0.0, 2.0)] * 2 + [(0.0, -2.0)] * 2), "`torque` chatters")
    assert ("no model is running" in controller.output()) != has_model
    assert robot.run(0.1)[-1].alarm == has_model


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
