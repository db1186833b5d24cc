"""Whether a pose makes two links collide, or one pass through the floor."""

import itertools
import logging

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.core.bullet import new_world, pb, silenced
from tendon_control.core.compiled import Floats, Ints
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.dependence import rigid_bodies
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.urdf import Shape

logger = logging.getLogger(__name__)

_TOUCH_DEPTH = 1e-3  # [m] shapes that overlap by less only touch
_FLOOR_HALF_SIDE = 50.0  # [m] of the cube whose top is the floor
_MESH_MARGIN = 1e-5  # [m] by which PyBullet pads a convex hull; its default is large for a finger
_UNUSED_STEP = 1e-3  # [s] the world is never stepped
_CONTACT_DISTANCE = 8  # where PyBullet's tuple for a closest point holds the distance [m]


class CollisionChecker:
    """Finds links that overlap each other or the floor, in a PyBullet world of its own.

    It uses each link's collision shapes, or its visuals if it has none, and takes meshes as their
    convex hulls. It never reports links that one joint connects, those that overlap in the home
    pose, or two tips, which may meet on purpose. Call `place`, then ask, and `close` at the end.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._client = new_world(np.zeros(3), _UNUSED_STEP)
        links = []
        shapes = []
        self._bodies: list[int] = []  # PyBullet's id of each shape
        for link, part in enumerate(robot.bodies):
            for shape in part.collisions or part.visuals:
                body = self._add_shape(shape)
                if body is not None:
                    links.append(link)
                    shapes.append(shape)
                    self._bodies.append(body)

        # Each of these has a row for each shape.
        self._links = np.array(links, dtype=np.int64)
        self._moves = rigid_bodies(robot.tree)[self._links] > 0
        self._positions_in_link = np.reshape([shape.position for shape in shapes], (-1, 3))
        self._axes_in_link = np.reshape([rotation_from_rpy(s.rpy) for s in shapes], (-1, 3, 3))
        self._centers = np.zeros((len(shapes), 3))  # [m] in the root link's frame, as last placed
        boxes = np.reshape([pb.getAABB(b, -1, self._client) for b in self._bodies], (-1, 2, 3))
        self._radii = np.linalg.norm(np.abs(boxes).max(axis=1), axis=1)  # [m] of bounding spheres

        gravity = np.linalg.norm(robot.gravity)
        self._up = -robot.gravity / gravity if gravity else np.array([0.0, 0.0, 1.0])
        tilt, _ = Rotation.align_vectors([self._up], [[0.0, 0.0, 1.0]])
        self._floor_tilt = tilt.as_quat()
        cube = pb.createCollisionShape(
            pb.GEOM_BOX, halfExtents=[_FLOOR_HALF_SIDE] * 3, physicsClientId=self._client
        )
        self._floor = pb.createMultiBody(0, cube, physicsClientId=self._client)

        self._pairs = _pairs_to_check(robot, self._links)
        self.place(Kinematics(robot))
        overlap_at_home = set(self.collisions())
        kept = [self._link_names(pair) not in overlap_at_home for pair in self._pairs]
        self._pairs = self._pairs[np.array(kept, dtype=bool)]

    def close(self) -> None:
        """Free the world."""
        pb.disconnect(self._client)

    def place(self, pose: Kinematics) -> None:
        """Put the shapes where the links are in this pose."""
        if not self._bodies:
            return
        rotations = pose.frames.rotation[self._links]
        offsets = np.einsum("sij,sj->si", rotations, self._positions_in_link)
        self._centers = pose.frames.position[self._links] + offsets
        quaternions = Rotation.from_matrix(rotations @ self._axes_in_link).as_quat()
        for body, center, quaternion in zip(self._bodies, self._centers, quaternions, strict=True):
            pb.resetBasePositionAndOrientation(body, center, quaternion, self._client)

    def collisions(self) -> dict[tuple[str, str], float]:
        """Return the pairs of links that overlap as they were last placed, and how deeply [m]."""
        first, second = self._pairs.T
        apart = np.linalg.norm(self._centers[first] - self._centers[second], axis=1)
        depths: dict[tuple[str, str], float] = {}
        for pair in self._pairs[apart < self._radii[first] + self._radii[second]]:
            depth = self._depth(*(self._bodies[shape] for shape in pair))
            names = self._link_names(pair)
            if depth > depths.get(names, _TOUCH_DEPTH):
                depths[names] = depth
        return depths

    def below(self, height: float) -> dict[str, float]:
        """Return the moving links that reach through a floor, and how deeply [m].

        Args:
            height: [m] Of the floor above the root link's origin, measured against gravity.
        """
        center: Floats = (height - _FLOOR_HALF_SIDE) * self._up
        pb.resetBasePositionAndOrientation(self._floor, center, self._floor_tilt, self._client)
        near = self._moves & (self._centers @ self._up - self._radii < height)
        depths: dict[str, float] = {}
        for shape in np.flatnonzero(near):
            depth = self._depth(self._bodies[shape], self._floor)
            name = self._robot.links[self._links[shape]]
            if depth > depths.get(name, _TOUCH_DEPTH):
                depths[name] = depth
        return depths

    def _link_names(self, pair: Ints) -> tuple[str, str]:
        """Return the names of the links that carry a pair of shapes."""
        first, second = self._links[pair]
        return self._robot.links[first], self._robot.links[second]

    def _depth(self, first: int, second: int) -> float:
        """Return how deeply [m] two of PyBullet's bodies overlap, or 0 if they do not."""
        points = pb.getClosestPoints(first, second, 0.0, physicsClientId=self._client)
        return float(max((-point[_CONTACT_DISTANCE] for point in points), default=0.0))

    def _add_shape(self, shape: Shape) -> int | None:
        """Add a shape to the world and return its body's id, or None if PyBullet refuses it."""
        try:
            with silenced():
                made = pb.createCollisionShape(**_geometry(shape), physicsClientId=self._client)
        except pb.error:
            logger.warning(
                "%s is left out of the collision check.", shape.mesh or f"A {shape.kind}"
            )
            return None
        body = pb.createMultiBody(0, made, physicsClientId=self._client)
        if shape.kind == "mesh":
            pb.changeDynamics(body, -1, collisionMargin=_MESH_MARGIN, physicsClientId=self._client)
        return int(body)


def _geometry(shape: Shape) -> dict[str, object]:
    """Return the arguments of `createCollisionShape` for a shape."""
    if shape.kind == "mesh":
        return {"shapeType": pb.GEOM_MESH, "fileName": str(shape.mesh), "meshScale": shape.size}
    if shape.kind == "box":
        return {"shapeType": pb.GEOM_BOX, "halfExtents": [side / 2 for side in shape.size]}
    if shape.kind == "sphere":
        (radius,) = shape.size
        return {"shapeType": pb.GEOM_SPHERE, "radius": radius}
    radius, length = shape.size
    kind = pb.GEOM_CYLINDER if shape.kind == "cylinder" else pb.GEOM_CAPSULE
    return {"shapeType": kind, "radius": radius, "height": length}


def _pairs_to_check(robot: Robot, links: Ints) -> Ints:
    """Return the pairs (any, 2) of shapes that must not overlap, given each shape's link."""
    body_of = rigid_bodies(robot.tree)
    parent_body = np.append(-1, body_of[robot.tree.links["parent"][1:]])
    tip_bodies = set(body_of[robot.tip_links].tolist())
    pairs = []
    for (first, a), (second, b) in itertools.combinations(enumerate(body_of[links]), 2):
        joined = a == b or parent_body[a] == b or parent_body[b] == a
        both_tips = a in tip_bodies and b in tip_bodies
        if not (joined or both_tips):
            pairs.append((first, second))
    return np.array(pairs, dtype=np.int64).reshape(-1, 2)
