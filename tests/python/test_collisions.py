"""An arm's spheres against its meshes, and the arm among obstacles. benches/collisions.py runs
more seeds of the studies."""

import json
import re
import shutil
import struct
import time

import gp_clf
import numpy as np
import pinocchio
import pytest
from stored_examples import ROOT, command_line

from testbed import meshes
from testbed.plants.arms import ROBOTS, Arm
from testbed.plants.hardware import ARMS
from testbed.studies import collisions
from testbed.studies.barriers import Move
from testbed.studies.collisions import NAMES, TABLE, Subject

ARM6 = (ROOT / "config/arm6.urdf").read_text()
HOME = np.array([0, 0.4, 1.2, 0, 0.8, 0] + [0] * 6)
WEDGE = np.array([[0, 0, 0], [20, 0, 0], [0, 10, 0], [0, 0, 5]])
FACES = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
STL = bytes(80) + struct.pack("<I", 4)
STL += b"".join(struct.pack("<12fH", 0, 0, 0, *WEDGE[face].ravel(), 0) for face in FACES)
OBJ = "".join(f"v {x} {y} {z}\n" for x, y, z in WEDGE)
OBJ += "".join(f"f {a + 1} {b + 1} {c + 1}\n" for a, b, c in FACES)
DAE = (ROOT / "tests/fixtures/wedge.dae").read_text()


def checked(file):
    done = command_line("check", file, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["collision"]


def holding(folder, geometry, keys=""):
    """The file of the example arm, whose tool has this geometry."""
    own = f'<collision><origin xyz="0 0.02 0" rpy="0.3 0 1"/><geometry>{geometry}</geometry>'
    link = f'<link name="tool">{own}</collision></link>'
    (folder / "arm.urdf").write_text(ARM6.replace('<link name="tool"/>', link))
    text = "version: 2\nname: a\nrobot: {urdf: arm.urdf}\nclf: {bandwidth: 20}\n"
    (folder / "arm.yaml").write_text(text + keys)
    return folder / "arm.yaml"


def arm6(keys=""):
    text = (ROOT / "config/arm6.yaml").read_text()
    return gp_clf.Controller(gp_clf.System.parse(text + keys, urdf=ARM6))


def tool_at_home():
    controller = arm6()
    controller.step(0, HOME)
    return controller.pose


def outside(arm, body):
    """For each link with a mesh, how far the points of its surface get from the spheres."""
    spheres = {link["name"]: np.array(link["spheres"]) for link in body["links"]}
    model, found = arm.pinocchio(), {}
    for shape in meshes.geometry(arm, model).geometryObjects:
        if hasattr(shape.geometry, "num_tris"):
            vertices, faces = meshes.triangles(shape.geometry)
            shares = np.random.default_rng(0).dirichlet([0.5] * 3, (4, len(faces)))
            points = np.vstack([vertices, *np.einsum("kfc,fcx->kfx", shares, vertices[faces])])
            points = points @ shape.placement.rotation.T + shape.placement.translation
            name = model.frames[shape.parentFrame].name
            gaps = np.linalg.norm(points[:, None] - spheres[name][:, :3], axis=2)
            found[name] = (gaps - spheres[name][:, 3]).min(axis=1)
    return found


@pytest.mark.parametrize("name", NAMES)
def test_spheres_enclose_the_real_meshes_and_no_pair_that_can_touch_is_left_out(name, tmp_path):
    arm, file = ARMS[name], tmp_path / "arm.yaml"
    file.write_text(arm.file())
    start = time.perf_counter()
    body = checked(file)
    assert time.perf_counter() - start < 3 and checked(file) == body
    gaps = outside(arm, body)
    assert len(gaps) >= 7 and max(it.max() for it in gaps.values()) < 1e-6
    assert max(link["excess"] for link in body["links"]) < 0.016

    judge = meshes.alone(arm)
    assert "kept apart by the angle of" in command_line("check", file).stdout
    kept = [set(pair) for pair in body["checked"]]
    others = [pair for pair in judge.own + judge.close if judge.name(pair) not in kept]
    rng = np.random.default_rng(1)
    assert not any(judge.touching(judge.draw(rng), others) for _ in range(2000))


@pytest.mark.parametrize("name", ARMS)
def test_no_pose_that_touches_has_room_and_few_free_ones_lack_it(name):
    judge, gauge = meshes.alone(ARMS[name]), gp_clf.Controller(ARMS[name].system())
    gauge.enable(False)
    rng, gaps = np.random.default_rng(2), {True: [], False: []}
    for q in (judge.draw(rng) for _ in range(2000)):
        touches = bool(judge.touching(q, judge.own + judge.close))
        gaps[touches].append(gauge.step(0, np.append(q, 0 * q)).distance)
    assert max(gaps[True]) < 0 and np.mean(np.array(gaps[False]) < 0) < 0.04


@pytest.mark.parametrize(
    ("name", "start", "end"),
    [
        ("panda", [0, -0.3, 0, -2, 0, 1.5, 2.6], [0, -0.3, 0, -2, 0, 0.2, 2.6]),
        ("ur5", [0, -1.3, 1.3, 0.3, 0, 0], [0, -1.3, 1.3, 1.55, 0, 0]),
    ],
)
def test_links_that_always_pass_close_are_kept_from_touching(name, start, end):
    subject, judge = Subject(name, 0), meshes.alone(ARMS[name])
    move = Move(np.array(start), np.array(end), 1.2)
    ours, bare = (subject.run(subject.controller(it), move.start, 2, move) for it in ({}, "none"))
    assert bare.touches(judge, judge.close) and not ours.touches(judge, judge.own + judge.close)
    assert not ours.stops and judge.distances(ours.links[-1], judge.own + judge.close).min() < 0.02


def test_a_gripper_that_is_not_round_does_not_turn_through_the_forearm():
    arm = Arm(ROBOTS / "ur_description/urdf/ur3_gripper.urdf", (0, -1.57, 1.3, 2.83, 2.39, 2.76))
    judge, gauge = meshes.Meshes(arm), gp_clf.Controller(arm.system())
    gauge.enable(False)
    poses = [np.append(arm.pose[:5], turn) for turn in np.linspace(2.76, 0, 30)]
    gaps = np.array([gauge.step(0, np.append(q, 0 * q)).distance for q in poses])
    touches = np.array([bool(judge.touching(q, judge.own)) for q in poses])
    assert touches.any() and not touches[0] and gaps[touches].max() < min(gaps[0], 0)


def test_an_srdf_disables_pairs(tmp_path):
    arm, file = ARMS["panda"], tmp_path / "arm.yaml"
    shutil.copy(arm.urdf.parents[1] / "srdf/panda.srdf", tmp_path)
    for keys, is_checked in ("{}", True), ("{srdf: panda.srdf}", False):
        file.write_text(f"{arm.file()}collision: {keys}")
        pairs = checked(file)["checked"]
        assert (["panda_hand", "panda_link5"] in pairs) == is_checked
        assert ["panda_hand", "panda_link1"] in pairs
    assert not gp_clf.System.load(file).warnings
    srdf = tmp_path / "panda.srdf"
    srdf.write_text(srdf.read_text().replace('link2="panda_link5"', 'link2="panda_lnk5"'))
    assert "no link `panda_lnk5`" in gp_clf.System.load(file).warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "scale"),
    [
        ("a.STL", STL, "0.01 -0.005 0.01"),
        ("a.obj", OBJ.encode(), "0.005 0.01 0.02"),
        ("a.dae", DAE.replace('meter="0.01"', 'meter="1"').encode(), "0.01 0.01 0.01"),
    ],
    ids=["stl", "obj", "dae"],
)
def test_each_format_lies_where_pinocchio_has_it(name, content, scale, tmp_path):
    package = tmp_path / ("described" if name == "a.obj" else "a clone")
    package.mkdir()
    if package.name == "a clone":
        (package / "package.xml").write_text("<package><name> described </name></package>")
    (package / name).write_bytes(content)
    ways = [f"package://described/{name}", name, f"file://{package / name}"]
    files = (holding(package, f'<mesh filename="{way}" scale="{scale}"/>') for way in ways)
    bodies = [checked(file) for file in files]
    assert bodies[0] == bodies[1] == bodies[2]
    gaps = outside(Arm(package / "arm.urdf", (0,) * 6), bodies[0])["tool"]
    assert -0.016 < gaps.min() < gaps.max() < 1e-6


@pytest.mark.parametrize(
    "faces",
    [
        '<triangles>{0}<input semantic="NORMAL" offset="1"/><p>{1}</p></triangles>',
        "<polygons>{0}<p>0 2 1</p><p>0 1 3</p><p>0 3 2</p><p>1 2 3</p></polygons>",
        "<tristrips>{0}<p>2 0 1 3 2 0</p></tristrips>",
        "<trifans>{0}<p>0 2 1 3 2</p><p>1 2 3</p></trifans>",
    ],
    ids=range(4),
)
def test_each_kind_of_face_in_a_dae_file_is_covered(faces, tmp_path):
    text = DAE.replace('meter="0.01"', 'meter="1"')
    vertex = '<input semantic="VERTEX" source="#vertices" offset="0"/>'
    faces = faces.format(vertex, " ".join(f"{index} 9" for index in np.ravel(FACES)))
    (tmp_path / "a.dae").write_text(re.sub("<polylist.*</polylist>", faces, text, flags=re.S))
    body = checked(holding(tmp_path, '<mesh filename="a.dae" scale="0.01 0.01 0.01"/>'))
    (tmp_path / "a.dae").write_text(text)
    assert outside(Arm(tmp_path / "arm.urdf", (0,) * 6), body)["tool"].max() < 1e-6


def test_a_dae_files_unit_scales_its_nodes_too(tmp_path):
    """Coal ignores the unit, and RViz does not."""
    spheres = []
    for unit, scale in ("0.015625", "1 1 1"), ("1", "0.015625 0.015625 0.015625"):
        (tmp_path / "a.dae").write_text(DAE.replace('meter="0.01"', f'meter="{unit}"'))
        body = checked(holding(tmp_path, f'<mesh filename="a.dae" scale="{scale}"/>'))
        spheres.append(body["links"][-1]["spheres"])
    assert spheres[0] == spheres[1]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.stl", None, "No such file"),
        ("a.stl", STL[:-30], "is damaged"),
        ("a.stl", STL.replace(struct.pack("<f", 20), struct.pack("<f", np.nan)), "not finite"),
        ("a.stl", STL.replace(struct.pack("<f", 20), struct.pack("<f", 200)), "millimetres"),
        ("a.stl", 65 << 20, "the limit is 67108864"),
        ("a.obj", b"v 0 0 0\nf 1 2 3\n", "is damaged"),
        ("a.obj", b"", "no triangles"),
        ("a.dae", DAE.replace("1 2 3</p>", "1 2 9</p>").encode(), "is damaged"),
        ("a.dae", DAE.replace("3 3 3 3<", "3 3 3 99999999999<").encode(), "within a face"),
        ("a.dae", DAE.replace(" 1 2 3</p>", "</p>").encode(), "fewer faces"),
        ("a.dae", DAE.replace('meter="0.01"', 'meter="0"').encode(), "`<unit>`"),
        ("a.dae", DAE.replace(" 0 0 5<", " 0 0 5 1<").encode(), "`stride`"),
        ("a.ply", b"ply", "no STL, OBJ or DAE"),
    ],
    ids=range(13),
)
def test_a_bad_mesh_is_a_warning_unless_the_file_has_collision(name, content, cause, tmp_path):
    if content is not None:
        (tmp_path / name).write_bytes(bytes(content))
    mesh = f'<mesh filename="{name}"/>'
    [warning] = gp_clf.System.load(holding(tmp_path, mesh)).warnings
    with pytest.raises(gp_clf.InputError) as error:
        gp_clf.System.load(holding(tmp_path, mesh, "collision: {}"))
    for words in warning, str(error.value):
        assert "link `tool`" in words and name in words and cause in words
    assert not gp_clf.System.load(holding(tmp_path, mesh, "collision: none")).warnings


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("off", "must be `none`"),
        ("{clearance: -1}", "collision.clearance"),
        ("{srdf: absent.srdf}", "absent.srdf"),
        ("{obstacles: {a: {sphere: 1}}}", "obstacles.a: needs a `position`"),
        ("{obstacles: {a: {box: [1, 1], position: [0, 0, 0]}}}", "box: needs 3"),
        ("{obstacles: {a: {sphere: 1, box: [1, 1, 1], position: [0, 0, 0]}}}", "exactly one"),
        ("{held: {a: {sphere: -1}}}", "held.a: its sizes"),
        ("{held: {a: {sphere: 1, link: paw}}}", "no link `paw`"),
    ],
)
def test_a_mistake_in_the_section_is_named(keys, cause):
    with pytest.raises(gp_clf.InputError, match=cause):
        arm6(f"collision: {keys}")


def test_placeholder_masses_get_a_warning():
    text = "version: 2\nname: a\nrobot: {urdf: a.urdf}\nclf: {bandwidth: 20}\n"
    light = re.sub(r'<mass value="[^"]*"', '<mass value="1e-5"', ARM6)
    [warning] = gp_clf.System.parse(text, urdf=light).warnings
    assert "masses are placeholders" in warning


def test_a_held_object_counts():
    controller = arm6("collision: {held: {ball: {sphere: 0.05, position: [0, 0, 0.1]}}}")
    position, orientation = tool_at_home()
    along = pinocchio.Quaternion(orientation).matrix()[:, 2]
    controller.set_obstacle("lamp", sphere=0.02, position=position + 0.18 * along)
    step = controller.step(0, HOME)
    assert step.nearest == ("ball", "lamp") and step.distance == pytest.approx(0.01)


def test_a_bad_obstacle_is_refused_and_the_others_stay():
    controller = arm6()
    near = {"sphere": 0.05, "position": tool_at_home()[0] + [0.02, 0, 0]}
    controller.set_obstacle("ball", **near)
    distance = controller.step(0, HOME).distance
    for keys in (
        {"position": [0, np.nan, 0]},
        {"sphere": np.inf},
        {"velocity": [np.inf, 0, 0]},
        {"orientation": [0] * 4},
        {"box": [1, 1, 1]},
    ):
        with pytest.raises(gp_clf.InputError):
            controller.set_obstacle("ball", **near | keys)
    for index in range(255):
        controller.set_obstacle(str(index), box=[0.1] * 3, position=[2, index, 0])
    with pytest.raises(gp_clf.InputError, match="256 obstacles"):
        controller.set_obstacle("one more", **near)
    step = controller.step(0.002, HOME)
    assert step.nearest[1] == "ball" and step.distance == distance
    assert controller.remove_obstacle("ball") and not controller.remove_obstacle("ball")
    assert controller.step(0.004, HOME).distance > distance
    controller.set_obstacle("one more", **near)
    with pytest.raises(gp_clf.InputError, match="no body"):
        arm6("collision: none").set_obstacle("ball", **near)


@pytest.mark.parametrize("name", NAMES)
def test_references_and_balls_touch_nothing_and_a_clear_path_is_left_alone(name):
    figures = collisions.references(name, 0, runs=1) + collisions.ball(name, 0, runs=1)
    figures += collisions.untouched(name, 0, runs=1)
    assert all(figure.is_met for figure in figures), figures


@pytest.mark.parametrize("mode", ["goal", "trajectory", "pose", "impedance", "hand-guiding"])
def test_the_table_holds_in_each_mode(mode):
    subject = Subject("panda", 0)
    start = np.array([0, 0.1, 0, -2.3, 0, 2.4, 0.785])
    end, judge = start + 0.7 * np.eye(7)[1], collisions.cell("panda", "table")

    def least(keys):
        controller = subject.controller(keys)

        def order(t):
            if t == 0 and mode in ("impedance", "hand-guiding"):
                controller.set_stiffness([500, 30] if mode == "impedance" else [0])
            if t != 0.4:
                return
            if mode == "goal":
                controller.set_goal(panda_joint2_position=end[1])
            elif mode == "trajectory":
                controller.follow([1.5], [end], np.zeros((1, 7)))
            elif mode != "hand-guiding":
                controller.set_pose(controller.pose[0] - [0, 0, 0.35])

        def hand(t, position, velocity):
            return [0, 0, -20 * np.clip(t - 0.4, 0, 1) * (mode == "hand-guiding")]

        run = subject.run(controller, start, 3.5, before=order, touch=hand)
        assert not run.stops
        return min(judge.distances(q, judge.cell).min() for q in run.links[::20])

    assert least("none") <= 0 < least({"obstacles": TABLE}) < 0.04


def test_an_arm_that_starts_folded_can_move_out_but_not_further_in():
    subject, judge = Subject("ur5", 0), meshes.alone(ARMS["ur5"])
    start, elbow = np.array([0, -1.6, 2.6, 0, 0, 0]), np.eye(6)[2]
    while judge.distances(start, judge.own).min() > 0.004:
        start = start + 0.002 * elbow
    gauge = subject.controller({})
    gauge.enable(False)
    for turn in 0.2, -0.5:
        move = Move(start, start + turn * elbow, 1)
        run = subject.run(subject.controller({}), start, 2, move)
        gaps = [gauge.step(0, state).distance for state in run.log.truth]
        assert gaps[0] < 0 and run.steps[0].outcome == "barrier_unmet"
        assert not run.stops and not run.touches(judge, judge.own)
        assert min(gaps) > gaps[0] - 0.002
    assert np.abs(run.log.truth[-1, :6] - move.end).max() < 0.01


def test_excite_plans_a_free_path_beside_a_table_and_its_model_is_accepted():
    subject, judge = Subject("panda", 0), collisions.cell("panda", "table")
    start = np.array([0, 0.35, 0, -2.3, 0, 2.65, 0.785] + [0] * 7)

    def path(keys):
        excitation = subject.system(keys).excitation(start)
        return np.array([excitation.at(t)[0][:7] for t in np.arange(0, 20, 0.03)])

    planned = path({"obstacles": TABLE})
    assert any(judge.touching(q, judge.cell) for q in path("none"))
    assert not any(judge.touching(q, judge.cell + judge.own) for q in planned)
    assert np.ptp(planned, axis=0).min() > 0.15
    touches, _, refused, _, held_back = collisions.excite_from(subject, start[:7])
    assert not touches.value and not refused.value and held_back.value < 10


def test_a_wider_clearance_leaves_no_pair_out(tmp_path):
    found = []
    for clearance in 0.005, 0.1:
        (tmp_path / "arm.yaml").write_text(
            f"{ARMS['ur5'].file()}collision: {{clearance: {clearance}}}"
        )
        found.append(set(map(tuple, checked(tmp_path / "arm.yaml")["checked"])))
    assert found[1] >= found[0]


@pytest.mark.parametrize("keys", [{"position": [3, 3, 3]}, {"sphere": 0.001}])
def test_an_obstacle_that_leaps_into_the_arm_does_not_throw_it(keys):
    commands = []
    for controller in arm6(), arm6("collision: none"):
        inside = {"sphere": 0.2, "position": tool_at_home()[0] + [0.05, 0.1, 0]}
        for k in range(20):
            if k in (0, 10) and not commands:
                controller.set_obstacle("glitch", **inside | (keys if k == 0 else {}))
            step = controller.step(0.002 * k, HOME)
        commands.append(step.command)
    assert commands[0] == pytest.approx(commands[1], abs=0.1)


def test_a_pipe_takes_no_more_spheres_than_a_rod(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 33)[:-1]
    rings = [(0.04, 0), (0.04, 0.3), (0.036, 0.3), (0.036, 0)]
    text = "".join(f"v {r * np.cos(a)} {r * np.sin(a)} {z}\n" for r, z in rings for a in angles)
    for ring, k in np.ndindex(4, 32):
        corners = (ring, k), (ring, k + 1), (ring + 1, k + 1), (ring + 1, k)
        text += f"f {' '.join(str(32 * (a % 4) + b % 32 + 1) for a, b in corners)}\n"
    (tmp_path / "pipe.obj").write_text(text)
    shapes = '<mesh filename="pipe.obj"/>', '<cylinder radius="0.04" length="0.3"/>'
    bodies = (checked(holding(tmp_path, shape))["links"] for shape in shapes)
    pipe, rod = (next(it["spheres"] for it in body if it["name"] == "tool") for body in bodies)
    assert len(pipe) < 2 * len(rod)
