"""An arm in MuJoCo whose drives have what gp-clf's terms do not describe."""

from collections.abc import Callable

import mujoco
import numpy as np
import pinocchio
from numpy.typing import ArrayLike

from testbed.plants.hardware import Hardware
from testbed.plants.lugre import LuGre
from testbed.plants.rig import Array, Flaws, Rig

Touch = Callable[[float, Array, Array], ArrayLike]
"""Gives the force on the tool for a time and the tool's position and velocity, in world axes."""

TIMESTEP = 0.001
"""That of the drives and sensors. MuJoCo takes two steps in each."""
COUNT = 2 * np.pi / 2**19
"""One count of an encoder."""
VELOCITY_NOISE = 0.002
"""In rad/s, where the velocity is not filtered."""
RIPPLES = 200
"""The ripple's periods in a turn of the joint: two in a turn of the motor, at 100:1."""
FASTEST = 800.0
"""In rad/s. Each side of an elastic gear has enough inertia to swing no faster on its spring."""
GEAR_DAMPING = 1e-3
"""Over the gear's stiffness, in seconds. It also acts within the play."""


class GearedArm(Rig):
    """The state is the motors', which is where the encoders are, and `links` is the other side's.
    It starts at rest and held up, with its motors at `pose`. Each `run` has its own noise."""

    def __init__(self, hardware: Hardware, run: int = 0, pose: ArrayLike | None = None) -> None:
        self.hardware = hardware
        self.touch: Touch | None = None
        self.efforts = efforts = hardware.arm.efforts()
        n, has = len(efforts), hardware.effects.__contains__
        noise = np.repeat([0, 0 if has("filter") else VELOCITY_NOISE], n)
        flaws = Flaws(delay=hardware.delay, lag=hardware.lag, noise=noise)
        super().__init__(n, TIMESTEP, flaws, 1000 * hardware.seed + run)

        rng = np.random.default_rng([hardware.seed, 11])
        own = 1 + hardware.spread * rng.uniform(-1, 1, (7, n))
        self.rotors: Array = own[0] * hardware.rotor * np.sqrt(efforts)
        self.dry: Array = own[1] * hardware.dry * efforts
        self.viscous: Array = own[2] * hardware.viscous * efforts
        self.stiffness: Array = own[3] * hardware.stiffness * efforts
        self.load: Array = own[4] * hardware.load * has("load")
        self.ripple: Array = own[5] * hardware.ripple * efforts * has("ripple")
        self.cable: Array = own[6] * hardware.cable * efforts * has("cable")
        self.slack_pose: Array = hardware.arm.pose + rng.uniform(-0.5, 0.5, n)
        self.phases: Array = rng.uniform(0, 2 * np.pi, n)
        self.gains: Array = 1 + hardware.gain_error * rng.uniform(-1, 1, n)
        self.play = hardware.play * has("backlash")
        if hardware.is_elastic:
            self.rotors = np.maximum(self.rotors, self.stiffness / FASTEST**2)

        self._links = slice(n)
        self._drives = slice(n, 2 * n) if hardware.is_elastic else self._links
        self.model = self._build()
        self.data = data = mujoco.MjData(self.model)
        self._tool = self.model.body("payload").id
        # Views, since each look into MuJoCo's structures costs as much as a line of arithmetic.
        self._angles, self._speeds = data.qpos[self._drives], data.qvel[self._drives]
        self._applied = data.qfrc_applied[self._drives]
        self._carried = (data.qfrc_spring if hardware.is_elastic else data.qfrc_bias)[self._drives]
        self._coulomb = self.model.dof_frictionloss[self._drives]

        data.qpos[:] = np.resize(hardware.arm.pose if pose is None else pose, self.model.nq)
        self._lugre = self._bristles() if has("stribeck") else None
        self.carry(hardware.payload)
        self._preload(self._wind_up() / self.gains)
        self._known = hardware.arm.pinocchio()
        tool = np.array(hardware.arm.tool, float)
        self._known.inertias[n] += pinocchio.Inertia(hardware.payload, tool, np.zeros((3, 3)))
        self._known_data = self._known.createData()
        self._reading, self._filtered = self._encoders(), np.zeros(n)
        self._smoothing = -np.expm1(-2 * np.pi * hardware.corner * TIMESTEP)

    def _build(self) -> mujoco.MjModel:
        """An elastic gear is a tendon from the link's joint to a rotor that spins on the ground."""
        hardware = self.hardware
        spec = mujoco.MjSpec.from_string(hardware.arm.bare())
        spec.compiler.fusestatic, spec.compiler.balanceinertia = False, True
        spec.option.timestep = TIMESTEP / 2
        spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_AUTORESET
        joints = list(spec.joints)
        point = {"mass": 1, "ipos": [0, 0, 0], "inertia": [1e-9] * 3, "explicitinertial": True}
        joints[-1].parent.add_body(name="payload", pos=hardware.arm.tool, **point)
        for joint in joints if hardware.is_elastic else []:
            motor = spec.worldbody.add_body(**point).add_joint(name=f"motor of {joint.name}")
            gear = spec.add_tendon()
            gear.wrap_joint(motor.name, 1)
            gear.wrap_joint(joint.name, -1)
        model = spec.compile()
        model.jnt_actfrclimited[:] = False
        model.jnt_stiffness[self._links] = self.cable
        model.qpos_spring[self._links] = self.slack_pose
        if hardware.is_elastic:
            model.dof_armature[self._links] = self.stiffness / FASTEST**2
            model.tendon_stiffness[:] = self.stiffness
            model.tendon_damping[:] = GEAR_DAMPING * self.stiffness
            model.tendon_lengthspring[:] = -self.play / 2, self.play / 2
        model.dof_armature[self._drives] = self.rotors
        model.dof_damping[self._drives] = self.viscous
        if "stribeck" not in hardware.effects:
            model.dof_frictionloss[self._drives] = self.dry
        if "soft" not in hardware.effects:
            model.dof_solref[:, 0], model.dof_solimp[:, :2] = TIMESTEP, 0.999
        return model

    def _bristles(self) -> LuGre:
        """They are sized for each motor's inertia with no payload, and the other joints free."""
        self.carry(0)
        mujoco.mj_forward(self.model, self.data)
        inverse = np.zeros((self.model.nv, self.model.nv))
        mujoco.mj_solveM(self.model, self.data, inverse, np.eye(self.model.nv))
        inertia = 1 / np.diag(inverse)[self._drives]
        return LuGre(self.dry, self.hardware.breakaway, inertia, TIMESTEP)

    def _wind_up(self) -> Array:
        """Lets the links sag until the gears carry them, and gives the torques that they do."""
        data, links = self.data, self._links
        for _ in range(8):
            mujoco.mj_forward(self.model, data)
            held: Array = data.qfrc_bias[links] + self.cable * (data.qpos[links] - self.slack_pose)
            if self.hardware.is_elastic:
                twist = held / self.stiffness + self.play / 2 * np.sign(held.round(9))
                data.qpos[links] = self._angles - twist
        return held

    def carry(self, payload: float) -> None:
        """From now on the tool holds so many kg."""
        self.model.body_mass[self._tool] = payload
        self.model.body_inertia[self._tool] = 1e-3 * payload
        mujoco.mj_setConst(self.model, mujoco.MjData(self.model))

    def weight(self) -> Array:
        """The efforts that would hold the links up, at rest."""
        mujoco.mj_forward(self.model, self.data)
        return np.array(self.data.qfrc_bias[self._links])

    @property
    def state(self) -> Array:
        return np.concatenate([self._angles, self._speeds], dtype=float)

    @property
    def links(self) -> Array:
        """The true positions and velocities past the gears."""
        return np.concatenate([self.data.qpos[self._links], self.data.qvel[self._links]])

    def tool(self) -> tuple[Array, Array]:
        """Its true position and velocity."""
        mujoco.mj_kinematics(self.model, self.data)
        mujoco.mj_comPos(self.model, self.data)
        jacobian = np.zeros((3, self.model.nv))
        mujoco.mj_jacBody(self.model, self.data, jacobian, None, self._tool)
        return self.data.xpos[self._tool].copy(), jacobian @ self.data.qvel

    def _encoders(self) -> Array:
        return np.asarray(np.rint(self._angles / COUNT) * COUNT)

    def measure(self) -> Array:
        if "filter" in self.hardware.effects:
            return np.concatenate([self._reading, self._filtered])
        state = super().measure()
        state[self._links] = self._encoders()
        return state

    def drive(self, command: ArrayLike, seconds: float) -> None:
        """The drives cut a command at their limits."""
        if not self.touch:
            self.data.xfrc_applied[self._tool] = 0
        if self.hardware.firmware:
            known, data = self._known, self._known_data
            command = command + pinocchio.computeGeneralizedGravity(known, data, self._angles)
        super().drive(np.minimum(np.maximum(command, -self.efforts), self.efforts), seconds)
        if not np.abs(self._speeds).max() < 1e4:
            raise FloatingPointError(f"the plant diverged by {self.time} s: {self.hardware}")

    def _advance(self, motors: Array) -> None:
        effects, dry = self.hardware.effects, self.dry
        torque = self.gains * motors
        if "load" in effects:
            dry = dry + self.load * np.abs(self._carried)
        if self._lugre:
            torque -= self._lugre.advance(self._speeds, dry)
        elif "load" in effects:
            self._coulomb[:] = dry
        if "ripple" in effects:
            torque += self.ripple * np.sin(RIPPLES * self._angles + self.phases)
        self._applied[:] = torque
        if self.touch:
            self.data.xfrc_applied[self._tool, :3] = self.touch(self.time, *self.tool())
        mujoco.mj_step(self.model, self.data, 2)
        if "filter" in effects:
            before, self._reading = self._reading, self._encoders()
            change = (self._reading - before) / TIMESTEP
            self._filtered += self._smoothing * (change - self._filtered)
