"""Arms of `example-robot-data` in MuJoCo, with the flaws of real ones."""

import json
import xml.etree.ElementTree as ET
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

import gp_clf
import mujoco
import numpy as np
import pinocchio

from testbed.plants import Array, Flaws, Plant

ROBOTS = Path(
    str(distribution("example-robot-data").locate_file("cmeel.prefix/share/example-robot-data"))
).joinpath("robots")
PERIOD = 0.002
PAYLOAD = 2.0
NOISE = (0.0, 0.003)
"""The standard deviations of each position's reading and of each velocity's."""
COUNT = 2 * np.pi / 2**17
"""One count of an encoder."""


@dataclass(frozen=True)
class Arm:
    urdf: Path
    pose: tuple[float, ...]
    """The middle of its motions."""
    locked: tuple[str, ...] = ()
    tool: tuple[float, float, float] = (0, 0, 0.12)
    """Where the payload is, in the last joint's frame."""
    max_effort: float | None = None
    """Of every joint, where the URDF's is not the motors'."""

    def file(self, bandwidth: float = 20, robot: str = "", stops: bool = True) -> str:
        """`robot` holds further keys of that section."""
        goal = {f"{name}_position": q for name, q in zip(self.joints(), self.pose, strict=True)}
        locked = dict.fromkeys(self.locked, 0)
        stop = "" if stops else "stop_force: none, "
        if self.max_effort:
            robot = f"max_effort: {self.max_effort}, {robot}"
        return (
            f"version: 2\nname: arm\nrobot: {{urdf: {json.dumps(str(self.urdf))}, "
            f"locked: {json.dumps(locked)}, {robot}}}\ngoal: {json.dumps(goal)}\n"
            f"clf: {{bandwidth: {bandwidth}}}\ncontroller: {{{stop}rate_hz: {1 / PERIOD}}}\n"
        )

    def system(self, bandwidth: float = 20, robot: str = "") -> gp_clf.System:
        return gp_clf.System.parse(self.file(bandwidth, robot))

    def bare(self) -> str:
        """The URDF without its meshes, and with its locked joints fixed."""
        root = ET.parse(self.urdf).getroot()
        for part in root:
            if part.get("name") in self.locked and part.tag == "joint":
                part.set("type", "fixed")
            for child in list(part):
                if child.tag in ("visual", "collision", "mimic", "dynamics"):
                    part.remove(child)
        return ET.tostring(root, encoding="unicode")

    def pinocchio(self) -> pinocchio.Model:
        return pinocchio.buildModelFromXML(self.bare())

    def joints(self) -> list[str]:
        return list(self.pinocchio().names)[1:]

    def efforts(self) -> Array:
        limits: Array = self.pinocchio().effortLimit.copy()
        return np.full_like(limits, self.max_effort) if self.max_effort else limits


ARMS = {
    "panda": Arm(
        ROBOTS / "panda_description/urdf/panda.urdf",
        (0, -0.785, 0, -2.0, 0, 1.571, 0.785),
        ("panda_finger_joint1", "panda_finger_joint2"),
    ),
    "ur5": Arm(
        ROBOTS / "ur_description/urdf/ur5_robot.urdf",
        (0, -1.3, 1.3, -1.2, -1.3, 0),
        tool=(0, 0.12, 0),
    ),
    "z1": Arm(
        ROBOTS / "z1_description/urdf/z1.urdf",
        (0, 1.3, -1.3, 0, 0, 0),
        ("jointGripper",),
        (0.12, 0, 0),
    ),
}


class ArmPlant(Plant):
    """It has a payload, rotors, friction, wrong gains, a delay, a lag and noisy encoders, none of
    which its URDF knows. `seed` draws the drives, and `run` the noise. `force` is a further load on
    the joints, from the time and the state. It starts held up."""

    def __init__(
        self,
        arm: Arm,
        seed: int,
        start: Array,
        run: int = 0,
        payload: float = PAYLOAD,
        noise: tuple[float, float] = NOISE,
        force: Callable[[float, Array], Array] | None = None,
    ) -> None:
        spec = mujoco.MjSpec.from_string(arm.bare())
        spec.option.timestep = 0.0005
        last = spec.joints[-1].parent.add_body(pos=arm.tool, mass=payload, explicitinertial=True)
        last.ipos, last.inertia = [0, 0, 0], [1e-3 * payload] * 3
        for joint in spec.joints:
            spec.add_actuator(target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        spec.compile()
        self.efforts = arm.efforts()
        efforts, n = self.efforts, len(self.efforts)
        rng = np.random.default_rng([seed, 0])
        rotor, dry, viscous = rng.uniform(0.7, 1.3, (3, n))
        self.dry: Array = dry * (0.2 + 0.013 * efforts)
        flaws = Flaws(self.dry, delay=2 * PERIOD, lag=0.003, noise=np.repeat(noise, n), force=force)
        super().__init__(spec.to_xml(), start, flaws, 1000 * seed + run)
        self.gains: Array = rng.uniform(0.92, 1.08, n)
        self.model.actuator_gear[:, 0] = self.gains
        self.model.jnt_actfrclimited[:] = False
        self.model.dof_armature[:] = rotor * (0.05 + 0.25 * efforts / efforts.max())
        self.model.dof_damping[:] = viscous * (0.2 + 0.01 * efforts)
        mujoco.mj_setConst(self.model, mujoco.MjData(self.model))
        mujoco.mj_forward(self.model, self.data)
        self._preload(self.data.qfrc_bias / self.gains)

    def measure(self) -> Array:
        state = super().measure()
        n = len(self.efforts)
        state[:n] = np.round(state[:n] / COUNT) * COUNT
        return state

    def inertias(self) -> Array:
        """The diagonal of the true mass matrix, where it is now."""
        n = len(self.efforts)
        products = np.zeros((n, n))
        for unit, product in zip(np.eye(n), products, strict=True):
            mujoco.mj_mulM(self.model, self.data, product, unit)
        return np.diag(products).copy()


class Sines:
    """Three sines in each joint, which fade in from rest at a pose during the first second. A
    joint that would pass the share `speed` of its velocity limit swings less far."""

    def __init__(
        self,
        arm: Arm,
        rng: np.random.Generator,
        amplitude: float,
        band: tuple[float, float],
        speed: float = 0.9,
    ) -> None:
        n = len(arm.pose)
        speeds = 2 * np.pi * rng.uniform(*band, (3, n))
        phases = rng.uniform(0, 2 * np.pi, (3, n))
        t = np.arange(0, 21, PERIOD)
        x = np.minimum(t, 1)[:, None]
        fade = x**3 * (10 - 15 * x + 6 * x**2)
        swing = fade * amplitude / 3 * np.sin(t[:, None, None] * speeds + phases).sum(axis=1)
        fastest = np.abs(np.gradient(swing, PERIOD, axis=0)).max(axis=0)
        q = arm.pose + swing * np.minimum(1, speed * arm.pinocchio().velocityLimit / fastest)
        v = np.gradient(q, PERIOD, axis=0)
        self._states = np.hstack([q, v])
        self._rates = np.hstack([v, np.gradient(v, PERIOD, axis=0)])

    def __call__(self, t: float) -> tuple[Array, Array]:
        """The state and its rate, at the nearest step."""
        index = round(t / PERIOD)
        return self._states[index], self._rates[index]
