"""Whether a pose makes two links collide, or one pass through the floor."""

import itertools
import logging

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.core.bullet import new_world, pb, silenced
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.urdf import Shape

logger = logging.getLogger(__name__)

_DEPTH = 1e-3  # [m] shapes that overlap by less only touch
_SLAB = 50.0  # [m] half the side of the cube whose top is the floor


class CollisionChecker:
    """Uses each link's collision shapes, or its visuals if it has none; meshes as convex hulls.

    Never reported are links that one joint connects, those that overlap in the home pose, and two
    tips, which may meet on purpose.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot, self._client = robot, new_world(np.zeros(3), 1e-3)
        made = [
            (link, shape, body)
            for link, part in enumerate(robot.bodies)
            for shape in part.collisions or part.visuals
            if (body := self._make(shape)) is not None
        ]
        self._links = np.array([link for link, _, _ in made], dtype=np.int64)
        self._bodies = [body for _, _, body in made]
        self._offsets = np.reshape([shape.position for _, shape, _ in made], (-1, 3))
        self._turns = np.reshape([rotation_from_rpy(s.rpy) for _, s, _ in made], (-1, 3, 3))
        boxes = np.reshape([pb.getAABB(b, -1, self._client) for b in self._bodies], (-1, 2, 3))
        self._radii = np.linalg.norm(np.abs(boxes).max(axis=1), axis=1)
        self._centers = np.zeros_like(self._offsets)
        weight = np.linalg.norm(robot.gravity)
        self._up = -robot.gravity / weight if weight else np.array([0.0, 0.0, 1.0])
        slab = pb.createCollisionShape(
            pb.GEOM_BOX, halfExtents=[_SLAB] * 3, physicsClientId=self._client
        )
        self._floor = pb.createMultiBody(0, slab, physicsClientId=self._client)

        mover = _movers(robot)
        self._moves = mover[self._links] > 0
        parent = np.append(-1, mover[robot.tree.links["parent"][1:]])
        tips = set(mover[robot.tip_links].tolist())
        pairs = [
            (i, j)
            for (i, a), (j, b) in itertools.combinations(enumerate(mover[self._links]), 2)
            if a != b and parent[a] != b and parent[b] != a and not {a, b} <= tips
        ]
        self._pairs = np.array(pairs, dtype=np.int64).reshape(-1, 2)
        self.place(Kinematics(robot))
        always = set(self.collisions())
        kept = [self._names(pair) not in always for pair in self._pairs]
        self._pairs = self._pairs[np.array(kept, dtype=bool)]

    def close(self) -> None:
        """Free the world."""
        pb.disconnect(self._client)

    def place(self, pose: Kinematics) -> None:
        """Put the shapes where the links are."""
        if not self._bodies:
            return
        rotations = pose.frames.rotation[self._links]
        self._centers = pose.frames.position[self._links] + np.einsum(
            "sij,sj->si", rotations, self._offsets
        )
        quaternions = Rotation.from_matrix(rotations @ self._turns).as_quat()
        for body, center, quaternion in zip(self._bodies, self._centers, quaternions, strict=True):
            pb.resetBasePositionAndOrientation(body, center, quaternion, self._client)

    def collisions(self) -> list[tuple[str, str]]:
        """Return the pairs of links that overlap."""
        first, second = self._pairs.T
        apart = np.linalg.norm(self._centers[first] - self._centers[second], axis=1)
        near = self._pairs[apart < self._radii[first] + self._radii[second]]
        return [self._names(p) for p in near if self._overlap(*(self._bodies[i] for i in p))]

    def below(self, height: float) -> list[str]:
        """Return the moving links that reach under `height` [m], measured against gravity."""
        tilt, _ = Rotation.align_vectors([self._up], [[0.0, 0.0, 1.0]])
        center: Floats = (height - _SLAB) * self._up
        pb.resetBasePositionAndOrientation(self._floor, center, tilt.as_quat(), self._client)
        near = self._moves & (self._centers @ self._up - self._radii < height)
        sunk = [i for i in np.flatnonzero(near) if self._overlap(self._bodies[i], self._floor)]
        return [self._robot.links[self._links[i]] for i in sunk]

    def _names(self, pair: np.ndarray) -> tuple[str, str]:
        return self._robot.links[self._links[pair[0]]], self._robot.links[self._links[pair[1]]]

    def _overlap(self, first: int, second: int) -> bool:
        points = pb.getClosestPoints(first, second, 0.0, physicsClientId=self._client)
        return any(point[8] < -_DEPTH for point in points)

    def _make(self, shape: Shape) -> int | None:
        size = shape.size
        kinds: dict[str, tuple[int, dict[str, object]]] = {
            "box": (pb.GEOM_BOX, {"halfExtents": [side / 2 for side in size]}),
            "sphere": (pb.GEOM_SPHERE, {"radius": size[0]}),
            "cylinder": (pb.GEOM_CYLINDER, {"radius": size[0], "height": size[-1]}),
            "capsule": (pb.GEOM_CAPSULE, {"radius": size[0], "height": size[-1]}),
            "mesh": (pb.GEOM_MESH, {"fileName": str(shape.mesh), "meshScale": size}),
        }
        kind, sizes = kinds[shape.kind]
        try:
            with silenced():
                made = pb.createCollisionShape(kind, **sizes, physicsClientId=self._client)
        except pb.error:
            logger.warning(
                "%s is left out of the collision check.", shape.mesh or f"A {shape.kind}"
            )
            return None
        body = pb.createMultiBody(0, made, physicsClientId=self._client)
        if shape.kind == "mesh":
            pb.changeDynamics(body, -1, collisionMargin=1e-5, physicsClientId=self._client)
        return int(body)


def _movers(robot: Robot) -> np.ndarray:
    """Return for each link (L,) the first link of the rigid body that it is part of."""
    movers = np.zeros(len(robot.links), dtype=np.int64)
    for index, link in enumerate(robot.tree.links[1:], start=1):
        movers[index] = index if link["joint"] >= 0 else movers[link["parent"]]
    return movers
