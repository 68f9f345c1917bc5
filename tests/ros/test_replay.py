"""replay.launch.xml's controller, with its player and with the test in the player's place."""

import itertools

import numpy as np
import pytest
from fake_robot import clf_qp
from gp_clf.msg import Sample, Status
from harness import seconds
from launch_file import share
from learner import Learner, gp_clf, read_samples, record, train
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

    def show(self, theta):
        """Steps with this angle until the controller uses it, and returns that step's status."""

        def used():
            status = self.step(theta)
            return not status.fault and status.state[0] == theta and status

        return self.graph.until(used, f"the angle {theta}")


def test_the_controller_follows_the_clock_through_a_pause_and_a_jump_back(graph):
    live = graph.listen(Float64MultiArray, "command")
    system = share("config/pendulum.yaml")
    graph.launch("replay.launch.xml", without=["player"], system=system, bag="unused")
    player = Player(graph)

    # A pause of five timeouts makes no step, and no state stale.
    assert player.step(None, jump=200 * MS).fault
    player.show(0.3)
    graph.catch_up()
    count = len(player.commands)
    graph.during(0.5)
    assert len(player.commands) == count
    assert [player.step(None).outcome for _ in range(5)] == ["solved"] * 5
    graph.until(lambda: len(player.commands) == count + 5, "a command for each period")
    assert player.step(None, jump=100 * MS).outcome == "stale_state"

    assert player.show(0.2).command[0] == clf_qp(0.2, -0.2)

    # A bag that loops: the state from before the jump is from the future, and must not be used.
    status = player.step(None, jump=-60_000 * MS)
    assert status.fault and seconds(status.stamp) < 1000
    assert player.show(-0.1).command[0] == clf_qp(-0.1, -0.2)
    graph.until(
        lambda: player.step(-0.1) and player.samples[-1].time < 1_000_000 * MS,
        "a sample after the jump",
    )
    assert all(sample.state == sample.next_state for sample in player.samples)
    assert all(0 < sample.next_time - sample.time <= 100 * MS for sample in player.samples)

    # Switching off does not wait for the time to move.
    assert graph.call(SetBool, "replay/controller/enable", data=False).success
    graph.until(lambda: player.commands[-1].data[0] == 0, "the safe command")
    assert not live


@pytest.mark.parametrize(
    ("name", "mass"), [("pendulum", 2), ("pendulum_goals", 2), ("pendulum_goals", 1.2)]
)
def test_a_whole_bag_is_replayed_under_its_own_names_with_the_commands_that_acted(
    graph, name, mass
):
    """The bag is of a pendulum of 2 kg, and the model of one of this mass."""
    # Absolute names, which a namespace alone would not move.
    state = {"topic": "/joint_states", "joint": "pivot"}
    fields = {"theta": state | {"field": "position"}, "omega": state | {"field": "velocity"}}
    system = graph.patient(name, ros={"state": fields, "command": {"topic": "/command"}})
    bag = record(system, graph.folder / "played", 4)
    model = train(graph.system(name, simulation={"plant": {"m": mass}}), graph.folder, 4)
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
    assert not live_names()

    # The player did not wait for this client, which may have missed every status so far.
    clock, times = (
        graph.publisher(Clock, "replay/recorded/clock"),
        itertools.count(4100 * MS, 10 * MS),
    )
    kept = robot.page().samples
    graph.every(0.02, lambda: clock.publish(Clock(clock=Time(nanoseconds=next(times)).to_msg())))
    last = robot.until(lambda status: seconds(status.stamp) > 4.09, "a step after the bag's end")
    assert last.model_id and last.alarm == any(s.alarm for s in robot.statuses) == (mass != 2)

    # Nor does it wait for a controller that is held up. The jump to that step does not count.
    missed = max(last.overruns - round((seconds(last.stamp) - 4.03) / 0.01), 0)
    recorded = {(sample.time, sample.next_time): sample.input[0] for sample in read_samples(bag)}
    assert kept[0].time <= (30 + 10 * missed) * MS and kept[-1].next_time >= 3970 * MS
    spans = {(sample.time, sample.next_time): sample.input[0] for sample in kept}
    errors = [abs(spans[span] - recorded[span]) for span in spans.keys() & recorded.keys()]
    assert len(errors) > 300 - 2 * missed and np.median(errors) < 1e-3


def test_the_player_names_a_bag_that_it_cannot_play(graph):
    gp_clf("simulate", share("config/pendulum.yaml"), "--record", graph.folder / "bag")
    for bag, words in [("absent", "absent"), ("bag", "odom")]:
        player = graph.node("player", system=share("config/bicycle.yaml"), bag=graph.folder / bag)
        assert player.wait() == 2 and words in player.output()
        assert player.output().count(str(graph.folder)) == 1
