"""An arm from its URDF and a few seconds of data, against what its users would run."""

from dataclasses import dataclass

import gp_clf
import numpy as np

from testbed import baselines, plants
from testbed.figures import Figure, rms
from testbed.plants import Array, Log
from testbed.plants.arms import ARMS, NOISE, PAYLOAD, PERIOD, Arm, ArmPlant, Sines

SECONDS = 6.0
SETTLING = 1.0
"""The seconds that are left out of each figure, so that an integrator can take up the payload."""
INTEGRALS = {"pid": {20: 0.5, 60: 0.15}, "torque": {20: 0.5, 60: 0.5}}
"""Each baseline's integral gain over w³: of 0.15, 0.5 and (at 20) 1, the best on most arms
at seed 0."""
FITTED_INTEGRALS = (0.5, 1.0)
"""Least squares is best at the second, unless that makes it unstable, so it gets both."""


@dataclass(frozen=True)
class Result:
    error: float
    """The RMS over the joints, in mrad."""
    chatter: float
    """The mean change of a command in one step, in % of its limit."""


class Trial:
    """One arm with one draw of its flaws, and a path that its data have not seen."""

    def __init__(self, arm: Arm, seed: int, noise: tuple[float, float] = NOISE) -> None:
        self.arm, self.seed, self.noise = arm, seed, noise
        self.path = Sines(arm, np.random.default_rng([seed, 1]), 0.8, (0.2, 0.7))
        self.start = np.concatenate([arm.pose, np.zeros(len(arm.pose))])
        plant = self.plant()
        self.limits = plant.efforts
        self.pid = baselines.joint_pid(arm, plant.inertias())

    def plant(self, run: int = 0) -> ArmPlant:
        return ArmPlant(self.arm, self.seed, self.start, run, noise=self.noise)

    def record(self) -> Log:
        """20 s under a soft PID, with a dither of 5 % that is held for 0.1 s."""
        rng = np.random.default_rng([self.seed, 2])
        soft = baselines.servo(
            self.pid, Sines(self.arm, rng, 0.6, (0.1, 0.5)), self.limits, 12, 0.15
        )
        dither = 0.05 * self.limits * rng.uniform(-1, 1, (201, len(self.limits)))

        def law(t: float, x: Array) -> tuple[Array, str]:
            command = soft(t, x)[0] + dither[round(t / PERIOD) // 50]
            return np.clip(command, -self.limits, self.limits), "solved"

        return plants.close_loop(self.plant(1), law, PERIOD, 20)

    def judge(self, log: Log) -> Result:
        first, n = round(SETTLING / PERIOD), len(self.limits)
        errors = log.truth[first:, :n] - [self.path(t)[0][:n] for t in log.t[first:]]
        chatter = np.abs(np.diff(log.u[first:], axis=0) / self.limits).mean()
        is_sound = set(log.outcomes) == {"solved"}
        return Result(1e3 * rms(errors) if is_sound else np.inf, 100 * float(chatter))

    def baseline(
        self, inverse: baselines.Inverse, w: float, integral: float, ahead: float = 0
    ) -> Result:
        law = baselines.servo(inverse, self.path, self.limits, w, integral, ahead)
        return self.judge(plants.close_loop(self.plant(), law, PERIOD, SECONDS))

    def learned(self, model: gp_clf.Model | None, w: float) -> Result:
        controller = gp_clf.Controller(self.arm.system(w), model)
        return self.judge(plants.run(self.plant(), controller, PERIOD, SECONDS, self.path))


def tracking(name: str, seed: int) -> list[Figure]:
    trial = Trial(ARMS[name], seed)
    log, system = trial.record(), trial.arm.system()
    model = log.train(system)
    short = slice(round(2 / PERIOD))
    early = gp_clf.train(system, t=log.t[short], x=log.x[short], u=log.u[short])
    dry = np.array(
        [model.learned[f"dry friction of {joint}"].value for joint in trial.arm.joints()]
    )
    figures = [
        Figure("is accepted", float(bool(model.accepted)), at_least=1),
        Figure("payload / the truth", model.learned["payload"].value / PAYLOAD, 1.25, 0.75),
        Figure(
            "dry friction / the truth, worst joint's miss",
            np.abs(dry / trial.plant().dry - 1).max(),
        ),
    ]
    for w, most_error, most_chatter in [(20, 0.2, 1.6), (60, 0.4, 2.5)]:
        pid = trial.baseline(trial.pid, w, INTEGRALS["pid"][w])
        torque = trial.baseline(baselines.computed_torque(trial.arm), w, INTEGRALS["torque"][w])
        better = min(pid, torque, key=lambda result: result.error)
        ours = trial.learned(model, w)
        figures += [
            Figure(f"at {w}: PID with gravity, mrad", pid.error),
            Figure(f"at {w}: computed torque, mrad", torque.error),
            Figure(f"at {w}: learned, mrad", ours.error),
            Figure(f"at {w}: error / the better one's", ours.error / better.error, most_error),
            Figure(
                f"at {w}: chatter / the better one's", ours.chatter / better.chatter, most_chatter
            ),
            Figure(f"at {w}: chatter / computed torque's", ours.chatter / torque.chatter),
        ]
        if w == 20:
            inverse, delay = baselines.least_squares(trial.arm, log, trial.path)
            tried = [trial.baseline(inverse, w, gain, delay) for gain in FITTED_INTEGRALS]
            fitted = min(tried, key=lambda result: result.error)
            soon = trial.learned(early, w)
            figures += [
                Figure("at 20: least squares, mrad", fitted.error),
                Figure("at 20: error / least squares'", ours.error / fitted.error, 1.1),
                Figure("at 20: learned from 2 s, mrad", soon.error),
                Figure("at 20: that / computed torque's", soon.error / torque.error, 0.5),
            ]
    return figures


def first_minute(name: str, seed: int) -> list[Figure]:
    """With no other controller: it holds, is excited, is trained, and follows the path."""
    trial = Trial(ARMS[name], seed)
    system, plant, n = trial.arm.system(), trial.plant(1), len(trial.limits)
    controller = gp_clf.Controller(system)
    controller.set_holding()
    controller.seed(seed)
    sag = np.abs(plants.run(plant, controller, PERIOD, 2).truth - trial.start)[:, :n].max(axis=1)
    excitation = system.excitation(controller.goal)
    controller.set_dither(excitation.dither)
    log = plants.run(plant, controller, PERIOD, excitation.duration, lambda t: excitation.at(t - 2))
    model = log.train(system)
    return [
        Figure("holding: the furthest joint's sag, mrad", 1e3 * sag.max()),
        Figure("holding: that after 2 s, mrad", 1e3 * sag[-1]),
        Figure(
            "excite: the furthest joint, rad", np.abs(log.truth - trial.start)[:, :n].max(), 0.5
        ),
        Figure(
            "is accepted, with no warning",
            float(bool(model.accepted and not model.warnings)),
            at_least=1,
        ),
        Figure("at 20: learned, mrad", trial.learned(model, 20).error),
    ]
