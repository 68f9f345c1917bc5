"""Textbook Cartesian impedance, and a momentum observer. They share no code with gp-clf, and are
told the plant's payload and rotors."""

import numpy as np
import pinocchio
from numpy.typing import ArrayLike

from testbed.plants import Array
from testbed.plants.arms import PERIOD, Arm
from testbed.plants.geared import GearedArm
from testbed.plants.hardware import Hardware


class Tool:
    """The point where the payload is, as the link `load`."""

    def __init__(self, arm: Arm, payload: float = 0) -> None:
        self.model = model = arm.pinocchio()
        self.offset = np.array(arm.tool, float)
        body = pinocchio.FrameType.BODY
        last = next(it for it in model.frames if it.parentJoint == model.nv and it.type == body)
        link = (
            f'<link name="load"/><joint name="load" type="fixed"><parent link="{last.name}"/>'
            f'<child link="load"/><origin xyz="{" ".join(map(str, arm.tool))}"/></joint>'
        )
        self.urdf = arm.urdf.read_text().replace("</robot>", f"{link}</robot>")
        model.inertias[model.nv] += pinocchio.Inertia(payload, self.offset, np.zeros((3, 3)))
        place = pinocchio.SE3(np.eye(3), self.offset)
        kind = pinocchio.FrameType.OP_FRAME
        self.frame = model.addFrame(pinocchio.Frame("load", model.nv, place, kind))
        self.data = model.createData()

    def at(self, q: Array) -> tuple[pinocchio.SE3, Array]:
        """Its pose and its Jacobian, along the root's axes."""
        axes = pinocchio.LOCAL_WORLD_ALIGNED
        jacobian = pinocchio.computeFrameJacobian(self.model, self.data, q, self.frame, axes)
        return pinocchio.updateFramePlacement(self.model, self.data, self.frame).copy(), jacobian


class Textbook:
    """Gravity, Coriolis and a share of the dry friction, and Jᵀ(K·e − D·v) with a posture spring.
    Its damping is the usual 2√K for the position, which is less than critical and so lags least."""

    def __init__(
        self, hardware: Hardware, stiffness: tuple[float, float], friction: float = 0.8
    ) -> None:
        self.tool = Tool(hardware.arm, hardware.payload)
        self.home = np.array(hardware.arm.pose, float)
        self.target = self.tool.at(self.home)[0]
        self.stiffness = np.repeat(stiffness, 3)
        self.damping = 2 * np.sqrt(self.stiffness) * np.repeat([1, 0.3], 3)
        self.dry = friction * GearedArm(hardware).dry

    def set_pose(self, position: ArrayLike) -> None:
        self.target.translation = np.array(position, float)

    def command(self, x: Array) -> Array:
        (q, v), tool = np.split(x, 2), self.tool
        pose, jacobian = tool.at(q)
        turn = pinocchio.log3(self.target.rotation @ pose.rotation.T)
        way = np.concatenate([self.target.translation - pose.translation, turn])
        spring = jacobian.T @ (self.stiffness * way - self.damping * (jacobian @ v))
        null = (np.eye(len(q)) - np.linalg.pinv(jacobian) @ jacobian) * self.stiffness.any()
        bodies = pinocchio.nonLinearEffects(tool.model, tool.data, q, v)
        posture = null @ (5 * (self.home - q) - 2 * v)
        return np.array(spring + posture + bodies + self.dry * np.tanh(v / 0.02))


class TextbookObserver:
    """The force on the tool by the URDF's momentum, from each step's state and command."""

    RATE = 20.0

    def __init__(self, hardware: Hardware) -> None:
        self.tool = Tool(hardware.arm, hardware.payload)
        self.tool.model.armature = GearedArm(hardware).rotors
        self.expected: Array | None = None

    def force(self, x: Array, u: Array) -> Array:
        (q, v), model, data = np.split(x, 2), self.tool.model, self.tool.data
        momentum = pinocchio.crba(model, data, q) @ v
        self.expected = momentum if self.expected is None else self.expected
        residual = self.RATE * (momentum - self.expected)
        coriolis = pinocchio.computeCoriolisMatrix(model, data, q, v)
        weight = pinocchio.computeGeneralizedGravity(model, data, q)
        self.expected = self.expected + PERIOD * (u + coriolis.T @ v - weight + residual)
        return np.array(np.linalg.lstsq(self.tool.at(q)[1].T, residual)[0][:3])
