"""A free body to grasp, with a support that can vanish, and pushes."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.core.bullet import pb
from tendon_control.core.compiled import Floats

_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_NO_PUSH = np.zeros(3)
_ROLLING = 0.02  # of its radius: without any, a round body rolls off by rounding error alone


class FreeObject(Prop):
    """The log has its pose, whether the support is there, the grip and the push [N].

    The grip is the sum of the normal forces on it, but for the support's.
    """

    columns = tuple(
        f"object/{name}" for name in (*_POSE, "supported", "grip", "push_x", "push_y", "push_z")
    )

    def __init__(self, settings: ObjectSettings) -> None:
        self._settings = settings
        self._support: int | None = None
        self._push = _NO_PUSH

    def add_to(self, client: int) -> None:
        """Make the body and its support."""
        s, self._client = self._settings, client
        radius, length = s.size / 2, s.length or s.size
        forms: dict[str, tuple[int, dict]] = {
            "sphere": (pb.GEOM_SPHERE, {"radius": radius}),
            "cylinder": (pb.GEOM_CYLINDER, {"radius": radius, "height": length}),
            "box": (pb.GEOM_BOX, {"halfExtents": (radius, radius, length / 2)}),
        }
        kind, sizes = forms[s.shape]
        shape = pb.createCollisionShape(kind, **sizes, physicsClientId=client)
        turn = Rotation.from_euler("xyz", s.rpy)
        self._id = pb.createMultiBody(
            s.mass, shape, -1, s.position, turn.as_quat(), physicsClientId=client
        )
        pb.changeDynamics(
            self._id, -1, linearDamping=0, angularDamping=0, lateralFriction=s.friction,
            spinningFriction=s.friction * s.patch, contactStiffness=s.stiffness,
            contactDamping=s.damping, physicsClientId=client,
        )  # fmt: skip
        engine = pb.getPhysicsEngineParameters(client)
        gravity = np.array([engine[f"gravityAcceleration{axis}"] for axis in "XYZ"])
        pull = float(np.linalg.norm(gravity))
        self._forces = [p.force + s.mass * pull * np.array(p.weights) for p in s.pushes]
        if pull and s.support_until != 0:
            self._add_support(gravity / pull, turn)

    def before_step(self, t: float, step: float) -> None:
        """Take the support away when it is due, and push."""
        s, now = self._settings, t + step / 2
        if self._support is not None and now > (s.support_until or math.inf):
            pb.removeBody(self._support, self._client)
            self._support = None
        self._push = _NO_PUSH
        for push, force in zip(s.pushes, self._forces, strict=True):
            inside = min(now - push.at, push.at + push.duration - now)
            if inside > 0.0:
                applied = inside / max(inside, push.ramp) * force
                pose = pb.getBasePositionAndOrientation(self._id, self._client)
                point = pb.multiplyTransforms(*pose, push.point, (0, 0, 0, 1))[0]
                pb.applyExternalForce(self._id, -1, applied, point, pb.WORLD_FRAME, self._client)
                self._push = self._push + applied

    def truth(self) -> Sequence[float]:
        """Return a value for each of `columns`."""
        position, orientation = pb.getBasePositionAndOrientation(self._id, self._client)
        points = pb.getContactPoints(self._id, physicsClientId=self._client)
        grip = sum(point[9] for point in points if point[2] != self._support)
        return [*position, *orientation, self._support is not None, grip, *self._push]

    def _add_support(self, down: Floats, turn: Rotation) -> None:
        """Put a thin table under the lowest point, which only this body touches."""
        s, client = self._settings, self._client
        x, y, z = np.abs(turn.apply(down, inverse=True))
        radius, half = s.size / 2, (s.length or s.size) / 2
        depth = {
            "sphere": radius,
            "cylinder": radius * math.hypot(x, y) + half * z,
            "box": radius * (x + y) + half * z,
        }[s.shape]
        extents = 4 * max(radius, half), 4 * max(radius, half), radius
        shape = pb.createCollisionShape(pb.GEOM_BOX, halfExtents=extents, physicsClientId=client)
        level = Rotation.align_vectors([np.copysign(1.0, down[2]) * down], [[0, 0, 1]])[0]
        centre = s.position + (depth + radius) * down
        self._support = pb.createMultiBody(
            0, shape, -1, centre, level.as_quat(), physicsClientId=client
        )
        pb.changeDynamics(
            self._support, -1, lateralFriction=1, rollingFriction=_ROLLING * radius,
            physicsClientId=client,
        )  # fmt: skip
        pb.setCollisionFilterGroupMask(self._support, -1, 0, 0, client)
        pb.setCollisionFilterPair(self._support, self._id, -1, -1, 1, client)
