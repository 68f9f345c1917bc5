"""Real nodes in processes of their own, and rclpy as an independent client.

The client has no thread: messages arrive and timers run only inside `until`, `during` and `call`.

Messages are collected in batches. So wait for a condition with `next` or `until`, and sample with
`take` or after `during`. A subscription may be discovered late, so an event that passes must not
start before its topic, or one that was subscribed to later, is heard.

Any process may stall. So a test that counts steps, or trains on what a robot did, plays that robot
as a `SteppedRobot`, and one that must see no fault takes a `patient` system file.
"""

import contextlib
import itertools
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
import rclpy
import yaml
from launch_file import commands, node_command, share
from rcl_interfaces.srv import SetParameters
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy

# Long, because it only bounds a wait for something that should happen, on a machine under load.
PATIENCE = 60.0

needs_gazebo = pytest.mark.skipif(
    not (shutil.which("gz") and Path(node_command("gazebo_bridge", {})[0]).exists()),
    reason="Gazebo Harmonic is not installed; see scripts/setup",
)


def seconds(stamp):
    return stamp.sec + stamp.nanosec / 1e9


class Unspun(ReentrantCallbackGroup):
    """Hides from the executor, which takes one message a turn and so falls behind under load."""

    def can_execute(self, _):
        return False


class Program:
    """A process, with its children, whose output goes to a file. If it `is_piped`, only its
    errors do."""

    def __init__(self, command, log, is_piped=False):
        self.log = log
        # Whether `Graph.until` should fail when it finds that the program has ended.
        self.watched = True
        with log.open("wb") as file:
            given, taken = (subprocess.PIPE,) * 2 if is_piped else (subprocess.DEVNULL, file)
            self.process = subprocess.Popen(
                command, stdout=taken, stderr=file, stdin=given, start_new_session=True
            )

    def output(self):
        return self.log.read_text(errors="replace")

    def wait(self):
        """Waits for the program to end by itself, and returns its exit status."""
        self.watched = False
        return self.process.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.wait()

    def pause(self):
        """Returns once every thread has stopped."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.wait()

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Graph:
    # A new domain for each test, so that a killed node of the last one is not waited for.
    domains = itertools.cycle(range(1, 100))

    def __init__(self, folder):
        self.folder = folder
        self.programs = []
        self.clients = {}
        self.listeners = []
        os.environ["ROS_DOMAIN_ID"] = os.environ["GZ_PARTITION"] = str(next(self.domains))
        self.context = rclpy.Context()
        rclpy.init(context=self.context, args=[])
        self.client = rclpy.create_node("test", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.client)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for program in self.programs:
            if program.process.returncode is None:
                program.kill()
            print(f"--- {program.log.name}\n{program.output()}")
        self.executor.shutdown()
        self.client.destroy_node()
        self.context.shutdown()

    def system(self, name="pendulum", **sections):
        """A copy of a shipped system file. Mappings update their sections; others replace them.
        A pendulum has no protective stop, since a `FakeRobot` is a frozen sensor."""
        system = yaml.safe_load(share(f"config/{name}.yaml").read_text())
        if name.startswith("pendulum"):
            system["controller"]["stop_force"] = "none"
        for key, value in sections.items():
            system[key] = system.get(key, {}) | value if isinstance(value, dict) else value
        path = self.folder / f"system{len(list(self.folder.glob('system*')))}.yaml"
        path.write_text(yaml.safe_dump(system, sort_keys=False))
        return path

    def patient(self, name="pendulum", controller=None, **sections):
        """Such a copy, in which no stall of a process makes the state stale."""
        controller = {"state_timeout": PATIENCE} | (controller or {})
        return self.system(name, controller=controller, **sections)

    def start(self, name, command, is_piped=False):
        log = self.folder / f"{len(self.programs)}-{name}.log"
        self.programs.append(Program(command, log, is_piped))
        return self.programs[-1]

    def node(self, executable, namespace="/", prefix=(), **parameters):
        if "system" not in parameters:
            parameters["system"] = self.system()
        return self.start(executable, [*prefix, *node_command(executable, parameters, namespace)])

    def launch(self, file, without=(), parameters=None, **arguments):
        """Starts what an installed launch file names, and returns the programs by name."""
        named = list(commands(file, arguments, parameters))
        return {name: self.start(name, line) for name, line in named if name not in without}

    def listen(self, kind, topic, reliable=True):
        """A list that collects the topic's messages."""
        messages = []
        self.subscribe(kind, topic, reliable, lambda message, _: messages.append(message))
        return messages

    def sent(self, kind, topic):
        """A list that collects each message with the time at which it was published, in seconds."""
        messages = []

        def keep(message, info):
            messages.append((info["source_timestamp"] / 1e9, message))

        self.subscribe(kind, topic, True, keep)
        return messages

    def subscribe(self, kind, topic, reliable, keep):
        subscribe, profile = self.client.create_subscription, qos(reliable, 5000)
        self.listeners.append(subscribe(kind, topic, keep, profile, callback_group=Unspun()))

    def unsubscribe_last(self):
        self.client.destroy_subscription(self.listeners.pop())

    def catch_up(self):
        """Collects every message that has arrived."""
        for listener in self.listeners:
            with listener.handle:
                while taken := listener.handle.take_message(listener.msg_type, False):
                    listener.callback(*taken)

    def publisher(self, kind, topic, reliable=True):
        """A publisher that somebody already listens to."""
        publisher = self.client.create_publisher(kind, topic, qos(reliable, 10))
        self.until(publisher.get_subscription_count, f"a subscriber on {topic}")
        return publisher

    def every(self, period, action):
        """Runs `action` until the returned timer is cancelled."""
        return self.client.create_timer(period, action)

    def until(self, condition, what, timeout=PATIENCE):
        """Spins until `condition()` is true, and returns its value."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            for program in self.programs:
                ended = program.watched and program.process.poll() is not None
                assert not ended, f"{program.log.name} ended while waiting for {what}"
            assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
            self.executor.spin_once(timeout_sec=0.01)
            self.catch_up()
        return value

    def next(self, messages, condition=None, what="a message", timeout=PATIENCE):
        """The first message not collected yet that meets `condition`, or else a new one."""
        if condition is None:
            return self.take(messages, 1)[0]
        seen = len(messages)

        def found():
            nonlocal seen
            new, seen = messages[seen:], len(messages)
            return next(filter(condition, new), None)

        try:
            return self.until(found, what, timeout)
        except AssertionError as error:
            raise AssertionError(f"{error}; the last was {messages[-1:]}") from None

    def take(self, messages, count):
        """The next `count` messages to arrive."""
        self.catch_up()
        start = len(messages)
        self.until(lambda: len(messages) >= start + count, f"{count} messages")
        return messages[start : start + count]

    def during(self, duration):
        end = time.monotonic() + duration
        self.until(lambda: time.monotonic() > end, "time to pass", duration + PATIENCE)

    def call_async(self, kind, service, **request):
        if service not in self.clients:
            self.clients[service] = self.client.create_client(kind, service)
        self.until(self.clients[service].service_is_ready, f"the service {service}")
        return self.clients[service].call_async(kind.Request(**request))

    def call(self, kind, service, timeout=PATIENCE, **request):
        reply = self.call_async(kind, service, **request)
        self.until(reply.done, f"a reply from {service}", timeout)
        return reply.result()

    def ask(self, kind, service, **request):
        """Repeats a harmless call until it is answered. For a while, DDS takes a node that was
        killed to be alive, and so the service to be ready before its successor is."""
        replies = [self.call_async(kind, service, **request)]
        client = self.clients[service]
        again = self.every(0.3, lambda: replies.append(client.call_async(kind.Request(**request))))
        self.until(lambda: any(reply.done() for reply in replies), f"a reply from {service}")
        self.client.destroy_timer(again)
        return next(reply.result() for reply in replies if reply.done())

    def set_parameter(self, node, name, value):
        parameter = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, f"{node}/set_parameters", parameters=[parameter]).results[0]


def qos(reliable, depth):
    policy = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    return QoSProfile(depth=depth, reliability=policy)
