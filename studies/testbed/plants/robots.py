"""System files of format 2, each with a plant whose parameters and flaws vary with a seed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gp_clf
import numpy as np
import yaml
from numpy.typing import ArrayLike

from testbed import plants
from testbed.plants import Array, Flaws, Log, Plant, Rig, Vehicle

ROOT = Path(__file__).resolve().parents[3]


@dataclass(frozen=True)
class Robot:
    file: dict[str, Any]
    truth: dict[str, float]
    """The plant's values of the file's parameters."""
    body: str | Callable[[Array, Array], Array]
    """A MuJoCo model, or ẋ from x and u."""
    flaws: Flaws
    start: ArrayLike
    dither: ArrayLike
    seed: int

    def system(self, **sections: Any) -> gp_clf.System:
        text = yaml.safe_dump(self.file | sections, sort_keys=False)
        return gp_clf.System.parse(text, self.file["name"])

    def flawed(self, **flaws: Any) -> "Robot":
        return replace(self, flaws=replace(self.flaws, **flaws))

    def plant(self, run: int, start: ArrayLike | None = None) -> Rig:
        """Each `run` has its own noise."""
        start = self.start if start is None else start
        seed = 1000 * self.seed + run
        if isinstance(self.body, str):
            return Plant(self.body, start, self.flaws, seed)
        return Vehicle(self.body, len(self.file["inputs"]), start, self.flaws, seed)

    def collect(self, seconds: float = 10) -> Log:
        """The nominal controller, with dither."""
        system = self.system()
        controller = gp_clf.Controller(system)
        controller.set_dither(self.dither)
        controller.seed(self.seed)
        return plants.run(self.plant(0), controller, system.period, seconds)


class Draw:
    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)

    def near(self, value: float, share: float = 0.15) -> float:
        return value * self._rng.uniform(1 - share, 1 + share)

    def flaws(self, dry_friction: list[float], noise: list[float]) -> Flaws:
        """6 to 14 ms of delay, and 3 to 7 ms of lag."""
        friction = [self.near(value, 0.3) for value in dry_friction]
        return Flaws(friction, 0.002 * int(self._rng.integers(3, 8)), self.near(0.005, 0.4), noise)


def example(name: str) -> dict[str, Any]:
    """A file of config/ as format 2, whose controller has that format's defaults."""
    file: dict[str, Any] = yaml.safe_load((ROOT / f"config/{name}.yaml").read_text())
    del file["ros"], file["simulation"]
    return file | {"version": 2, "controller": {"rate_hz": file["controller"]["rate_hz"]}}


def mujoco_model(bodies: str, actuators: str, tendons: str = "") -> str:
    return f"""<mujoco>
      <option timestep="0.001" integrator="RK4"/>
      <worldbody>{bodies}</worldbody> <tendon>{tendons}</tendon> <actuator>{actuators}</actuator>
    </mujoco>"""


def point(mass: float, position: str = "0 0 0", inertia: float = 1e-9) -> str:
    return f'<inertial pos="{position}" mass="{mass}" diaginertia="{inertia} {inertia} {inertia}"/>'


def pendulum(seed: int) -> Robot:
    draw = Draw(seed)
    truth = {"m": draw.near(1.7), "l": draw.near(1, 0.1), "b": draw.near(0.2, 0.5)}
    body = plants.pendulum(truth["m"], truth["b"], length=truth["l"])
    file = example("pendulum") | {"clf": {"lqr": {"q": [2000, 20], "r": [1]}}}
    return Robot(file, truth, body, draw.flaws([0.3], [5e-4, 5e-3]), [0.5, 0], 5, seed)


def sweep(robot: Robot, index: int) -> Log:
    """10 s of the pendulum under `pid` with dither, to and fro over ±0.6 rad."""
    system = robot.system()
    controller = gp_clf.Controller.pid(system)
    controller.set_dither(robot.dither)
    controller.seed(1000 * robot.seed + index)
    speed = 1.3 + 0.4 * index

    def reference(t: float) -> tuple[Array, Array]:
        angle, velocity = 0.6 * np.cos(speed * t), -0.6 * speed * np.sin(speed * t)
        return np.array([angle, velocity]), np.array([velocity, -(speed**2) * angle])

    return plants.run(robot.plant(index), controller, system.period, 10, reference)


def cartpole(seed: int) -> Robot:
    draw = Draw(seed)
    truth = {
        "M": draw.near(1.4, 0.1),
        "m": draw.near(0.2),
        "l": draw.near(0.5),
        "k": draw.near(0.8, 0.1),
    }
    bodies = f"""<body><joint name="slider" type="slide" axis="1 0 0"/>{point(truth["M"])}
      <body><joint axis="0 1 0"/>{point(truth["m"], f"0 0 {truth['l']}")}</body></body>"""
    body = mujoco_model(bodies, f'<motor joint="slider" gear="{truth["k"]}"/>')
    flaws = draw.flaws([0.1, 0.001], [5e-4, 5e-4, 5e-3, 5e-3])
    return Robot(example("cartpole"), truth, body, flaws, [0.3, 0.15, 0, 0], 4, seed)


def arm(seed: int) -> Robot:
    draw = Draw(seed)
    truth = {"m1": draw.near(1), "m2": draw.near(1), "b": draw.near(0.15, 0.5)}
    joint = f'axis="0 -1 0" damping="{truth["b"]}"'
    bodies = f"""<body><joint name="shoulder" {joint}/>{point(truth["m1"], "0.5 0 0")}
      <body pos="0.5 0 0"><joint name="elbow" {joint}/>{point(truth["m2"], "0.5 0 0")}</body>
      </body>"""
    body = mujoco_model(bodies, '<motor joint="shoulder"/><motor joint="elbow"/>')
    flaws = draw.flaws([0.3, 0.15], [5e-4, 5e-4, 5e-3, 5e-3])
    # The file's gains put a pole at 100 rad/s. With the others' latency, even the true plant's law
    # would shake from limit to limit.
    flaws = replace(flaws, delay=0.001 * round(draw.near(3, 0.4)), lag=draw.near(0.002, 0.4))
    return Robot(example("arm"), truth, body, flaws, [0, 1, 0, 0], [6, 3], seed)


def quadrotor(seed: int) -> Robot:
    draw = Draw(seed)
    truth = {"m": draw.near(1.3, 0.1), "k": draw.near(0.85, 0.1), "inertia": draw.near(0.02)}
    bodies = f"""<body><joint type="slide" axis="0 1 0"/><joint type="slide" axis="0 0 1"/>
      <joint axis="1 0 0"/>{point(truth["m"], inertia=truth["inertia"])}
      <site name="left" pos="0 -0.2 0"/><site name="right" pos="0 0.2 0"/></body>"""
    rotors = f"""<motor site="left" gear="0 0 1 0 0 0"/>
      <motor site="right" gear="0 0 {truth["k"]} 0 0 0"/>"""
    flaws = draw.flaws([0.05, 0.05, 0.002], [1e-3] * 3 + [5e-3] * 3)
    start = [0.5, -0.5, 0.1, 0, 0, 0]
    return Robot(example("quadrotor"), truth, mujoco_model(bodies, rotors), flaws, start, 2, seed)


def bicycle(seed: int) -> Robot:
    """Its dry friction is the file's `friction`."""
    draw = Draw(seed)
    truth = {"friction": draw.near(1, 0.3), "b_v": draw.near(1.5), "b_gamma": draw.near(0.75)}

    def rate(x: Array, u: Array) -> Array:
        _, _, v, theta, gamma = x
        speeding = truth["b_v"] * u[0] - truth["friction"] * np.sign(v)
        steering = truth["b_gamma"] * u[1]
        return np.array([v * np.cos(theta), v * np.sin(theta), speeding, v * gamma, steering])

    flaws = draw.flaws([], [2e-3, 2e-3, 1e-2, 2e-3, 2e-3])
    return Robot(example("bicycle"), truth, rate, flaws, [0, 0.25, 2, 0.25, 0.25], [2, 1], seed)


def chain(seed: int, size: int = 12) -> Robot:
    """Masses in a row between two walls, with a spring in each gap and a motor on each mass."""
    draw = Draw(seed)
    each = range(size)
    nominal = {f"m{i}": 1.0 for i in each} | {f"k{i}": 20.0 for i in range(size + 1)} | {"b": 0.5}
    truth = {name: draw.near(1.2 * value, 0.3) for name, value in nominal.items()}
    q = [*(f"q{i}" for i in each), "0"]
    pull = [f"k{i}*({q[i - 1]} - {q[i]}) + k{i + 1}*({q[i + 1]} - {q[i]})" for i in each]
    states = q[:size] + [f"v{i}" for i in each]
    file = {
        "version": 2,
        "name": "chain",
        "states": states,
        "inputs": [{"name": f"u{i}", "min": -30, "max": 30} for i in each],
        "parameters": nominal,
        "dynamics": {f"q{i}": f"v{i}" for i in each}
        | {f"v{i}": f"({pull[i]} - b*v{i} + u{i})/m{i}" for i in each},
        "goal": dict.fromkeys(states, 0) | {f"q{i}": 0.1 * (i % 3) for i in each},
        "clf": {"lqr": {"q": [100] * size + [1] * size, "r": [0.1] * size}},
    }
    slider = f'type="slide" axis="1 0 0" damping="{truth["b"]}"'
    bodies = [f'<body><joint name="q{i}" {slider}/>{point(truth[f"m{i}"])}</body>' for i in each]

    def spring(i: int) -> str:
        ends = [f'<joint joint="q{j}" coef="{2 * (j - i) + 1}"/>' for j in (i - 1, i) if j in each]
        return f'<fixed stiffness="{truth[f"k{i}"]}" springlength="0">{"".join(ends)}</fixed>'

    motors = "".join(f'<motor joint="q{i}"/>' for i in each)
    body = mujoco_model("".join(bodies), motors, "".join(map(spring, range(size + 1))))
    flaws = draw.flaws([0.2] * size, [5e-4] * size + [5e-3] * size)
    start = [draw.near(0.2, 1) - 0.2 for _ in each] + [0] * size
    return Robot(file, truth, body, flaws, start, 5, seed)


def rover(seed: int) -> Robot:
    """It slips sideways, and its steering has an offset and a dead band."""
    draw = Draw(seed)
    truth = {"v": draw.near(0.6)}
    slip, gain, offset = draw.near(0.06, 0.3), draw.near(0.8), draw.near(0.05, 0.5)

    def rate(x: Array, u: Array) -> Array:
        turn = u[0] - np.clip(u[0], -0.01, 0.01)
        return np.array([truth["v"] * np.sin(x[1]) + slip * np.cos(x[1]), gain * turn + offset])

    file = {
        "version": 2,
        "name": "rover",
        "states": ["y", {"name": "heading", "angle": True}],
        "inputs": [{"name": "turn", "min": -2, "max": 2}],
        "parameters": {"v": 0.6},
        "dynamics": {"y": "v*sin(heading)", "heading": "turn"},
        "goal": {"y": 0, "heading": "auto"},
        "clf": {"lqr": {"q": [100, 10], "r": [1]}},
        "controller": {"rate_hz": 50},
    }
    return Robot(file, truth, rate, draw.flaws([], [1e-3, 2e-3]), [0.3, 0], 0.6, seed)
