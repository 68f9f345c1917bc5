"""The controller node's parameter `adapt`, and what it reports."""

from gp_clf.msg import Guidance
from learner import Learner, launch_stepped, train
from std_srvs.srv import Trigger

GOAL = 0.5


def start(graph, auto_rollback=False, **learning):
    """A trained pendulum that leans at its goal, with no trainer running."""
    system = graph.patient(
        version=2,
        goal={"theta": GOAL},
        clf={"lqr": {"q": [2000, 20], "r": [1]}},
        controller={"slack_weight": 0.01},
        learning=learning,
    )
    robot, guidance = Learner(graph, simulated=True), graph.listen(Guidance, "controller/guidance")
    controller, model = {"auto_rollback": auto_rollback}, train(system, graph.folder)
    plant, programs = launch_stepped(graph, system, ["trainer"], controller, model=model)
    plant.go()
    on_goal(robot)
    return plant, robot, guidance, programs["controller"]


def on_goal(robot):
    return robot.until_steady(lambda x: abs(x[0] - GOAL) < 2e-3, "the goal")


def sags(robot):
    return robot.until_steady(lambda x: x[0] - GOAL > 0.02, "the pendulum to sag", 0.5)


def test_a_new_mass_is_absorbed_and_a_rollback_returns_to_the_checkpoint(graph):
    plant, robot, guidance, _ = start(graph, adapt=True)
    checkpoint = robot.running()
    assert graph.next(guidance).adaptation < 0.05
    plant.mass = 2.5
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
    plant.mass = 3.0
    sags(robot)
    robot.until(lambda status: status.alarm, "the alarm")


def test_a_load_beyond_the_bound_is_an_alarm_with_its_words(graph):
    plant, robot, guidance, controller = start(graph, adapt=True, adapt_limit=0.03)
    plant.mass = 2.8
    graph.until(lambda: "has reached its bound" in controller.output(), "the alarm's words")
    robot.until(lambda status: status.alarm, "the alarm")
    graph.next(guidance, lambda message: message.adaptation > 0.99, "the bound")
    plant.mass = 2.0
    robot.until(lambda status: not status.alarm, "the alarm to end")


def test_an_automatic_rollback_switches_adapting_off(graph):
    plant, robot, guidance, controller = start(graph, True, adapt=True, adapt_limit=0.03)
    plant.mass = 2.8
    robot.until_model("")
    graph.until(lambda: "`adapt` is now false" in controller.output(), "the log to say so")
    plant.run(0.5)
    assert guidance[-1].adaptation == 0


def test_adapt_is_refused_for_a_model_of_the_decay(graph):
    graph.node("controller")
    result = graph.set_parameter("controller", "adapt", True)
    assert not result.successful and "learning.target: dynamics" in result.reason
