"""A free body to grasp, with a support that can vanish, and pushes."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.backends.pybullet.body import BASE
from tendon_control.backends.pybullet.contacts import total_normal_force
from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.core.bullet import pb
from tendon_control.core.compiled import Floats

_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_NO_PUSH = np.zeros(3)
_NO_ROTATION = (0, 0, 0, 1)
_SUPPORT_WIDTH = 4  # in multiples of the object's longest side
# The support's rolling friction, as a share of the object's radius. Without any, a round body
# rolls off by rounding error alone.
_ROLLING_FRICTION = 0.02


class FreeObject(Prop):
    """The body that a scenario's `object` section describes.

    The log has its pose, whether the support is there, the grip [N] and the push [N]. Vectors are
    in the root link's frame. The grip is the sum of the normal forces on it, but for the support's.
    """

    columns = tuple(
        f"object/{name}" for name in (*_POSE, "supported", "grip", "push_x", "push_y", "push_z")
    )

    def __init__(self, settings: ObjectSettings) -> None:
        self._settings = settings
        self._radius = settings.size / 2
        self._length = settings.length or settings.size
        self._rotation = Rotation.from_euler("xyz", settings.rpy)
        self._support: int | None = None
        self._push = _NO_PUSH

    def add_to(self, client: int) -> None:
        """Make the body and its support in the PyBullet world that has this id."""
        settings = self._settings
        self._client = client
        self._id = pb.createMultiBody(
            baseMass=settings.mass,
            baseCollisionShapeIndex=self._make_shape(),
            basePosition=settings.position,
            baseOrientation=self._rotation.as_quat(),
            physicsClientId=client,
        )
        pb.changeDynamics(
            self._id,
            BASE,
            linearDamping=0,
            angularDamping=0,
            lateralFriction=settings.friction,
            spinningFriction=settings.friction * settings.patch,
            contactStiffness=settings.stiffness,
            contactDamping=settings.damping,
            physicsClientId=client,
        )
        engine = pb.getPhysicsEngineParameters(client)
        gravity = np.array([engine[f"gravityAcceleration{axis}"] for axis in "XYZ"])
        gravity_size = float(np.linalg.norm(gravity))
        weight = settings.mass * gravity_size
        self._full_pushes = [
            push.force + weight * np.array(push.weights) for push in settings.pushes
        ]
        if gravity_size and settings.support_until != 0:
            self._add_support(down=gravity / gravity_size)

    def before_step(self, t: float, step: float) -> None:
        """Take the support away when that is due, and push, from `t` to `t + step` [s]."""
        settings = self._settings
        midpoint = t + step / 2
        if self._support is not None and midpoint > (settings.support_until or math.inf):
            pb.removeBody(self._support, self._client)
            self._support = None
        self._push = _NO_PUSH
        for push, full_force in zip(settings.pushes, self._full_pushes, strict=True):
            from_nearer_end = min(midpoint - push.at, push.at + push.duration - midpoint)  # [s]
            if from_nearer_end > 0.0:
                ramp_share = from_nearer_end / max(from_nearer_end, push.ramp)
                self._apply_push(ramp_share * full_force, push.point)

    def truth(self) -> Sequence[float]:
        """Return a value for each of `columns`."""
        position, orientation = pb.getBasePositionAndOrientation(self._id, self._client)
        grip = total_normal_force(self._id, self._support, self._client)
        return [*position, *orientation, self._support is not None, grip, *self._push]

    def _make_shape(self) -> int:
        """Return PyBullet's id of a new collision shape for the object."""
        radius = self._radius
        shapes: dict[str, dict[str, object]] = {
            "sphere": {"shapeType": pb.GEOM_SPHERE, "radius": radius},
            "cylinder": {"shapeType": pb.GEOM_CYLINDER, "radius": radius, "height": self._length},
            "box": {"shapeType": pb.GEOM_BOX, "halfExtents": (radius, radius, self._length / 2)},
        }
        return pb.createCollisionShape(**shapes[self._settings.shape], physicsClientId=self._client)

    def _apply_push(self, force: Floats, point_in_object: Sequence[float]) -> None:
        """Apply a force [N] (3,), in the root link's frame, for one physics step."""
        position, orientation = pb.getBasePositionAndOrientation(self._id, self._client)
        point, _ = pb.multiplyTransforms(position, orientation, point_in_object, _NO_ROTATION)
        pb.applyExternalForce(self._id, BASE, force, point, pb.WORLD_FRAME, self._client)
        self._push = self._push + force

    def _depth_along(self, down: Floats) -> float:
        """Return how far [m] the object reaches from its centre along a unit vector (3,)."""
        x, y, z = np.abs(self._rotation.apply(down, inverse=True))
        half_length = self._length / 2
        if self._settings.shape == "cylinder":
            return self._radius * math.hypot(x, y) + half_length * z
        if self._settings.shape == "box":
            return self._radius * (x + y) + half_length * z
        return self._radius

    def _add_support(self, down: Floats) -> None:
        """Put a level table under the object's lowest point. Nothing else collides with it."""
        client = self._client
        half_thickness = self._radius
        half_width = _SUPPORT_WIDTH * max(self._radius, self._length / 2)
        shape = pb.createCollisionShape(
            pb.GEOM_BOX,
            halfExtents=(half_width, half_width, half_thickness),
            physicsClientId=client,
        )
        vertical = np.copysign(1.0, down[2]) * down  # up or down, whichever is nearer to z
        level, *_ = Rotation.align_vectors([vertical], [[0, 0, 1]])
        centre = self._settings.position + (self._depth_along(down) + half_thickness) * down
        self._support = pb.createMultiBody(
            baseMass=0,
            baseCollisionShapeIndex=shape,
            basePosition=centre,
            baseOrientation=level.as_quat(),
            physicsClientId=client,
        )
        pb.changeDynamics(
            self._support,
            BASE,
            lateralFriction=1,
            rollingFriction=_ROLLING_FRICTION * self._radius,
            physicsClientId=client,
        )
        pb.setCollisionFilterGroupMask(
            self._support,
            BASE,
            collisionFilterGroup=0,
            collisionFilterMask=0,
            physicsClientId=client,
        )
        pb.setCollisionFilterPair(
            self._support, self._id, BASE, BASE, enableCollision=1, physicsClientId=client
        )
