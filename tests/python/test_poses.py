"""Targets for the tool. The arm is its own reference, and Pinocchio says where the tool is."""

import gp_clf
import numpy as np
import pinocchio
import pytest

from testbed.impedance import Tool
from testbed.plants.arms import PERIOD
from testbed.plants.hardware import ARMS


class Ideal:
    def __init__(self, name):
        self.arm, self.time, self.tool = ARMS[name], 0.0, Tool(ARMS[name])
        text = self.arm.file(robot="tool: load", stops=False)
        self.controller = gp_clf.Controller(gp_clf.System.parse(text, urdf=self.tool.urdf))
        self.state = self.controller.goal
        self.home = self.pose()

    def pose(self):
        return self.tool.at(np.split(self.state, 2)[0])[0]

    def aim(self, pose):
        self.controller.set_pose(pose.translation, pinocchio.Quaternion(pose.rotation).coeffs())

    def run(self, seconds):
        """Returns the positions and the velocities."""
        states = []
        for _ in range(round(seconds / PERIOD)):
            self.time += PERIOD
            assert not self.controller.step(self.time, self.state).is_fault
            states.append(self.controller.reference)
            self.state = states[-1]
        return np.hsplit(np.array(states), 2)

    def off(self, pose):
        turn = pinocchio.log3(pose.rotation @ self.pose().rotation.T)
        return np.linalg.norm([pose.translation - self.pose().translation, turn], axis=1)


@pytest.mark.parametrize("name", ARMS)
def test_a_pose_within_reach_is_reached(name):
    it, rng = Ideal(name), np.random.default_rng(0)
    for _ in range(4):
        pose = it.tool.at(it.arm.pose + rng.uniform(-0.35, 0.35, len(it.arm.pose)))[0]
        it.aim(pose)
        it.run(3)
        assert it.off(pose).max() < 1e-3
        position, quaternion = it.controller.pose
        assert position == pytest.approx(it.pose().translation, abs=1e-4)
        assert pinocchio.Quaternion(quaternion).matrix() == pytest.approx(
            it.pose().rotation, abs=1e-3
        )


@pytest.mark.parametrize("name", ARMS)
def test_any_targets_give_a_smooth_reference_within_the_limits(name):
    it, rng = Ideal(name), np.random.default_rng(1)
    runs, model = [], it.tool.model
    for _ in range(30):
        it.controller.set_pose(rng.normal(0, rng.choice([0.3, 1, 100]), 3), rng.normal(0, 1, 4))
        runs.append(it.run(rng.choice([0.002, 0.05, 0.3, 1.5])))
    q, v = (np.vstack(part) for part in zip(*runs, strict=True))
    assert ((model.lowerPositionLimit < q) & (q < model.upperPositionLimit)).all()
    assert (np.abs(v) < model.velocityLimit).all()
    assert (np.abs(np.diff(v, axis=0)) / PERIOD < 6 * model.velocityLimit).all()
    assert np.diff(q, axis=0) / PERIOD == pytest.approx(v[1:], abs=0.02)


@pytest.mark.parametrize("name", ["panda", "ur5", "z1", "xarm7"])
def test_a_turn_that_is_hard_to_reach_does_not_take_the_tool_off_its_line(name):
    rng = np.random.default_rng(2)
    for _ in range(8):
        it, way = Ideal(name), rng.normal(0, 0.05, 3)
        turn = pinocchio.exp3(rng.normal(0, 0.8, 3))
        it.aim(pinocchio.SE3(turn @ it.home.rotation, it.home.translation + way))
        moved = np.array([it.tool.at(q)[0].translation for q in it.run(2)[0][::10]])
        moved -= it.home.translation
        along = np.clip(moved @ way / (way @ way), 0, 1)
        assert np.linalg.norm(moved - np.outer(along, way), axis=1).max() < 0.04


def test_out_of_reach_it_stretches_and_comes_to_rest():
    it, target = Ideal("ur5"), np.array([2, 0.2, 0.3])
    it.controller.set_pose(target)
    q, v = it.run(5)
    assert np.abs(v[-250:]).max() < 1e-3 and abs(q[-1, 2]) < 0.1
    assert it.off(it.home)[1] < 0.01
    it.aim(it.home)
    it.run(3)
    assert it.off(it.home).max() < 1e-3


def test_a_line_through_the_wrists_singularity_is_followed():
    it = Ideal("ur5")
    for bend in np.linspace(-1.3, 0.6, 60):
        it.aim(pose := it.tool.at(np.array([0, -1.3, 1.3, -1.2, bend, 0]))[0])
        _, v = it.run(1 / 15)
        assert it.off(pose)[0] < 0.02 and np.abs(v).max() < 1


def test_with_five_joints_the_position_comes_first():
    it = Ideal("so100")
    pose = pinocchio.SE3(
        pinocchio.exp3(np.array([0, 0, 1.0])) @ it.home.rotation, it.home.translation
    )
    pose.translation += [0.02, 0.02, 0.02]
    it.aim(pose)
    it.run(4)
    assert it.off(pose)[0] < 1e-3 and it.off(pose)[1] > 0.1


def test_a_spare_joint_goes_to_the_posture_and_the_tool_stays():
    it = Ideal("panda")
    it.aim(it.home)
    assert np.abs(it.run(1)[1]).max() < 1e-6
    it.controller.set_posture(it.arm.pose + np.array([1, 0, -1, 0, 0, 0, 0]))
    q, _ = it.run(5)
    assert q[-1, 0] > 0.5 and it.off(it.home).max() < 1e-3


def test_a_refused_target_leaves_the_last_and_a_goal_takes_over():
    it = Ideal("panda")
    good = it.home.translation + 0.05
    it.controller.set_pose(good)
    for arguments, words in [
        (([np.nan, 0, 0],), "position: has a value that is not finite"),
        (([1e200, 0, 0],), "is huge"),
        ((good, [0, 0, 0, 0]), "zero quaternion"),
        ((good, [0, 0, np.inf, 1]), "orientation: has a value that is not finite"),
        ((good, [0, 0, 1]), "x, y, z, w"),
    ]:
        with pytest.raises(gp_clf.InputError, match=words):
            it.controller.set_pose(*arguments)
    with pytest.raises(gp_clf.InputError, match="not negative"):
        it.controller.set_stiffness([-1, 30])
    it.run(2)
    assert it.pose().translation == pytest.approx(good, abs=1e-4)
    it.controller.set_goal(panda_joint1_position=0.3)
    assert it.run(4)[0][-1, 0] == pytest.approx(0.3, abs=1e-4)


def test_a_target_from_before_a_stop_moves_nothing_after_it():
    it = Ideal("panda")
    it.controller.set_pose(it.home.translation + 0.2)
    it.run(0.01)
    it.controller.enable(False)
    it.controller.set_pose(it.home.translation - 0.2)
    for _ in range(500):
        it.time += PERIOD
        it.controller.step(it.time, it.state)
    it.controller.enable()
    it.run(1)
    assert it.off(it.home)[0] < 0.005


def test_the_tool_is_by_default_the_end_of_the_longest_chain():
    arm = ARMS["panda"]
    system = arm.system()
    end = system.rigid_bodies().link_position("panda_hand_tcp", arm.pose)
    controller = gp_clf.Controller(system)
    with pytest.raises(gp_clf.InputError, match="take a step"):
        _ = controller.pose
    controller.step(0, controller.goal)
    assert controller.pose[0] == pytest.approx(end)
    with pytest.raises(
        gp_clf.InputError, match=r"robot.tool: `panda_link0` is not one.*panda_hand"
    ):
        arm.system(robot="tool: panda_link0")
