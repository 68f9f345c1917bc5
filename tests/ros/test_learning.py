"""The whole loop: a plant that differs from its model, /retrain, and control that then works."""

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from gp_clf.msg import Sample, Status
from harness import needs_gazebo, seconds
from launch_file import share
from learner import Learner, gp_clf, read_samples
from std_msgs.msg import Float64MultiArray


@needs_gazebo
def test_the_gazebo_pendulum_sags_learns_and_recovers_from_a_push(graph):
    commands, published = graph.sent(Float64MultiArray, "command"), graph.listen(Sample, "samples")
    robot = Learner(graph, simulated=True)
    graph.launch("pendulum_gazebo.launch.xml")
    # One dither in fifty tips it over to the other side. The model needs data from that side too.
    robot.until(lambda s: s.state and abs(s.state[0]) > 0.6, "it to be further out than it began")
    robot.until_steady(lambda x: abs(x[0]) > 0.3, "the pendulum to sag", duration=3)
    assert robot.statuses[-1].law == "nominal"

    reply = robot.learn()
    assert reply.rmse < 0.3 * reply.nominal_rmse and reply.coverage >= 0.8
    assert gp_clf("inspect", reply.model_path)["id"] == reply.model_id
    robot.until_upright()
    robot.push()
    robot.until_upright()
    assert (robot.statuses[-1].law, robot.statuses[-1].certificate) == (
        "gp-socp",
        Status.CERTIFICATE_NONE,
    )

    # The period is 10 ms. The margin is for a busy machine, and the swap itself has none.
    swap = next(seconds(status.stamp) for status in robot.statuses if status.model_id)
    times = np.array([time for time, _ in commands if abs(time - swap) < 0.25])
    assert len(times) >= 40 and np.diff(times).max() < 0.05
    assert not any(s.fault for s in robot.statuses if abs(seconds(s.stamp) - swap) < 0.25)
    assert all(abs(command.data[0]) <= 30 for _, command in commands)

    stored = {sample.time: sample for bag in robot.bags() for sample in read_samples(bag)}
    assert len(stored) == reply.new_samples >= 300
    heard = [sample for sample in published if sample.time in stored]
    assert len(heard) > 200
    for sample in heard:
        kept = stored[sample.time]
        assert (kept.z, *kept.x, *kept.input) == (sample.z, *sample.x, *sample.input)

    # A second call adds the new samples only and drops the push. Either model may win.
    second = robot.retrain()
    assert second.success or "the new model fails" in second.message
    assert second.samples > reply.samples and np.isfinite(second.running_rmse)
    times = robot.stored_times()
    assert len(set(times)) == len(times) == reply.new_samples + second.new_samples
    robot.push(-40.0)
    robot.until_upright()
    assert not any(status.alarm for status in robot.statuses)


@needs_gazebo
def test_the_gazebo_arm_learns_its_payload(graph):
    def error(x):
        return np.abs(x[:2] - 0.5).max()

    robot = Learner(graph, name="arm", simulated=True)
    graph.launch("arm_gazebo.launch.xml")
    robot.until_steady(lambda x: error(x) > 0.1, "the arm to droop", duration=3)
    first = robot.learn()
    assert first.rmse < 0.3 * first.nominal_rmse

    def reaches_goal():
        robot.gather(3)
        return all(not s.fault and error(np.array(s.state)) < 0.03 for s in robot.statuses[-100:])

    # That model has seen only where the arm droops, and the offset that it leaves depends on the
    # random dither. So further episodes learn from where the last one led, as the paper's do.
    episodes = 1
    while not reaches_goal():
        assert episodes < 6, f"the arm misses its goal: {robot.statuses[-1]}"
        assert graph.set_parameter("controller", "dither_learned", 1.5).successful
        robot.gather(4)
        reply = robot.retrain(recent=4.0)
        assert reply.success or "the new model fails" in reply.message
        assert graph.set_parameter("controller", "dither_learned", 0.0).successful
        episodes += 1


def test_the_bicycle_learns_in_the_simulator(graph):
    robot = Learner(graph, name="bicycle", simulated=True)
    graph.launch("simulation.launch.xml", system=share("config/bicycle.yaml"))
    robot.until_steady(lambda x: x[2] < 4.7, "friction to hold the bicycle back", duration=3)
    # So far it has mostly been catching up, far from the goal.
    robot.gather(5)
    robot.learn()
    robot.until_steady(lambda x: np.abs(x[1:] - [0, 5, 0, 0]).max() < 0.15, "the goal")


def learn_light_pendulum(graph, **trainer):
    """Calls /retrain as soon as it exists. The torque can lift twice this mass."""
    robot = Learner(graph, simulated=True)
    system = graph.system(parameters={"m": 0.6}, simulation={"plant": {"m": 1.2}})
    graph.launch("simulation.launch.xml", system=system, parameters={"trainer": trainer})
    first = robot.learn()
    robot.until_upright()
    return robot, first


def test_a_new_mass_raises_the_alarm_and_recent_data_put_it_right(graph):
    diagnostics = graph.listen(DiagnosticArray, "/diagnostics")
    robot, first = learn_light_pendulum(graph)
    for torque in (25.0, -25.0):
        robot.push(torque)
        robot.until_upright()
    assert not any(status.alarm for status in robot.statuses)
    assert "no alarm" in robot.retrain(since_alarm=True).message

    assert graph.set_parameter("simulator", "plant.m", 2.4).successful
    robot.push(25.0)
    robot.until(lambda status: status.alarm, "the alarm")
    warning = graph.next(diagnostics, lambda array: "bounds" in array.status[0].message)
    assert warning.status[0].level == DiagnosticStatus.WARN
    # The margin of an unsure model may be enough to hold it up.
    assert graph.set_parameter("controller", "beta", 0).successful
    robot.until_steady(lambda x: abs(x[0]) > 0.3, "the pendulum to sag", duration=3.5)
    assert graph.set_parameter("controller", "beta", 2).successful

    recent = robot.learn(recent=3.5)
    stored = [sample for bag in robot.bags() for sample in read_samples(bag)]
    assert 3.4e9 < stored[-1].next_time - stored[-recent.samples].time < 3.6e9
    assert recent.rmse < 0.3 * recent.running_rmse
    robot.until_upright()
    after = len(robot.statuses)

    # The lighter plant's bags stay on disk, and out of later models.
    later = robot.retrain()
    assert later.samples <= recent.samples + later.new_samples
    assert len(robot.stored_times()) == sum(r.new_samples for r in (first, recent, later))
    robot.push(40.0)
    robot.until_upright()
    assert not any(status.alarm for status in robot.statuses[after:])


def test_the_trainer_can_answer_the_alarm_by_itself(graph):
    robot, first = learn_light_pendulum(graph, retrain_after_alarm=2)
    assert graph.set_parameter("simulator", "plant.m", 2.4).successful
    robot.push(25.0)
    robot.until(lambda status: status.alarm and status.model_id == first.model_id, "the alarm")
    robot.until(lambda status: status.model_id != first.model_id, "a new model")
    robot.until_upright()
    assert not robot.statuses[-1].alarm


def test_two_robots_learn_their_own_plants_on_a_period(graph):
    robots = {mass: Learner(graph, name, simulated=True) for mass, name in [(2, "a"), (0.5, "b")]}
    for mass, robot in robots.items():
        graph.launch(
            "simulation.launch.xml",
            system=graph.system(simulation={"plant": {"m": mass}}),
            namespace=robot.namespace,
            parameters={"trainer": {"retrain_period": 1}} if mass == 2 else {},
        )
    heavy, light = robots.values()
    heavy.until(lambda status: status.model_id, "a model that nobody asked for")
    heavy.until_upright()
    assert light.running() == "" and not light.folder.exists()
    light.learn()

    # The mass that each robot's stored samples imply, by the equation of motion.
    for mass, robot in robots.items():
        samples = read_samples(robot.bags()[0])
        torque = np.array([s.input[0] - 0.1 * s.x[1] for s in samples])
        rate = [(s.next_state[1] - s.state[1]) * 1e9 / (s.next_time - s.time) for s in samples]
        rate = np.array(rate) - 9.81 * np.sin([s.x[0] for s in samples])
        assert abs(np.median(torque / rate) / mass - 1) < 0.1
