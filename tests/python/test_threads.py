"""Long calls let other threads run."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import gp_clf
import pytest
from stored_examples import PENDULUM, STORED, dithered, stored

SYSTEM, MODEL = stored()


@pytest.fixture
def no_preemption():
    """Python then passes the GIL on only where its holder releases it."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    yield
    sys.setswitchinterval(interval)


def lets_a_thread_run(call):
    """Whether a thread that waits for the GIL gets it during one of many calls."""
    gate = threading.Lock()
    gate.acquire()
    ran = []
    thread = threading.Thread(target=lambda: ran.append(gate.acquire()))
    thread.start()
    gate.release()
    found = any(call() and ran for _ in range(20_000))
    thread.join()
    return found


@pytest.mark.usefixtures("no_preemption")
@pytest.mark.parametrize("name", ["train", "system", "model", "save", "set_model"])
def test_another_thread_runs_meanwhile(name, tmp_path):
    # As lists, since NumPy itself releases the GIL while it copies a large array.
    log = {key: array.tolist() for key, array in dithered(1).items()}
    controller = gp_clf.Controller(SYSTEM)
    calls = {
        "train": lambda: gp_clf.train(SYSTEM, **log),
        "system": lambda: gp_clf.System.load(PENDULUM),
        "model": lambda: gp_clf.Model.load(STORED / "arm.model"),
        "save": lambda: MODEL.save(tmp_path / "model") is None,
        "set_model": lambda: controller.set_model(MODEL) is None,
    }
    assert lets_a_thread_run(calls[name])


@pytest.mark.usefixtures("no_preemption")
def test_a_step_keeps_the_gil():
    """Getting it back could take milliseconds. This also shows that the test above can fail."""
    controller = gp_clf.Controller(SYSTEM, MODEL)
    controller.step(0, [0.5, 0])
    assert not lets_a_thread_run(lambda: controller.step(0, [0.5, 0]))


def test_a_loop_keeps_stepping_while_another_thread_trains_and_swaps():
    log = dithered()
    controller = gp_clf.Controller(SYSTEM)
    model = gp_clf.train(SYSTEM, **log)
    known = [gp_clf.Controller(SYSTEM, m).step(0, [0.5, 0]).command[0] for m in (None, model)]

    def learn():
        for _ in range(5):
            controller.set_model(None)
            controller.set_model(gp_clf.train(SYSTEM, **log))

    seen = {controller.step(0, [0.5, 0]).command[0]}
    with ThreadPoolExecutor() as pool:
        learning = pool.submit(learn)
        while not learning.done():
            seen.add(controller.step(0, [0.5, 0]).command[0])
        learning.result()
    seen.add(controller.step(0, [0.5, 0]).command[0])
    assert seen == set(known)


def train_pendulum(log):
    return gp_clf.train(SYSTEM, **log)


def test_a_forked_worker_trains_after_its_parent_has():
    log = dithered()
    model = train_pendulum(log)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        # The limit turns a deadlock into a failure.
        assert pool.apply_async(train_pendulum, [log]).get(timeout=120).id == model.id
