"""Where a model is too unsure to act, the nominal controller does."""

import json

import gp_clf
import numpy as np
import pytest
from stored_examples import ROOT, command_line

from testbed.plants import robots
from testbed.plants.poor import PoorPlant

CASES = ROOT.parent / "shared/cases"
# A noisy pendulum with full dither, which trains well.
PLANT = PoorPlant(3)


@pytest.fixture(scope="module", params=[1, 2])
def trained(request):
    """A format, and a good model of it. A large β makes it as unsure as one likes."""
    return request.param, PLANT.record(request.param).train(PLANT.system(request.param))


def first_step(controller, state):
    controller.reset()
    return controller.step(0, state)


def states_around(goal, count=200):
    return goal + np.random.default_rng(0).uniform(-1, 1, (count, len(goal)))


def test_the_papers_program_lets_go_and_the_guard_holds(trained):
    version, model = trained
    paper = gp_clf.Controller(PLANT.system(version, beta=1e4, guard="none"), model)
    fallen = PLANT.run(paper, [paper.goal[0] + 0.4, 0], 3)
    assert set(fallen.outcomes) <= {"solved", "fallback"}
    assert np.abs(fallen.truth[:, 0] - paper.goal[0])[-50:].min() > 2 * 0.4

    guarded = gp_clf.Controller(PLANT.system(version, beta=1e4), model)
    assert PLANT.trial(guarded) == pytest.approx(
        PLANT.trial(gp_clf.Controller(PLANT.system(version)))
    )


def test_an_unsure_models_command_is_the_nominal_one_and_says_so(trained):
    version, model = trained
    system = PLANT.system(version, beta=1e4)
    unsure, nominal = gp_clf.Controller(system, model), gp_clf.Controller(system)
    for state in states_around(nominal.goal):
        step = first_step(unsure, state)
        assert (step.outcome, step.is_fault) == ("guarded", False)
        assert step.command == pytest.approx(first_step(nominal, state).command, abs=1e-9)


def test_so_it_is_with_two_inputs():
    robot = robots.quadrotor(0)
    model = robot.collect().train(robot.system())
    system = robot.system(controller={"beta": 1e6})
    unsure, nominal = gp_clf.Controller(system, model), gp_clf.Controller(system)
    for state in states_around(nominal.goal, 50):
        step = first_step(unsure, state)
        assert step.outcome == "guarded"
        assert step.command == pytest.approx(first_step(nominal, state).command, abs=1e-9)


def test_a_sure_model_is_left_alone(trained):
    version, model = trained
    guarded, paper = (
        gp_clf.Controller(PLANT.system(version, guard=guard), model) for guard in ("auto", "none")
    )
    for state in PLANT.record(version).x:
        step = first_step(guarded, state)
        assert step.outcome == "solved"
        assert step.command == first_step(paper, state).command


def test_the_command_does_not_jump_as_the_guard_comes_in(trained):
    """Bisects towards the steepest change on a line of states. At a jump, the change would stay."""
    version, model = trained
    rng, crossings = np.random.default_rng(1), 0
    for beta in np.geomspace(10, 300, 200):
        controller = gp_clf.Controller(PLANT.system(version, beta=beta), model)
        ends = list(controller.goal + rng.uniform(-1, 1, (2, 2)))
        outcomes = [first_step(controller, end).outcome for end in ends]
        crossings += outcomes[0] != outcomes[1]
        for _ in range(40):
            points = [ends[0], (ends[0] + ends[1]) / 2, ends[1]]
            changes = np.abs(np.diff([first_step(controller, x).command[0] for x in points]))
            ends = points[:2] if changes[0] > changes[1] else points[1:]
        assert changes.max() < 1e-3, (beta, ends)
    assert crossings >= 3


def test_an_unknown_guard_is_refused():
    with pytest.raises(gp_clf.InputError, match=r"guard.*`off`.*auto.*none"):
        PLANT.system(1, guard="off")


@pytest.mark.skipif(not CASES.is_dir(), reason=f"{CASES} is absent")
@pytest.mark.parametrize(("case", "start"), [("lets-go", "-0.3,0"), ("runs-away", "0,0")])
def test_the_logs_that_dropped_their_plants_no_longer_do(tmp_path, case, start):
    system, model = CASES / case / "system.yaml", tmp_path / "model"
    trained = command_line("train", system, *(CASES / case).glob("*.csv"), "--out", model)
    assert trained.returncode == 0, trained.stderr

    def cost(*arguments):
        ran = command_line("simulate", system, f"--from={start}", "--json", *arguments)
        return json.loads(ran.stdout)["cost"]

    assert cost("--model", model) < 1.1 * cost()
