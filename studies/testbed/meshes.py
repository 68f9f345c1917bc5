"""An arm's real meshes among obstacles, as coal sees them. It shares no code with gp-clf."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import coal
import numpy as np
import pinocchio

from testbed.plants import Array
from testbed.plants.arms import ROBOTS, Arm

Solids = Mapping[str, Mapping[str, Any]]
"""As in a system file's `collision.obstacles`."""
NEIGHBOURS = 0.06
"""Links that are never further apart, in metres, are neighbours, and are judged on their own."""


def geometry(arm: Arm, model: pinocchio.Model) -> pinocchio.GeometryModel:
    packages = [str(ROBOTS.parents[1]), str(arm.urdf.parent)]
    shapes = pinocchio.buildGeomFromUrdf(
        model, str(arm.urdf), pinocchio.COLLISION, package_dirs=packages
    )
    for shape in shapes.geometryObjects:
        if isinstance(shape.geometry, coal.BVHModelBase):
            shape.geometry = without_slivers(shape.geometry)
    return shapes


def triangles(mesh: coal.BVHModelBase) -> tuple[Array, Any]:
    """Its vertices, and three of their numbers for each triangle."""
    faces = [[mesh.tri_indices(row)[k] for k in range(3)] for row in range(mesh.num_tris)]
    return np.array(mesh.vertices()), np.array(faces)


def without_slivers(mesh: coal.BVHModelBase) -> coal.BVHModelBase:
    """Coal has a sphere touch a triangle of no area from afar, and the Panda has some."""
    vertices, faces = triangles(mesh)
    a, b, c = vertices[faces.T]
    faces = faces[np.linalg.norm(np.cross(b - a, c - a), axis=1) > 1e-12]
    clean = coal.BVHModelOBBRSS()
    clean.beginModel(len(faces), len(vertices))
    clean.addVertices(vertices)
    clean.addTriangles(faces)
    clean.endModel()
    return clean


def solid(keys: Mapping[str, Any]) -> coal.ShapeBase:
    if "sphere" in keys:
        return coal.Sphere(keys["sphere"])
    return coal.Box(*keys["box"]) if "box" in keys else coal.Cylinder(*keys["cylinder"])


class Meshes:
    """A pair is a number. `own` are those of two links, `cell` those of a link and an obstacle,
    and `close` the neighbours that no one joint connects."""

    def __init__(self, arm: Arm, obstacles: Solids | None = None) -> None:
        self.model = model = arm.pinocchio()
        self.shapes = shapes = geometry(arm, model)
        self.names = [model.frames[it.parentFrame].name for it in shapes.geometryObjects]
        joints = [it.parentJoint for it in shapes.geometryObjects]
        for name, keys in (obstacles or {}).items():
            place = pinocchio.XYZQUATToSE3(
                [*keys["position"], *keys.get("orientation", [0] * 3 + [1])]
            )
            shapes.addGeometryObject(pinocchio.GeometryObject(name, 0, place, solid(keys)))
            self.names.append(name)
        links = range(len(joints))
        own = [(a, b) for a in links for b in links if joints[a] < joints[b]]
        own = [(a, b) for a, b in own if model.parents[joints[b]] != joints[a]]
        cell = [(a, b) for a in links if joints[a] for b in range(len(joints), len(self.names))]
        self.members = own + cell
        for pair in self.members:
            shapes.addCollisionPair(pinocchio.CollisionPair(*pair))
        self._data, self._placed = model.createData(), shapes.createData()
        self.lower: Array = model.lowerPositionLimit
        self.upper: Array = model.upperPositionLimit

        self.close, rng = list(range(len(own))), np.random.default_rng(0)
        for _ in range(60):
            gaps = self.distances(self.draw(rng), self.close)
            self.close = [it for it, gap in zip(self.close, gaps, strict=True) if gap < NEIGHBOURS]
        self.own = [pair for pair in range(len(own)) if pair not in self.close]
        self.cell = list(range(len(own), len(self.members)))

    def draw(self, rng: np.random.Generator) -> Array:
        """A pose, a little inside the limits."""
        return rng.uniform(self.lower + 0.1, self.upper - 0.1)

    def name(self, pair: int) -> set[str]:
        return {self.names[member] for member in self.members[pair]}

    def move(self, name: str, position: Array) -> None:
        self.shapes.geometryObjects[self.names.index(name)].placement.translation = position

    def _place(self, q: Array) -> None:
        pinocchio.updateGeometryPlacements(self.model, self._data, self.shapes, self._placed, q)

    def origins(self, q: Array) -> Array:
        """Of the joints."""
        self._place(q)
        return np.array([place.translation for place in self._data.oMi][1:])

    def touching(self, q: Array, pairs: Iterable[int]) -> list[int]:
        self._place(q)
        return [it for it in pairs if pinocchio.computeCollision(self.shapes, self._placed, it)]

    def distances(self, q: Array, pairs: Iterable[int]) -> Array:
        self._place(q)
        each = (pinocchio.computeDistance(self.shapes, self._placed, it) for it in pairs)
        return np.array([result.min_distance for result in each])

    def is_free(self, q: Array, room: float) -> bool:
        """With that room, and with no neighbours touching."""
        pairs = self.own + self.cell
        return not self.touching(q, pairs + self.close) and self.distances(q, pairs).min() > room


@cache
def alone(arm: Arm) -> Meshes:
    return Meshes(arm)
