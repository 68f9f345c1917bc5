"""/retrain from end to end: in Gazebo, after an alarm, and on a period."""

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from fake_robot import label_errors
from gp_clf.msg import Sample, Status
from gp_clf.srv import Retrain
from harness import needs_gazebo
from learner import TRAINING, Learner, gp_clf, launch_stepped, read_samples, record, train
from std_msgs.msg import Float64MultiArray


@needs_gazebo
def test_the_gazebo_pendulum_sags_learns_and_recovers_from_a_push(graph):
    commands, published = (
        graph.listen(Float64MultiArray, "command"),
        graph.listen(Sample, "samples"),
    )
    robot = Learner(graph, simulated=True)
    graph.launch("pendulum_gazebo.launch.xml")
    robot.until(lambda s: s.state and abs(s.state[0]) > 0.6, "it to be further out than it began")
    robot.until_steady(lambda x: abs(x[0]) > 0.3, "the pendulum to sag", duration=2)
    assert robot.statuses[-1].law == "nominal"
    assert np.median(label_errors(published)) < 0.02

    reply = robot.learn()
    assert reply.rmse < 0.3 * reply.nominal_rmse and reply.coverage >= 0.8
    assert gp_clf("inspect", reply.model_path)["id"] == reply.model_id
    robot.until_upright()
    robot.push()
    robot.until_upright()
    last = robot.statuses[-1]
    assert (last.law, last.model_id) == ("gp-socp", reply.model_id)
    assert last.certificate == Status.CERTIFICATE_NONE
    assert not any(status.alarm for status in robot.statuses)
    assert commands and all(abs(command.data[0]) <= 30 for command in commands)

    stored = {sample.time: sample for bag in robot.bags() for sample in read_samples(bag)}
    assert len(stored) == reply.new_samples >= 300
    heard = [sample for sample in published if sample.time in stored]
    assert len(heard) > 200
    for sample in heard:
        kept = stored[sample.time]
        assert (kept.z, *kept.x, *kept.input) == (sample.z, *sample.x, *sample.input)


@needs_gazebo
def test_the_gazebo_arm_learns_its_payload(graph):
    def error(x):
        return np.abs(x[:2] - 0.5).max()

    robot = Learner(graph, name="arm", simulated=True)
    graph.launch("arm_gazebo.launch.xml")
    robot.gather(3)
    assert np.mean([error(np.array(status.state)) for status in robot.statuses[-200:]]) > 0.1
    reply = robot.learn()
    assert reply.rmse < 0.3 * reply.nominal_rmse
    robot.until_model(reply.model_id)
    robot.until_steady(lambda x: error(x) < 0.03, "the goal")
    assert not any(status.alarm for status in robot.statuses)


def test_a_first_retrain_waits_for_a_robot_that_starts_late(graph):
    robot, system = Learner(graph, simulated=True), graph.patient(version=2)
    plant, programs = launch_stepped(graph, system)
    robot.await_trainer()
    call = graph.call_async(Retrain, "retrain")
    graph.until(lambda: "retraining" in programs["trainer"].output(), "the retrain to begin")
    # Samples that stop coming are waited for only 3 s.
    graph.during(3.5)
    plant.run(3.1)
    graph.until(call.done, "the reply", TRAINING)
    assert call.result().success and call.result().new_samples >= 300, call.result().message


def leaning(graph):
    """A change of the mass shows at once, since the goal takes a torque."""
    return graph.patient(version=2, goal={"theta": 0.5})


def test_a_new_mass_raises_the_alarm_and_recent_data_leave_out_the_older(graph):
    robot = Learner(graph, simulated=True)
    plant, _ = launch_stepped(graph, leaning(graph), mass=1.2)
    plant.run(3.1)
    first = robot.learn()
    assert not any(status.alarm for status in plant.run(2))
    assert "no alarm" in robot.retrain(since_alarm=True).message

    plant.go().mass = 2.4
    robot.until(lambda status: status.alarm, "the alarm")
    plant.until_diagnostic(DiagnosticStatus.WARN, "bounds")
    plant.run(4)
    recent = robot.learn(recent=3.5)
    # A model of the dynamics has a label for every three samples.
    assert 340 < 3 * recent.samples < 360
    assert recent.rmse < 0.3 * recent.running_rmse
    assert not any(status.alarm for status in plant.run(2)[10:])

    # The lighter plant's bags stay on disk, and out of later models.
    later = robot.retrain()
    assert recent.samples < later.samples <= recent.samples + later.new_samples // 3 + 1
    assert len(robot.stored_times()) == sum(r.new_samples for r in (first, recent, later))


def test_the_trainer_can_answer_the_alarm_by_itself(graph):
    robot, system = Learner(graph, simulated=True), leaning(graph)
    plant, _ = launch_stepped(
        graph, system, ["trainer"], mass=1.2, model=train(system, graph.folder)
    )
    first = plant.run(6)[-1]
    assert first.alarm and first.model_id

    trainer = graph.node("trainer", system=system, simulated=True, retrain_after_alarm=0.5)
    plant.go()
    robot.until(lambda status: status.model_id != first.model_id, "a new model")
    assert not robot.until_steady(lambda x: abs(x[0] - 0.5) < 0.02, "the goal").alarm
    assert "the retrain failed" not in trainer.output()


def test_two_robots_learn_their_own_plants_and_one_on_a_period(graph):
    heavy, light = (Learner(graph, name, simulated=True) for name in "ab")
    systems = [graph.patient(version=2, simulation={"plant": {"m": mass}}) for mass in (2, 0.5)]
    graph.launch("simulation.launch.xml", system=systems[1], namespace="b")
    plant, _ = launch_stepped(graph, systems[0], ["trainer"], namespace="a")
    plant.run(3.1)
    trainer = graph.node("trainer", "a", system=systems[0], simulated=True, retrain_period=0.5)
    graph.until(heavy.running, "a model that nobody asked for")
    assert "the retrain failed" not in trainer.output() and trainer.stop() == 0
    assert abs(plant.run(3)[-1].state[0]) < 0.02

    assert light.running() == "" and not light.folder.exists()
    light.gather(0.5)
    record(systems[1], light.folder / "bags/mine", 3)
    light.until_model(light.learn(bags=["mine"]).model_id)
    light.until_upright()

    # The mass that each robot's samples imply, by the equation of motion.
    for mass, samples in [(2, read_samples(heavy.bags()[0])), (0.5, light.page().samples[:100])]:
        torque = np.array([s.input[0] - 0.1 * s.x[1] for s in samples])
        rate = [(s.next_state[1] - s.state[1]) * 1e9 / (s.next_time - s.time) for s in samples]
        rate = np.array(rate) - 9.81 * np.sin([s.x[0] for s in samples])
        assert abs(np.median(torque / rate) / mass - 1) < 0.1
