"""A controller and its trainer as a user sees them: services, status, and the files they keep."""

import json
import os
import random
import re
import subprocess
from pathlib import Path

import numpy as np
from fake_robot import SteppedRobot
from gp_clf.msg import Sample, Status
from gp_clf.srv import GetModel, GetSamples, Retrain, SetGoal, SetModel
from harness import seconds
from rosbags.highlevel import AnyReader
from std_msgs.msg import Float64MultiArray

# Training runs at low priority, so other load slows it most.
TRAINING = 300.0


def gp_clf(*arguments):
    """Runs the command line, and returns its JSON."""
    done = subprocess.run(["gp-clf", "--json", *map(str, arguments)], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def record(system, bag, duration, seed=0, controller="nominal"):
    gp_clf("simulate", system, f"--controller={controller}", "--dither=5", f"--seed={seed}",
           f"--duration={duration}", "--record", bag)  # fmt: skip
    return bag


def train(system, folder, duration=5, controller="nominal"):
    """The file of a model from one seeded run of the system file's plant."""
    bag, model = record(system, folder / "bag", duration, controller=controller), folder / "model"
    assert gp_clf("train", system, bag, "--out", model)["accepted"]
    return model


def read_samples(bag):
    """By PyPI's rosbags, which knows the message only from its definition in the bag."""
    with AnyReader([bag]) as reader:
        topic = [c for c in reader.connections if c.msgtype == "gp_clf/msg/Sample"]
        assert topic
        return [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages(topic)]


def visible(folder):
    return sorted(folder.glob("[!.]*"))


def home(namespace="", name="pendulum"):
    return Path(os.environ["ROS_HOME"], "gp_clf", namespace, name)


class Learner:
    def __init__(self, graph, namespace="", name="pendulum", simulated=False):
        self.graph, self.namespace = graph, namespace
        self.folder = home(namespace, name + "-sim" * simulated)
        self.statuses = graph.listen(Status, f"{namespace}/status")
        self.pushes = None

    def bags(self):
        return visible(self.folder / "bags")

    def models(self):
        return visible(self.folder / "models")

    def stored_times(self):
        return [sample.time for bag in self.bags() for sample in read_samples(bag)]

    def service(self, name):
        return f"{self.namespace}/{name}"

    def await_trainer(self):
        assert "recent" in self.graph.ask(Retrain, self.service("retrain"), recent=-1.0).message

    def retrain(self, **request):
        reply = self.graph.call(Retrain, self.service("retrain"), TRAINING, **request)
        print(reply)
        return reply

    def learn(self, **request):
        """A retrain that must succeed, and whose model must then be the controller's."""
        reply = self.retrain(**request)
        assert reply.success, reply.message
        assert self.running() == reply.model_id
        return reply

    def page(self, **request):
        return self.graph.ask(GetSamples, self.service("controller/get_samples"), **request)

    def running(self):
        return self.graph.ask(GetModel, self.service("controller/get_model"), max_bytes=1).model_id

    def set_model(self, data, part=40_000):
        transfer = random.getrandbits(63) + 1
        for offset in range(0, max(len(data), 1), part):
            request = {"size": len(data), "offset": offset, "data": data[offset : offset + part]}
            service = self.service("controller/set_model")
            reply = self.graph.ask(SetModel, service, transfer=transfer, **request)
        return reply

    def until(self, condition, what):
        return self.graph.next(self.statuses, condition, what)

    def until_model(self, model_id):
        return self.until(lambda status: status.model_id == model_id, f"the model `{model_id}`")

    def until_steady(self, condition, what, duration=1.0):
        """Waits until the state has met `condition` for `duration` seconds on end."""
        since = None

        def held(status):
            nonlocal since
            good = not status.fault and condition(np.array(status.state))
            since = (since or seconds(status.stamp)) if good else None
            return good and seconds(status.stamp) - since >= duration

        return self.until(held, what)

    def gather(self, duration):
        """Waits for so many seconds of samples, on the plant's clock. Load slows Gazebo's."""
        samples, left = self.graph.listen(Sample, self.service("samples")), duration * 1e9

        def is_last(sample):
            nonlocal left
            left -= sample.next_time - sample.time
            return left <= 0

        self.graph.next(samples, is_last, f"{duration} s of data")
        self.graph.unsubscribe_last()

    def until_upright(self):
        self.until_steady(lambda x: abs(x[0]) < 0.02, "the pendulum to come upright")

    def push(self, torque=40.0):
        """Returns once the push has moved the pendulum."""
        self.pushes = self.pushes or self.graph.publisher(Float64MultiArray, self.service("push"))
        # The first may be sent before the plant has discovered the publisher.
        again = self.graph.every(0.5, lambda: self.pushes.publish(Float64MultiArray(data=[torque])))
        self.until(lambda status: abs(status.state[0]) > 0.05, "the push to show")
        again.cancel()


def launch_stepped(graph, system, without=(), controller=None, trainer=None, mass=2, **arguments):
    """simulation.launch.xml, with the test in the simulator's place."""
    parameters = {
        "controller": {"use_sim_time": True, **(controller or {})},
        "trainer": trainer or {},
    }
    without = ["simulator", *without]
    programs = graph.launch(
        "simulation.launch.xml", without, parameters, system=system, **arguments
    )
    return SteppedRobot(graph, mass, namespace=arguments.get("namespace", "")), programs


def set_goal(graph, **values):
    return graph.ask(SetGoal, "controller/set_goal", names=[*values], values=[*values.values()])


def finding(reply, name):
    """A value and its standard deviation, from the message of a retrain."""
    found = re.search(rf"^{name}  +(\S+) ± ([\d.]+)", reply.message, re.MULTILINE)
    assert found, reply.message
    return float(found[1]), float(found[2])
