"""A URDF's dynamics, against Pinocchio's."""

import json
import xml.etree.ElementTree as ET

import gp_clf
import numpy as np
import pinocchio
import pytest

from testbed.plants.arms import ROBOTS

MAX_JOINTS = 16
URDFS = sorted(ROBOTS.rglob("*.urdf"))


def load(urdf, joints, locked):
    robot = {"urdf": str(urdf), "joints": joints, "locked": locked, "max_effort": 1e6}
    return gp_clf.System.parse(
        json.dumps({"version": 2, "name": "r", "robot": robot, "clf": {"bandwidth": 5}})
    )


def compare(urdf, seed):
    """Up to 16 joints move, in a random order. The others are locked at random positions."""
    rng = np.random.default_rng(seed)
    root = ET.parse(urdf).getroot()
    if root.find("link") is None:
        with pytest.raises(gp_clf.InputError):
            load(urdf, None, {})
        return
    # Pinocchio can't lock a joint that is called as a link is.
    for joint in root.findall("joint"):
        joint.set("name", f"{joint.get('name')}.joint")
    for mimic in root.iter("mimic"):
        mimic.set("joint", f"{mimic.get('joint')}.joint")
    whole = pinocchio.buildModelFromXML(ET.tostring(root, encoding="unicode"))
    data = whole.createData()
    pinocchio.computeSubtreeMasses(whole, data)
    tags = {joint.get("name"): joint for joint in root.findall("joint")}
    names = list(whole.names)[1:]
    ranges = {}
    for name in names:
        limit, is_endless = tags[name].find("limit"), tags[name].get("type") == "continuous"
        ranges[name] = (
            (-3, 3) if is_endless else [float(limit.get(key, 0)) for key in ("lower", "upper")]
        )
    free = [
        name
        for name in names
        if tags[name].find("mimic") is None
        and data.mass[whole.getJointId(name)] > 0
        and (ranges[name][0] < ranges[name][1] or not any(ranges[name]))
    ]
    moving = [str(name) for name in rng.permutation(free)[:MAX_JOINTS]]
    if not moving:
        with pytest.raises(gp_clf.InputError, match="0 joints move"):
            load(urdf, None, {})
        return
    locked = {name: rng.uniform(*sorted(ranges[name])) for name in names if name not in moving}
    given = [name.removesuffix(".joint") for name in moving]
    ours = load(
        urdf, given, {name.removesuffix(".joint"): q for name, q in locked.items()}
    ).rigid_bodies()
    assert ours.joint_names == given

    def configuration(model, positions):
        tangent = np.zeros(model.nv)
        for name, value in positions:
            tangent[model.joints[model.getJointId(name)].idx_v] = value
        return pinocchio.integrate(model, pinocchio.neutral(model), tangent)

    ids = [whole.getJointId(name) for name in locked]
    model = pinocchio.buildReducedModel(whole, ids, configuration(whole, locked.items()))
    data = model.createData()
    order = np.array([model.getJointId(name) - 1 for name in moving])
    back = np.argsort(order)
    for _ in range(3):
        q, v, a = rng.uniform(-3, 3, (3, len(moving)))
        theirs = (model, data, configuration(model, zip(moving, q, strict=True)), v[back], a[back])
        regressor = pinocchio.computeJointTorqueRegressor(*theirs).reshape(len(q), len(q), 10)
        mass = np.triu(pinocchio.crba(*theirs[:3]))
        pairs = [
            (ours.inverse_dynamics(q, v, a), pinocchio.rnea(*theirs)[order]),
            (ours.mass_matrix(q), (mass + np.triu(mass, 1).T)[order][:, order]),
            (ours.regressor(q, v, a), regressor[order][:, order].reshape(len(q), -1)),
        ]
        pinocchio.framesForwardKinematics(*theirs[:3])
        for frame, placement in zip(model.frames, data.oMf, strict=True):
            if frame.type == pinocchio.FrameType.BODY:
                pairs.append((ours.link_position(frame.name, q), placement.translation))
        assert len(pairs) > 4
        for found, expected in pairs:
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_the_robots_are_there():
    assert len(URDFS) > 60


@pytest.mark.parametrize("urdf", URDFS, ids=lambda path: path.stem)
def test_each_example_robot_agrees_with_pinocchio(urdf):
    compare(urdf, 0)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_tree_agrees_with_pinocchio(tmp_path, seed):
    """With skew axes, sliders and rotated inertias, which real files seldom have."""
    rng = np.random.default_rng(seed)

    def numbers():
        return " ".join(map(str, rng.uniform(-1, 1, 3)))

    parts = ['<link name="l0"/>']
    for k in range(1, 25):
        kind = rng.choice(["revolute", "continuous", "prismatic", "fixed"])
        parts.append(
            f'<link name="l{k}"><inertial><origin xyz="{numbers()}" rpy="{numbers()}"/>'
            f'<mass value="{rng.uniform(0.1, 2)}"/>'
            '<inertia ixx="0.3" ixy="0.01" ixz="-0.02" iyy="0.2" iyz="0.03" izz="0.25"/>'
            f'</inertial></link><joint name="j{k}" type="{kind}">'
            f'<parent link="l{rng.integers(max(0, k - 4), k)}"/><child link="l{k}"/>'
            f'<origin xyz="{numbers()}" rpy="{numbers()}"/><axis xyz="{numbers()}"/>'
            '<limit lower="-1" upper="2" effort="10" velocity="1"/></joint>'
        )
    urdf = tmp_path / "tree.urdf"
    urdf.write_text(f'<robot name="tree">{"".join(rng.permutation(parts))}</robot>')
    compare(urdf, seed)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_linkage_is_the_free_tree_under_its_constraint(tmp_path, seed):
    """With q = G·θ + offset, the motors' efforts are Gᵀτ and their mass matrix is GᵀMG."""
    rng = np.random.default_rng(seed)

    def numbers():
        return " ".join(map(str, rng.uniform(-1, 1, 3)))

    count, motors = 12, 5
    order = rng.permutation(count)
    coupling, offsets, mimics = np.zeros((count, motors)), np.zeros(count), {}
    coupling[order[:motors], range(motors)] = 1
    for place in range(motors, count):
        # Any joint may lead: one above, below or beside, or one that follows another itself.
        k, leader, (factor, offset) = order[place], rng.choice(order[:place]), rng.normal(size=2)
        coupling[k], offsets[k] = factor * coupling[leader], factor * offsets[leader] + offset
        mimics[k] = f'<mimic joint="j{leader}" multiplier="{factor}" offset="{offset}"/>'
    parts = [
        f'<link name="l{k}"><inertial><origin xyz="{numbers()}" rpy="{numbers()}"/>'
        '<mass value="1.2"/><inertia ixx="0.3" ixy="0.01" ixz="0" iyy="0.2" iyz="0" izz="0.25"/>'
        f'</inertial></link><joint name="j{k}" type="{rng.choice(["revolute", "prismatic"])}">'
        f'<parent link="l{rng.integers(max(-1, k - 3), k)}"/><child link="l{k}"/>'
        f'<origin xyz="{numbers()}" rpy="{numbers()}"/><axis xyz="{numbers()}"/>'
        f'<limit lower="-1" upper="2" effort="10" velocity="1"/>{mimics.get(k, "")}</joint>'
        for k in range(count)
    ]
    urdf = tmp_path / "linkage.urdf"
    urdf.write_text(f'<robot name="linkage"><link name="l-1"/>{"".join(parts)}</robot>')
    ours = load(urdf, [f"j{k}" for k in order[:motors]], {}).rigid_bodies()
    model = pinocchio.buildModelFromUrdf(str(urdf))
    data, rows = model.createData(), [int(name[1:]) for name in list(model.names)[1:]]
    coupling, offsets = coupling[rows], offsets[rows]

    q, v, a = rng.uniform(-1, 1, (3, motors))
    theirs = (model, data, coupling @ q + offsets, coupling @ v, coupling @ a)
    mass = np.triu(pinocchio.crba(*theirs[:3]))
    pairs = [
        (ours.inverse_dynamics(q, v, a), coupling.T @ pinocchio.rnea(*theirs)),
        (ours.mass_matrix(q), coupling.T @ (mass + np.triu(mass, 1).T) @ coupling),
    ]
    regressor = coupling.T @ pinocchio.computeJointTorqueRegressor(*theirs)
    driven = regressor.reshape(motors, count, 10)[:, [rows.index(k) for k in order[:motors]]]
    pairs.append((ours.regressor(q, v, a), driven.reshape(motors, -1)))
    pinocchio.framesForwardKinematics(*theirs[:3])
    for k in range(count):
        place = data.oMf[model.getFrameId(f"l{k}")].translation
        pairs.append((ours.link_position(f"l{k}", q), place))
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
