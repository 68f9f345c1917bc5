"""The node is one host of the engine: it gives Python's commands, and a replay gives a bag's."""

import itertools

import numpy as np
import pytest
from arm_client import JOINTS
from gp_clf import Controller, Model, System
from gp_clf.msg import Status
from harness import seconds
from launch_file import share
from learner import Learner, gp_clf, read_samples, set_goal, train
from rclpy.time import Time
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

PERIOD = 10_000_000


def arm(graph):
    """A system file, a model, and the reference that it was learned on."""
    robot, folder = {"urdf": str(share("config/arm6.urdf"))}, graph.folder
    # The test's states are not those that the commands would cause.
    settings = {"rate_hz": 100, "stop_force": "none"}
    system = graph.patient("arm6", settings, robot=robot, clf={"bandwidth": 10})
    gp_clf("excite", system, "--out", folder / "excite.csv")
    moving = ["--reference", folder / "excite.csv"]
    gp_clf("simulate", system, *moving, "--dither=0.5", "--record", folder / "first")
    gp_clf("train", system, folder / "first", "--out", folder / "model")
    return system, folder / "model", moving


@pytest.mark.parametrize("name", ["pendulum_goals", "arm6"])
def test_the_node_gives_the_commands_of_python_and_the_trainer_keeps_its_references(graph, name):
    if name == "arm6":
        (system, model, _), joints, goal = arm(graph), JOINTS, {"waist_position": 0.5}
    else:
        system, joints, goal = graph.patient(name), ["pivot"], {"theta": 0.5}
        model = train(system, graph.folder)
    twin = Controller(System.load(system), Model.load(model))
    if name == "arm6":
        twin.set_holding()
    twin.set_dither(0.2, 0.2)
    twin.seed(7)
    given = {"dither": 0.2, "dither_learned": 0.2, "seed": 7, "use_sim_time": True}
    graph.node("controller", system=system, model=model, **given)
    trainer = graph.node("trainer", system=system)
    robot = Learner(graph, name=name)
    states, clock = graph.publisher(JointState, "joint_states"), graph.publisher(Clock, "/clock")
    times = (Time(nanoseconds=time).to_msg() for time in itertools.count(10**12, PERIOD))
    greeting = graph.every(0.02, lambda: clock.publish(Clock(clock=next(times))))
    graph.next(robot.statuses)
    greeting.cancel()

    def step(k):
        """Python gets the state that the node used, whichever had arrived by then."""
        now, phases = next(times), 0.05 * k + np.arange(len(joints))
        position, velocity = (0.02 * np.sin(phases)).tolist(), (0.1 * np.cos(phases)).tolist()
        states.publish(JointState(name=joints, position=position, velocity=velocity))
        clock.publish(Clock(clock=now))
        status = graph.next(robot.statuses, lambda status: status.stamp == now)
        if status.outcome == "no_state":
            return False
        wanted = twin.step(seconds(now), status.state)
        assert not status.fault and list(status.command) == pytest.approx(wanted.command, abs=1e-6)
        return True

    graph.until(lambda: step(0), "a state")
    assert all(step(k) for k in range(50))
    assert set_goal(graph, **goal).success
    twin.set_goal(goal)
    assert all(step(k) for k in range(50, 150))

    robot.retrain()
    assert trainer.stop() == 0
    with AnyReader(robot.bags()) as reader:
        topic = [it for it in reader.connections if it.msgtype == "gp_clf/msg/Reference"]
        way = [reader.deserialize(d, it.msgtype).state[0] for it, _, d in reader.messages(topic)]
    assert topic and way[-1] == pytest.approx(twin.reference[0], abs=0.02) and way[-1] > 0.2


def test_a_replay_of_an_arm_s_trajectory_gives_the_recorded_commands(graph):
    (system, model, moving), bag = arm(graph), graph.folder / "played"
    gp_clf("simulate", system, *moving, "--model", model, "--duration=4", "--record", bag)
    statuses = graph.listen(Status, "replay/status")
    player = graph.launch("replay.launch.xml", system=system, bag=bag, model=model)["player"]
    player.watched = False
    graph.until(lambda: player.process.poll() is not None, "the bag's end")

    # The sensors' noise makes each state unique.
    recorded = {tuple(sample.state): sample for sample in read_samples(bag)}
    pairs = [(recorded.get(tuple(it.state)), it) for it in statuses if not it.fault]
    errors = [np.subtract(sample.input, status.command) for sample, status in pairs if sample]
    swing = np.ptp([sample.input for sample in recorded.values()], axis=0).max()
    # A state that a busy computer drops stays in the observer for a while.
    least, median = np.quantile(np.abs(errors).max(axis=1), [0.05, 0.5])
    assert len(errors) > 50 and swing > 5 and least < 1e-4 and median < 1e-3 * swing
