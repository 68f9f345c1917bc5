"""replay.launch.xml's controller, with its player and with the test in the player's place."""

import numpy as np
import pytest
from fake_robot import clf_qp
from gp_clf.msg import Sample, Status
from harness import seconds
from launch_file import share
from learner import Learner, gp_clf, read_samples
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

MS = 1_000_000


class Player:
    def __init__(self, graph):
        self.graph = graph
        self.commands = graph.listen(Float64MultiArray, "replay/command")
        self.statuses = graph.listen(Status, "replay/status")
        self.samples = graph.listen(Sample, "replay/samples")
        self.clock = graph.publisher(Clock, "replay/recorded/clock", reliable=False)
        self.states = graph.publisher(JointState, "replay/recorded/joint_states")
        self.acted = graph.publisher(Float64MultiArray, "replay/recorded/command")
        self.time = 1_000_000 * MS
        # Discovery runs each way by itself, so wait until a state has made the round trip.
        playing = graph.every(0.01, lambda: self.tick(self.time + 10 * MS, 0.3))
        graph.next(self.commands, lambda command: command.data[0] == clf_qp(0.3, -0.2))
        graph.next(self.statuses)
        graph.next(self.samples)
        playing.cancel()
        self.step(None)

    def tick(self, time, theta):
        self.time, stamp = time, Time(nanoseconds=time).to_msg()
        if theta is not None:
            state = JointState(name=["pivot"], position=[theta], velocity=[-0.2])
            state.header.stamp = stamp
            self.states.publish(state)
            self.acted.publish(Float64MultiArray(data=[1.0]))
        self.clock.publish(Clock(clock=stamp))

    def step(self, theta, jump=10 * MS):
        """Moves the time, and returns the status of the step that this causes."""
        self.tick(self.time + jump, theta)
        now = Time(nanoseconds=self.time).to_msg()
        return self.graph.next(self.statuses, lambda status: status.stamp == now)


def test_the_controller_follows_the_clock_through_a_pause_and_a_jump_back(graph):
    live = graph.listen(Float64MultiArray, "command")
    system = share("config/pendulum.yaml")
    graph.launch("replay.launch.xml", without=["player"], system=system, bag="unused")
    player = Player(graph)

    # A pause of five timeouts makes no step, and no state stale.
    player.step(0.3)
    graph.during(0.2)
    count = len(player.commands)
    graph.during(0.5)
    assert len(player.commands) == count
    assert [player.step(None).outcome for _ in range(5)] == ["solved"] * 5
    graph.until(lambda: len(player.commands) == count + 5, "a command for each period")
    assert player.step(None, jump=100 * MS).outcome == "stale_state"

    for _ in range(5):
        status = player.step(0.2)
    assert status.command[0] == clf_qp(0.2, -0.2)

    # A bag that loops: the state from before the jump is from the future, and must not be used.
    status = player.step(None, jump=-60_000 * MS)
    assert status.fault and seconds(status.stamp) < 1000
    for _ in range(8):
        status = player.step(-0.1)
    assert status.command[0] == clf_qp(-0.1, -0.2)
    graph.until(lambda: player.samples[-1].time < 1_000_000 * MS, "a sample after the jump")
    assert all(sample.state == sample.next_state for sample in player.samples)
    assert all(0 < sample.next_time - sample.time <= 100 * MS for sample in player.samples)

    # Switching off does not wait for the time to move.
    assert graph.call(SetBool, "replay/controller/enable", data=False).success
    graph.until(lambda: player.commands[-1].data[0] == 0, "the safe command")
    assert not live


@pytest.mark.parametrize("name", ["pendulum", "pendulum_goals"])
def test_a_whole_bag_is_replayed_under_its_own_names_with_the_commands_that_acted(graph, name):
    # Absolute names, which a namespace alone would not move.
    state = {"topic": "/joint_states", "joint": "pivot"}
    fields = {"theta": state | {"field": "position"}, "omega": state | {"field": "velocity"}}
    system = graph.system(name, ros={"state": fields, "command": {"topic": "/command"}})
    bag, model = graph.folder / "bag", graph.folder / "model"
    gp_clf("simulate", system, "--dither=5", "--duration=4", "--record", bag)
    gp_clf("train", system, bag, "--out", model)
    robot, client = Learner(graph, "replay"), graph.client
    arguments = {"system": system, "bag": bag, "model": model, "rate": 1.5}

    def live_names():
        found = client.get_topic_names_and_types() + client.get_service_names_and_types()
        names = {name for name, _ in found if not name.startswith(("/replay/", "/test/"))}
        return names - {"/rosout", "/parameter_events"}

    # The player waits for the controller. After that, it may end before this client has found it.
    player = graph.launch("replay.launch.xml", ["controller"], **arguments)["player"]
    graph.until(lambda: client.count_publishers("replay/recorded/clock"), "the player")
    assert not live_names()
    graph.launch("replay.launch.xml", ["player"], **arguments)
    player.watched = False
    graph.until(lambda: player.process.poll() is not None, "the bag's end")
    assert player.wait() == 0
    kept = robot.page().samples
    assert not live_names()
    recorded = {sample.time: sample for sample in read_samples(bag)}
    assert kept[0].time <= 30 * MS and kept[-1].next_time >= 3970 * MS
    errors = [abs(s.input[0] - recorded[s.time].input[0]) for s in kept if s.time in recorded]
    assert len(errors) > 300 and np.median(errors) < 1e-3
    assert robot.running() and not any(status.alarm for status in robot.statuses)


def test_the_player_names_a_bag_that_it_cannot_play(graph):
    gp_clf("simulate", share("config/pendulum.yaml"), "--record", graph.folder / "bag")
    for bag, words in [("absent", "absent"), ("bag", "odom")]:
        player = graph.node("player", system=share("config/bicycle.yaml"), bag=graph.folder / bag)
        assert player.wait() == 2 and words in player.output()
        assert player.output().count(str(graph.folder)) == 1
