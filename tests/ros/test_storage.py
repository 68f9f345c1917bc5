"""The trainer's requests and files: nothing is lost, and nothing is written twice."""

import os
import signal
import subprocess

import numpy as np
import pytest
from gp_clf.srv import Retrain
from launch_file import share
from learner import TRAINING, Learner, gp_clf, home, launch_stepped, read_samples, record, visible
from std_srvs.srv import Trigger

PENDULUM = share("config/pendulum.yaml")


def start(graph, **parameters):
    """A pendulum that has run for long enough to be retrained, and whose time stands still."""
    robot, system = Learner(graph, simulated=True), graph.patient(version=2)
    plant, programs = launch_stepped(graph, system, dither=5, **parameters)
    plant.run(3.1)
    return plant, robot, programs, system


def test_without_a_controller_or_samples_the_answer_says_so(graph):
    trainer = graph.node("trainer", timeout=2)
    robot = Learner(graph)
    assert "controller has not answered for 2 s" in robot.retrain().message
    assert os.getpriority(os.PRIO_PROCESS, trainer.process.pid) >= 10
    graph.node("controller")
    robot.page()

    def answered():
        # The trainer may take longer than its timeout to discover the controller.
        reply = robot.retrain()
        return "has not answered" not in reply.message and reply

    reply = graph.until(answered, "the trainer to find the controller")
    assert not reply.success and "no samples yet" in reply.message
    assert "only one of" in robot.retrain(recent=1.0, since_alarm=True).message
    assert not robot.bags() and not robot.models()
    assert trainer.stop() == 0


def test_named_bags_must_be_under_a_configured_folder_and_must_give_a_better_model(graph, tmp_path):
    allowed, outside = tmp_path / "allowed", record(PENDULUM, tmp_path / "allowed2/bag", 3)
    record(PENDULUM, allowed / "good", 3, controller="plant")
    record(PENDULUM, allowed / "short", 0.3)
    # Labels that flip with time alone. Shuffled neighbours would predict them; a stretch cannot be.
    rows = [f"{0.5 + i / 1000},0,{i % 7},{10 * (-1) ** (i // 20)}\n" for i in range(400)]
    (allowed / "drifting.csv").write_text("theta,omega,torque,z\n" + "".join(rows))
    (allowed / "link").symlink_to(outside)
    (allowed / "nested").mkdir()
    (allowed / "nested/inner").symlink_to(outside)
    (allowed / "junk.db3").write_bytes(b"junk")
    graph.node("controller")
    graph.node("trainer", read_folders=[str(allowed)], max_models=1)
    robot = Learner(graph)

    for name in (outside, "../allowed2/bag", "link", "nested", tmp_path / "absent"):
        reply = robot.retrain(bags=[str(name)])
        assert not reply.success and "not in a folder that the trainer may read" in reply.message
    assert "junk.db3" in robot.retrain(bags=["junk.db3"]).message
    assert "too few" in robot.retrain(bags=["short"]).message
    assert robot.running() == "" and not robot.models()

    reply = robot.learn(bags=["good"])
    offline = gp_clf("train", PENDULUM, allowed / "good", "--out", tmp_path / "model")
    assert (reply.model_id, reply.samples) == (offline["id"], offline["samples"])
    assert "running already" in robot.learn(bags=[str(allowed / "good")]).message

    refused = robot.retrain(bags=["drifting.csv"])
    assert not refused.success and "fails on held-out data" in refused.message
    assert f"{refused.rmse:.4f}" in refused.message or "cover" in refused.message
    assert robot.running() == reply.model_id and len(robot.models()) == 1

    # A certificate keeps the model's id, and the trainer must still see that one is lost.
    gp_clf("certify", PENDULUM, "--model", reply.model_path, "--out", tmp_path / "certified")
    assert robot.set_model((tmp_path / "certified").read_bytes()).success
    record(PENDULUM, allowed / "more", 3, seed=1)
    assert "had a certificate" in " ".join(robot.learn(bags=["good", "more"]).warnings)
    assert [model.name[:6] for model in robot.models()] == ["000002"]


def test_retrain_and_train_refuse_the_same_model_in_rehearsal(graph, tmp_path):
    # The nominal law has half the gain here, so it bears a delay that the right one can't.
    stiff = {"clf": {"lqr": {"q": [600, 1], "r": [1]}}, "controller": {"decay_rate": 8}}
    system = graph.system(simulation={"input_delay": 0.11}, **stiff)
    bag = record(system, tmp_path / "bags/late", 6)
    offline = gp_clf("train", system, bag, "--out", tmp_path / "model")
    assert not offline["accepted"] and "fails in rehearsal" in offline["warnings"][-1]

    graph.node("controller", system=system)
    graph.node("trainer", system=system, read_folders=[str(bag.parent)])
    robot = Learner(graph)
    reply = robot.retrain(bags=["late"])
    assert not reply.success and offline["warnings"][-1] in reply.message
    assert robot.running() == "" and not robot.models()


def test_no_sample_is_lost_or_stored_twice_through_restarts(graph):
    plant, robot, programs, system = start(graph)
    published = plant.samples
    robot.await_trainer()
    # The first call can't end while the controller is stopped.
    programs["controller"].pause()
    calls = [graph.call_async(Retrain, "retrain") for _ in range(2)]
    graph.until(lambda: any(call.done() for call in calls), "the refusal")
    programs["controller"].process.send_signal(signal.SIGCONT)
    graph.until(lambda: all(call.done() for call in calls), "both replies", TRAINING)
    [first] = [c.result() for c in calls if "another retrain is running" not in c.result().message]
    assert first.success and np.isnan(first.running_rmse), first.message

    # A second call adds the new samples only. Either model may win.
    plant.run(0.5)
    second = robot.retrain()
    assert second.success or "the new model fails" in second.message
    assert second.samples > first.samples and np.isfinite(second.running_rmse)
    before, running = robot.stored_times(), robot.running()
    assert len(set(before)) == len(before) == first.new_samples + second.new_samples

    # Ctrl-C saves what the trainer does not have.
    plant.run(0.3)
    assert programs["controller"].stop() == 0
    [saved] = visible(robot.folder / "controller/buffer")
    saved = [sample.time for sample in read_samples(saved)]
    assert len(saved) >= 20 and min(saved) > max(before)

    programs["trainer"].kill()
    real = graph.node("controller", system=system, enabled=False)
    assert robot.running() == "", "a robot does not start from a simulation's model"
    assert real.stop() == 0
    controller = graph.node("controller", system=system, enabled=False, simulated=True)
    graph.node("trainer", system=system, simulated=True)
    robot.await_trainer()
    assert robot.running() == running
    assert robot.retrain().new_samples == len(saved)
    assert robot.stored_times() == before + saved
    assert published and {sample.time for sample in published} <= set(before + saved)

    assert controller.stop() == 0
    assert not visible(robot.folder / "controller/buffer")


def test_the_buffer_and_the_bag_folder_are_bounded(graph):
    users = record(PENDULUM, home(name="pendulum-sim") / "bags/mine", 3)
    limits = {"trainer": {"max_bag_megabytes": 0.01}, "controller": {"buffer_size": 100}}
    plant, robot, *_ = start(graph, **limits)
    robot.retrain()
    [first] = set(robot.bags()) - {users}
    page = robot.page()
    assert page.first > 0 and page.end - page.first == len(page.samples) == 100

    plant.run(0.5)
    assert robot.retrain().new_samples > 0
    assert users.exists() and not first.exists() and len(robot.bags()) == 2


@pytest.fixture
def small_disk(tmp_path):
    """Returns a function that fills the disk under ROS_HOME/gp_clf, and returns the filler."""
    disk = tmp_path / "ros_home/gp_clf"
    disk.mkdir(parents=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "disk", disk], check=True)

    def fill(leaving):
        (disk / "filler").unlink(missing_ok=True)
        free = os.statvfs(disk)
        (disk / "filler").write_bytes(bytes(free.f_bavail * free.f_bsize - leaving))
        return disk / "filler"

    yield fill
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_fails_the_retrain_and_loses_nothing(small_disk, graph):
    plant, robot, programs, _ = start(graph)
    first = robot.learn()
    plant.run(2)
    files = {path: path.read_bytes() for path in robot.folder.rglob("*") if path.is_file()}
    end = robot.page().end

    for leaving in (0, 20_480):
        filler = small_disk(leaving)
        reply = robot.retrain()
        assert not reply.success and ("full" in reply.message or "space" in reply.message)
        assert {p: p.read_bytes() for p in robot.folder.rglob("*") if p.is_file()} == files
        page = robot.page()
        assert (robot.running(), page.first, page.end) == (first.model_id, 0, end)

    # Neither a rollback nor a swap needs the disk.
    assert graph.call(Trigger, "controller/rollback").success
    filler = small_disk(0)
    reply = robot.set_model(robot.models()[0].read_bytes())
    assert reply.success and "will not be after a restart" in reply.message

    filler.unlink()
    assert robot.retrain().new_samples == end - first.new_samples
    assert len(set(robot.stored_times())) == end
    assert programs["controller"].stop() == 0
