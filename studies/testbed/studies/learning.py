"""What the learner makes of plants and logs that its terms do not describe."""

from dataclasses import replace

import gp_clf
import numpy as np

from testbed.figures import Figure, rms
from testbed.plants import Log, Plant, robots
from testbed.plants.robots import Robot, sweep


def score(robot: Robot, model: gp_clf.Model, test: Log) -> tuple[float, float]:
    """Against the plant's own acceleration: the RMS error, and the share within 2σ."""
    plant = robot.plant(0)
    assert isinstance(plant, Plant)
    mean, deviation = model.predict(test.truth, test.u)
    error = (mean - plant.rates(test.truth, test.u))[:, 1]
    return rms(error), float(np.mean(np.abs(error) <= 2 * deviation[:, 1]))


def cogging(seed: int) -> list[Figure]:
    draw = robots.Draw(seed + 10_000)
    size, teeth, phase = draw.near(1.0, 0.3), round(draw.near(18, 0.3)), draw.near(np.pi, 1)
    robot = robots.pendulum(seed).flawed(force=lambda _, x: size * np.sin(teeth * x[0] + phase))
    log, test = sweep(robot, 0), sweep(robot, 1)
    error, coverage = score(robot, log.train(robot.system()), test)
    without, _ = score(robot, log.train(robot.system(learning={"stationary": False})), test)
    terms = {"omega": [f"sin({teeth}*theta)", f"cos({teeth}*theta)"]}
    told, _ = score(
        robot, log.train(robot.system(learning={"stationary": False, "terms": terms})), test
    )
    return [
        Figure("error, rad/s²", error),
        Figure("error over that with no stationary part", error / without, at_most=0.5),
        Figure("share within 2σ", coverage, at_least=0.9),
        Figure("the same ratio with `terms` in its place", told / without, at_most=0.5),
    ]


def spoiled_logs(seed: int) -> list[Figure]:
    """Each error is over that of the model from the usual file and an undisturbed log."""
    robot = robots.pendulum(seed)
    system = robot.system()
    log, test = sweep(robot, 0), sweep(robot, 1)
    clean, coverage = score(robot, log.train(system), test)

    def figure(name: str, model: gp_clf.Model) -> Figure:
        return Figure(
            f"{name}: error over the usual", score(robot, model, test)[0] / clean, at_most=1.5
        )

    bare = {"theta": "omega", "omega": "9.81*sin(theta) + torque - 0.1*omega"}
    # Three pushes of 8 N·m, for 0.2 s each.
    pushed = robot.flawed(force=lambda t, _: 8.0 * (2 < t % 3 < 2.2))
    rng = np.random.default_rng(seed)
    glitches = (rng.random(log.x.shape) < 0.01) * rng.normal(0, [0.5, 3], log.x.shape)
    return [
        Figure("the usual error, rad/s²", clean),
        Figure("its share within 2σ", coverage),
        figure("bare numbers", log.train(robot.system(parameters={}, dynamics=bare))),
        figure("pushes", sweep(pushed, 0).train(system)),
        figure("1 % of glitches", replace(log, x=log.x + glitches).train(system)),
    ]


def gain(model: gp_clf.Model) -> float:
    """The pendulum's acceleration for a unit of torque."""
    mean, _ = model.predict([[0, 0], [0, 0]], [0, 1])
    return float(mean[1, 1] - mean[0, 1])


def noisy_feedback(seeds: range) -> list[Figure]:
    """Twenty times the noise. The feedback answers it with almost half the dither's torque."""
    errors = []
    for seed in seeds:
        robot = robots.pendulum(seed).flawed(noise=[0.01, 0.1])
        model = robot.collect().train(robot.system())
        errors.append(100 * (gain(model) * robot.truth["m"] * robot.truth["l"] ** 2 - 1))
    return [
        Figure("the gain's mean error, %", float(np.mean(errors)), at_most=3, at_least=-3),
        Figure("its RMS error, %", rms(errors)),
    ]


def honesty(seeds: range) -> list[Figure]:
    """The RMS over the seeds of each finding's error, in units of its deviation."""
    scores: dict[str, list[float]] = {}
    for seed in seeds:
        robot = robots.pendulum(seed)
        learned = robot.collect().train(robot.system()).learned
        truth = {
            "m": robot.truth["m"],
            "l": robot.truth["l"],
            "more viscous friction on omega": robot.truth["b"]
            - (learned["b"].value if "b" in learned else 0.1),
            "gain of torque": 1,
            "more dry friction on omega": float(np.sum(robot.flaws.dry_friction)),
            "constant push on omega": 0,
            # The motor takes a whole time step's part of its lag at that step's start.
            "delay and lag": 1e3 * (robot.flaws.delay + 0.001 / np.expm1(0.001 / robot.flaws.lag)),
        }
        for name, value in truth.items():
            found = learned[name]
            scores.setdefault(name, []).append((found.value - value) / found.deviation)
    return [Figure(f"RMS z of {name}", rms(z), at_most=2) for name, z in scores.items()]
