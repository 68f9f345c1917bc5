"""What a geared arm has that its URDF does not say, by name or drawn at random.

Hardware("ur5")                           # a typical geared UR5
Hardware("panda", effects={"cable"})      # rigid gears and Coulomb friction, with a cable
draw(7)                                   # one arm of the population
"""

from collections.abc import Set
from dataclasses import dataclass

import gp_clf
import numpy as np

from testbed.plants import arms
from testbed.plants.arms import ROBOTS, Arm

ARMS = arms.ARMS | {
    "xarm7": Arm(ROBOTS / "xarm_description/urdf/xarm7.urdf", (0, -0.3, 0, 1.1, 0, 1.0, 0)),
    # It weighs 0.6 kg. Its URDF says 35 N·m, which is far more than its servos have.
    "so100": Arm(
        ROBOTS / "so_arm_description/urdf/so100.urdf",
        (0, 1.4, -1.3, -0.4, 0),
        ("gripper",),
        (0, -0.08, 0),
        max_effort=3,
    ),
}
HEAVIEST = {"panda": 2.0, "ur5": 3.0, "z1": 1.5, "xarm7": 2.0, "so100": 0.15}
"""The payload up to which each arm draws, in kg."""

EFFECTS = {
    "elastic": "a spring between each motor and its link",
    "backlash": "play in that spring, which it brings along",
    "soft": "MuJoCo's default dry friction, which creeps, in place of Coulomb's",
    "stribeck": "LuGre friction, with presliding and a higher breakaway, in place of Coulomb's",
    "load": "dry friction that grows with the torque in the gear",
    "ripple": "a torque that is periodic in the motor's angle",
    "cable": "a spring on each link",
    "filter": "velocities that are the encoders' differences through a low-pass",
}
GEARED = frozenset(EFFECTS) - {"soft"}


@dataclass(frozen=True)
class Hardware:
    """Every arm has dry and viscous friction, wrong gains, a latency and encoders. The size of an
    effect counts only if it is among `effects`. E is a joint's effort limit."""

    name: str
    seed: int = 0
    """Draws each joint's own values, which are the same whatever the effects."""
    effects: Set[str] = GEARED
    spread: float = 0.2
    """The share by which a joint's values may differ from those below."""
    gain_error: float = 0.05
    """The share by which a motor's gain may differ from 1."""
    payload: float = 1.0
    """In kg."""
    delay: float = 0.002
    """Seconds, to the nearest millisecond."""
    lag: float = 0.002
    """The current loop's time constant, in seconds."""
    rotor: float = 0.06
    """The inertia that the joint sees, in kg·m², over √E."""
    dry: float = 0.025
    """Over E."""
    viscous: float = 0.025
    """At 1 rad/s, over E."""
    stiffness: float = 160.0
    """The gear's, in E for each radian."""
    play: float = 1e-3
    """The whole width of the backlash, in rad."""
    breakaway: float = 1.5
    """The friction at rest, over that in motion."""
    load: float = 0.08
    """The further dry friction, over the torque in the gear."""
    ripple: float = 0.007
    """Its amplitude, over E."""
    cable: float = 0.04
    """Its stiffness, in E for each radian."""
    corner: float = 30.0
    """The velocity filter's, in Hz."""
    firmware: bool = False
    """Whether it adds the weight of the links and of the payload to each command."""

    def __post_init__(self) -> None:
        if self.name not in ARMS:
            raise ValueError(f"no arm is named {self.name}; there are {', '.join(ARMS)}")
        if unknown := self.effects - set(EFFECTS):
            raise ValueError(f"no effect is named {min(unknown)}; there are {', '.join(EFFECTS)}")
        if {"soft", "stribeck"} <= self.effects:
            raise ValueError("a joint has one friction law: soft or stribeck")

    @property
    def arm(self) -> Arm:
        return ARMS[self.name]

    def system(self, bandwidth: float = 20) -> gp_clf.System:
        """With no key but the one that says what the firmware does."""
        return self.arm.system(bandwidth, "gravity_compensated: true" * self.firmware)

    @property
    def is_elastic(self) -> bool:
        return bool(self.effects & {"elastic", "backlash"})


def draw(seed: int, name: str | None = None) -> Hardware:
    """The arms take turns, unless one is named. The three friction laws are equally likely, and
    half of the arms have each other effect. Backlash comes only with elastic gears."""
    rng = np.random.default_rng([seed, 10])
    name = name or list(ARMS)[seed % len(ARMS)]

    def between(low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(low * (high / low) ** rng.random())

    effects = {effect for effect in sorted(GEARED - {"stribeck"}) if rng.random() < 0.5}
    if "elastic" not in effects:
        effects.discard("backlash")
    effects.update([(), ("soft",), ("stribeck",)][rng.integers(3)])
    latency = between(0.002, 0.02)
    delay = round(latency - min(between(0.001, 0.004), latency / 2), 3)
    rotor = between(0.005, 0.3)
    return Hardware(
        name,
        seed,
        frozenset(effects),
        payload=rng.uniform(0, HEAVIEST[name]),
        delay=delay,
        lag=latency - delay,
        rotor=0.0 if rng.random() < 0.15 else rotor,
        dry=between(0.01, 0.08),
        viscous=between(0.01, 0.05),
        stiffness=between(100, 400),
        play=between(3e-4, 3e-3),
        breakaway=rng.uniform(1.1, 1.7),
        load=between(0.03, 0.15),
        ripple=between(0.003, 0.015),
        cable=between(0.01, 0.06),
        corner=between(20, 100),
    )
