"""replay.launch.xml's controller, with the test in the place of `ros2 bag play --clock`."""

from fake_robot import clf_qp
from gp_clf.msg import Sample, Status
from harness import seconds
from launch_file import share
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
        self.clock = graph.publisher(Clock, "/clock", reliable=False)
        self.states = graph.publisher(JointState, "joint_states")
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
        self.clock.publish(Clock(clock=stamp))

    def step(self, theta, jump=10 * MS):
        """Moves the time, and returns the status of the step that this causes."""
        self.tick(self.time + jump, theta)
        now = Time(nanoseconds=self.time).to_msg()
        return self.graph.next(self.statuses, lambda status: status.stamp == now)


def test_the_controller_follows_the_clock_through_a_pause_and_a_jump_back(graph):
    live = graph.listen(Float64MultiArray, "command")
    system = share("config/pendulum.yaml")
    graph.launch("replay.launch.xml", without=["ros2"], system=system, bag="unused")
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
    assert graph.call(SetBool, "controller/enable", data=False).success
    graph.until(lambda: player.commands[-1].data[0] == 0, "the safe command")
    assert not live
