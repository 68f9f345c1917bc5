"""One model of a pendulum holds three goals and follows a sine, against what users would write."""

from collections.abc import Callable
from dataclasses import dataclass

import gp_clf
import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.signal import butter, filtfilt

from testbed.figures import Figure, rms
from testbed.plants import Array, Log, close_loop, robots, run

GOALS = (0.6, -0.4, 0.15)
SECONDS_EACH = 3.0
SINE_SECONDS = 8.0
# The sine's error is taken after this many seconds, when an integrator has settled.
SETTLING = 2.0
INTEGRAL_RATES = (10, 20, 35, 50, 70, 90, 120, 160)
# The angle, the velocity and the acceleration at a time.
Motion = Callable[[float], Array]


def sine(t: float) -> Array:
    """0.5 rad at 0.5 Hz, from rest."""
    cos, sin = 0.5 * np.cos(np.pi * t), 0.5 * np.sin(np.pi * t)
    return np.array([cos, -np.pi * sin, -(np.pi**2) * cos])


def sine_reference(t: float) -> tuple[Array, Array]:
    motion = sine(t)
    return motion[:2], motion[1:]


def regressors(angle: Array, velocity: Array, sliding: Array, acceleration: Array) -> Array:
    """Inertia, gravity, viscous and dry friction, and an offset."""
    return np.array([acceleration, np.sin(angle), velocity, np.tanh(sliding / 0.03), angle * 0 + 1])


@dataclass(frozen=True)
class ComputedTorque:
    weights: Array
    latency: float
    gains: Array
    """The acceleration that it asks for, for an error in the angle and in the velocity."""

    @staticmethod
    def fit(log: Log, gains: Array) -> "ComputedTorque":
        """Least squares with both sides filtered at 8 Hz, at the latency that fits best."""
        period = log.t[1] - log.t[0]
        lowpass = butter(4, 8, fs=1 / period)
        angle, velocity = (log.x[1:] + log.x[:-1]).T / 2
        columns = regressors(angle, velocity, velocity, np.diff(log.x[:, 1]) / period)
        matrix = filtfilt(*lowpass, columns).T[20:-20]
        fits = []
        for delay in np.arange(0, 0.04, 0.0005):
            torque = filtfilt(*lowpass, np.interp(log.t[:-1] - delay, log.t, log.u[:, 0]))[20:-20]
            weights, misfit, *_ = np.linalg.lstsq(matrix, torque, rcond=None)
            fits.append((misfit[0], weights, delay + period / 2))
        _, weights, latency = min(fits, key=lambda fit: fit[0])
        return ComputedTorque(weights, latency, gains)

    def law(self, motion: Motion) -> Callable[[float, Array], tuple[Array, str]]:
        """Looks ahead by the latency. Dry friction is fed forward at the reference's speed."""

        def command(t: float, x: Array) -> tuple[Array, str]:
            error = x - motion(t)[:2]
            ahead = motion(t + self.latency)
            angle, velocity = ahead[:2] + error
            row = regressors(angle, velocity, ahead[1], ahead[2] + self.gains @ error)
            return np.clip([self.weights @ row], -30, 30), "solved"

        return command


def nominal_gains(robot: robots.Robot) -> Array:
    """The second row of A − BK, for the file's regulator."""
    a, b = np.array([[0, 1], [9.81, -0.1]]), np.array([[0.0], [1]])
    weights = robot.file["clf"]["lqr"]
    p = solve_continuous_are(a, b, np.diag(weights["q"]), np.diag(weights["r"]))
    return np.array((a - b @ b.T @ p / weights["r"][0])[1])


def visit_goals(
    robot: robots.Robot, controller: gp_clf.Controller, period: float
) -> tuple[Log, Array]:
    """The run, and the controller's reference at each step."""
    references: list[Array] = []

    def law(t: float, x: Array) -> tuple[Array, str]:
        goal, steps = divmod(len(references), round(SECONDS_EACH / period))
        if steps == 0:
            controller.set_goal(theta=GOALS[goal])
        step = controller.step(t, x)
        references.append(controller.reference)
        return step.command, step.outcome

    log = close_loop(robot.plant(1, [0, 0]), law, period, SECONDS_EACH * len(GOALS))
    return log, np.array(references)


def compare(job: str, ours: Log, theirs: Log, wanted: Array, since: float) -> list[Figure]:
    errors = [rms((log.truth[:, 0] - wanted)[log.t >= since]) for log in (ours, theirs)]
    return [
        Figure(f"{job}: error, mrad", 1e3 * errors[0]),
        Figure(f"{job}: error of least squares, mrad", 1e3 * errors[1]),
        Figure(f"{job}: error over least squares'", errors[0] / errors[1], at_most=1.2),
        Figure(
            f"{job}: chatter over least squares'", ours.chatter() / theirs.chatter(), at_most=1.5
        ),
    ]


def pendulum(seed: int) -> list[Figure]:
    robot = robots.pendulum(seed)
    system = robot.system()
    period = system.period
    log = robots.sweep(robot, 0)
    model = log.train(system)
    rival = ComputedTorque.fit(log, nominal_gains(robot))

    # Least squares has no way of its own to a goal, and is given ours.
    ours, references = visit_goals(robot, gp_clf.Controller(system, model), period)
    table = [*references.T, np.gradient(references[:, 1], period)]
    law = rival.law(lambda t: np.array([np.interp(t, ours.t, column) for column in table]))
    theirs = close_loop(robot.plant(1, [0, 0]), law, period, SECONDS_EACH * len(GOALS))
    figures = compare("goals", ours, theirs, references[:, 0], 0)
    ends = ours.truth[:, 0].reshape(len(GOALS), -1)[:, -1]
    figures.append(
        Figure("goals: furthest end, mrad", 1e3 * np.abs(ends - GOALS).max(), at_most=10)
    )

    def follow(controller: gp_clf.Controller) -> Log:
        return run(robot.plant(2), controller, period, SINE_SECONDS, sine_reference)

    ours = follow(gp_clf.Controller(system, model))
    theirs = close_loop(robot.plant(2), rival.law(sine), period, SINE_SECONDS)
    wanted = np.array([sine(t)[0] for t in ours.t])
    pids = [follow(gp_clf.Controller.pid(system, rate)) for rate in INTEGRAL_RATES]
    error, *errors = (rms((log.truth[:, 0] - wanted)[log.t >= SETTLING]) for log in [ours, *pids])
    return [
        Figure("accepted", bool(model.accepted), at_least=1),
        *figures,
        *compare("sine", ours, theirs, wanted, SETTLING),
        Figure("sine: error of the best pid, mrad", 1e3 * min(errors)),
        Figure("sine: its integral_rate", INTEGRAL_RATES[np.argmin(errors)]),
        Figure("sine: the best pid's error over ours", min(errors) / error, at_least=3),
    ]
