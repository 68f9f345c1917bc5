"""The learned law against the same law on the true plant, and goals that are `auto`."""

from collections.abc import Callable
from dataclasses import replace

import gp_clf
import numpy as np

from testbed.figures import Figure
from testbed.plants import robots, run
from testbed.plants.robots import Robot

SECONDS = 6.0


def regulate(robot: Robot, controller: gp_clf.Controller) -> tuple[float, float]:
    """∫V dt along the true states, and the chatter."""
    system = robot.system()
    log = run(robot.plant(1), controller, system.period, SECONDS)
    judge = gp_clf.Controller(system)
    return system.period * sum(judge.step(0, x).v for x in log.truth), log.chatter()


def on_the_true_plant(robot: Robot) -> tuple[float, float]:
    """It knows the parameters and the latency. The law feeds dry friction forward at the
    reference's velocity, which is zero here, so it has no use for that."""
    learning = {"input_delay": robot.flaws.delay + robot.flaws.lag}
    system = robot.system(simulation={"plant": robot.truth}, learning=learning)
    return regulate(robot, gp_clf.Controller.plant(system))


def learned(robot: Robot, best: tuple[float, float], seconds: float) -> list[Figure]:
    system = robot.system()
    model = robot.collect(seconds).train(system)
    cost, chatter = regulate(robot, gp_clf.Controller(system, model))
    return [
        Figure(f"{seconds} s: cost over the true plant's", cost / best[0], at_most=1.1),
        Figure(f"{seconds} s: chatter over the true plant's", chatter / best[1], at_most=2),
        Figure(f"{seconds} s: accepted", bool(model.accepted), at_least=1),
    ]


def against_the_truth(make: Callable[[int], Robot], seed: int) -> list[Figure]:
    robot = make(seed)
    best = on_the_true_plant(robot)
    # If the nominal law did better, the true plant's would be unstable, and no measure of anything.
    nominal, _ = regulate(robot, gp_clf.Controller(robot.system()))
    return [
        *learned(robot, best, 10),
        Figure("the nominal law's cost over it", nominal / best[0], at_least=1),
    ]


def more_data(seed: int) -> list[Figure]:
    """The chain. No worse is to within 1 %, a tenth of the target's margin."""
    robot = robots.chain(seed)
    best = on_the_true_plant(robot)
    short, long = (learned(robot, best, seconds) for seconds in (10, 100))
    return [
        *long,
        Figure("cost after 100 s over 10 s", long[0].value / short[0].value, at_most=1.01),
    ]


def ends_on_goal(robot: Robot, positions: list[int], at_most: float) -> list[Figure]:
    """The mean distance in the last of 8 seconds."""
    system = robot.system()
    model = robot.collect().train(system)

    def miss(controller: gp_clf.Controller) -> float:
        log = run(robot.plant(1), controller, system.period, 8)
        return 1e3 * float(np.linalg.norm(log.truth[log.t > 7][:, positions], axis=1).mean())

    controller = gp_clf.Controller(system, model)
    return [
        Figure(
            "accepted, with no word against the goal",
            bool(model.accepted) and not controller.goal_warning,
            at_least=1,
        ),
        Figure("off the goal, mm", miss(controller), at_most=at_most),
        Figure("nominal, mm", miss(gp_clf.Controller(system))),
        Figure("pid, mm", miss(gp_clf.Controller.pid(system))),
    ]


def side_slip(seed: int) -> list[Figure]:
    return ends_on_goal(robots.rover(seed), [0], 3)


def wind(seed: int) -> list[Figure]:
    """In free flight, so with no dry friction to stop it short. The drag is of 4 m/s of wind."""
    robot = robots.quadrotor(seed)
    robot = robot.flawed(dry_friction=0, force=lambda _, x: [0.3 * (4 - x[3]), -0.3 * x[4], 0])
    file = robot.file | {"goal": robot.file["goal"] | {"phi": "auto"}}
    return ends_on_goal(replace(robot, file=file), [0, 1], 10)
