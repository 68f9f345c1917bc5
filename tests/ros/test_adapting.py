"""The controller node with `adapt`, on the simulator node."""

from statistics import median

from gp_clf.msg import Guidance
from learner import Learner, gp_clf, record
from std_srvs.srv import Trigger

GOAL = 0.5


def start(graph, tmp_path, auto_rollback=False, **learning):
    """A trained pendulum that leans at its goal, with no trainer running."""
    system = graph.system(
        version=2,
        goal={"theta": GOAL},
        clf={"lqr": {"q": [2000, 20], "r": [1]}},
        controller={"slack_weight": 0.01},
        learning=learning,
    )
    model = tmp_path / "model"
    gp_clf("train", system, record(system, tmp_path / "bag", 5), "--out", model)
    robot, guidance = Learner(graph, simulated=True), graph.listen(Guidance, "controller/guidance")
    parameters = {"controller": {"model": str(model), "auto_rollback": auto_rollback}}
    programs = graph.launch("simulation.launch.xml", ["trainer"], parameters, system=system)
    on_goal(robot)
    return robot, guidance, programs["controller"]


def on_goal(robot):
    return robot.until_steady(lambda x: abs(x[0] - GOAL) < 2e-3, "the goal")


def sags(robot):
    return robot.until_steady(lambda x: x[0] - GOAL > 0.02, "the pendulum to sag", 0.5)


def test_a_new_mass_is_absorbed_and_a_rollback_returns_to_the_checkpoint(graph, tmp_path):
    robot, guidance, _ = start(graph, tmp_path, adapt=True)
    checkpoint = robot.running()
    assert graph.next(guidance).adaptation < 0.05
    assert graph.set_parameter("simulator", "plant.m", 2.5).successful
    graph.next(guidance, lambda message: message.adaptation > 0.1, "the model to move")
    status = on_goal(robot)
    assert (status.model_id, status.alarm) == (checkpoint, False)

    reply = graph.call(Trigger, "controller/rollback")
    assert reply.success and checkpoint in reply.message and "`adapt` is now false" in reply.message
    assert sags(robot).model_id == checkpoint and graph.next(guidance).adaptation == 0
    assert graph.set_parameter("controller", "adapt", True).successful
    on_goal(robot)

    # Switched off, it keeps what it has learned, and still sees a change.
    assert graph.set_parameter("controller", "adapt", False).successful
    on_goal(robot)
    assert graph.set_parameter("simulator", "plant.m", 3.0).successful
    sags(robot)
    robot.until(lambda status: status.alarm, "the alarm")


def test_a_load_beyond_the_bound_raises_the_alarm_until_it_is_gone(graph, tmp_path):
    robot, guidance, controller = start(graph, tmp_path, adapt=True, adapt_limit=0.03)
    assert graph.set_parameter("simulator", "plant.m", 2.8).successful
    graph.until(lambda: "has reached its bound" in controller.output(), "the alarm's words")
    assert sags(robot).alarm
    # Under the alarm's dither, a label now and then draws the model off the bound.
    assert median(message.adaptation for message in graph.take(guidance, 200)) > 0.99
    assert graph.set_parameter("simulator", "plant.m", 2.0).successful
    robot.until(lambda status: not status.alarm, "the alarm to end")
    on_goal(robot)


def test_an_automatic_rollback_switches_adapting_off(graph, tmp_path):
    robot, guidance, controller = start(graph, tmp_path, True, adapt=True, adapt_limit=0.03)
    assert graph.set_parameter("simulator", "plant.m", 2.8).successful
    robot.until_model("")
    graph.until(lambda: "`adapt` is now false" in controller.output(), "the log to say so")
    graph.take(guidance, 50)
    assert graph.next(guidance).adaptation == 0


def test_adapt_is_refused_for_a_model_of_the_decay(graph):
    graph.node("controller")
    result = graph.set_parameter("controller", "adapt", True)
    assert not result.successful and "learning.target: dynamics" in result.reason
