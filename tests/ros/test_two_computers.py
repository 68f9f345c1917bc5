"""The trainer in a network namespace of its own, behind a link that loses packets."""

import subprocess
import sys
from pathlib import Path

import lossy_link
import pytest
from gp_clf.srv import Retrain
from launch_file import share
from learner import TRAINING, Learner, home, read_samples, record, visible

PENDULUM = share("config/pendulum.yaml")


@pytest.fixture
def workstation(request, tmp_path):
    """Runs a command on the far side, where the robot's ROS_HOME is hidden. It must come before
    `graph`, so that the client joins the link."""
    command = [sys.executable, lossy_link.__file__, str(request.param)]
    lossy_link.park_address(False)
    with subprocess.Popen(command, stdout=subprocess.PIPE) as link:
        try:
            assert link.stdout.readline() == b"ready\n"
            (tmp_path / "ros_home").mkdir()
            hide = 'mount -t tmpfs empty "$ROS_HOME" && exec "$@"'
            enter = ["nsenter", "--net", f"--target={link.pid}", "unshare", "--mount"]
            yield [*enter, "sh", "-c", hide, "sh"]
        finally:
            link.kill()
            lossy_link.park_address(True)


def traffic():
    """The bytes that have come over the link, and that have gone into it."""
    lines = Path("/proc/self/net/dev").read_text().splitlines()
    [counts] = [line.partition(":")[2].split() for line in lines if lossy_link.DEVICE in line]
    return int(counts[0]), int(counts[8])


@pytest.mark.parametrize("workstation", [0.03], indirect=True)
def test_a_full_buffer_arrives_once_through_loss_and_a_trainer_restart(
    workstation, graph, tmp_path
):
    # Ten minutes from an earlier run, which the controller takes back into its buffer.
    saved = record(PENDULUM, home() / "controller/buffer/000001_00000000000000aa_0-60000", 600)
    graph.node("controller")
    folder = tmp_path / "workstation"
    trainer = graph.node("trainer", prefix=workstation, folder=folder)
    robot = Learner(graph)
    robot.await_trainer()
    graph.call_async(Retrain, "retrain")
    graph.until(lambda: traffic()[1] > 1e6, "the transfer to be under way")
    trainer.kill()

    graph.node("trainer", prefix=workstation, folder=folder)
    robot.await_trainer()
    reply = robot.learn()
    assert reply.new_samples == 60_000 and traffic()[1] > 7e6
    [bag] = visible(folder / "bags")
    assert [(s.time, s.z) for s in read_samples(bag)] == [
        (s.time, s.z) for s in read_samples(saved)
    ]
    assert not robot.bags()


@pytest.mark.parametrize("workstation", [0.005], indirect=True)
def test_the_largest_model_arrives_through_loss_and_a_controller_restart(
    workstation, graph, tmp_path
):
    given = {"lengthscales": [[1, 3], [1, 3]], "variances": [100, 1], "noise_std": 1}
    learning = {"max_points": 4096, "hyperparameters": given, "input_delay": 0, "label_window": 0}
    # At a rate that leaves time for so large a model, it would chatter from far starts.
    learning["skip_checks"] = ["rehearsal"]
    system = graph.system(learning=learning, controller={"rate_hz": 10})
    folder = tmp_path / "workstation"
    record(PENDULUM, folder / "bags/long", 40.96)
    controller = graph.node("controller", system=system)
    graph.node("trainer", prefix=workstation, system=system, folder=folder, timeout=60)
    robot = Learner(graph)
    robot.await_trainer()
    call = graph.call_async(Retrain, "retrain", bags=["long"])
    graph.until(lambda: traffic()[0] > 3e6 or call.done(), "the transfer to be under way", TRAINING)
    controller.kill()
    graph.node("controller", system=system)

    graph.until(call.done, "the reply", TRAINING)
    reply = call.result()
    assert reply.success and reply.basis_points == 4096, reply.message
    robot.until_model(reply.model_id)
    [kept] = visible(robot.folder / "controller/models")
    assert kept.stat().st_size > 67e6 and kept.read_bytes() == Path(reply.model_path).read_bytes()
