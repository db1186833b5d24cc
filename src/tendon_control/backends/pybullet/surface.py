"""A compliant surface that can move and change its stiffness."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.backends.pybullet.body import BASE
from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.backends.world.surface_pose import PLANE_DEPTH, surface_pose
from tendon_control.core.bullet import pb
from tendon_control.core.compiled import Floats

_LEAST_DAMPING = math.ulp(1.0)  # [N s/m] stands for a damping of zero


class Surface(Prop):
    """The solid that a scenario's `surface` section describes. The log has its centre."""

    columns = ("surface/x", "surface/y", "surface/z")

    def __init__(self, settings: SurfaceSettings) -> None:
        self._settings = settings
        self._first_center, axes = surface_pose(settings)
        self._center: list[float] = self._first_center.tolist()
        self._orientation = Rotation.from_matrix(axes).as_quat()
        normal = axes[:, 0]
        self._moves = [np.add(change.by, change.towards * normal) for change in settings.motion]
        self._changing = False

    def add_to(self, client: int) -> None:
        """Make the body in the PyBullet world that has this id."""
        self._client = client
        self._id = pb.createMultiBody(
            baseMass=0,
            baseCollisionShapeIndex=self._make_shape(),
            basePosition=self._center,
            baseOrientation=self._orientation,
            physicsClientId=client,
        )
        self._set_stiffness(self._settings.stiffness)

    def before_step(self, t: float, step: float) -> None:
        """Give it its place, velocity and stiffness for the step from `t` to `t + step` [s]."""
        was_changing = self._changing  # one more step is then needed, to bring it to rest
        self._changing = False
        for change in self._settings.motion:
            self._changing |= change.at - step < t < change.at + change.duration
        if not (self._changing or was_changing):
            return
        center, stiffness = self._center_and_stiffness(t)
        next_center, _ = self._center_and_stiffness(t + step)
        velocity = (next_center - center) / step  # without which its friction would not drag
        self._center = center.tolist()
        pb.resetBasePositionAndOrientation(self._id, self._center, self._orientation, self._client)
        pb.resetBaseVelocity(self._id, velocity.tolist(), (0, 0, 0), self._client)
        if stiffness != self._stiffness:
            self._set_stiffness(stiffness)

    def truth(self) -> Sequence[float]:
        """Return the solid's centre [m] (3,) in the root link's frame."""
        return self._center

    def _make_shape(self) -> int:
        """Return PyBullet's id of a new shape. A cylinder is a capsule, whose normals are exact."""
        settings = self._settings
        half = settings.size / 2
        radius = settings.radius
        shapes: dict[str, dict[str, object]] = {
            "plane": {"shapeType": pb.GEOM_BOX, "halfExtents": (PLANE_DEPTH * half, half, half)},
            "cylinder": {"shapeType": pb.GEOM_CAPSULE, "radius": radius, "height": settings.size},
            "sphere": {"shapeType": pb.GEOM_SPHERE, "radius": radius},
        }
        return pb.createCollisionShape(**shapes[settings.shape], physicsClientId=self._client)

    def _center_and_stiffness(self, t: float) -> tuple[Floats, float]:
        """Return the centre [m] (3,) and the stiffness [N/m] that `motion` gives at `t` [s]."""
        center = self._first_center
        stiffness = self._settings.stiffness
        for change, move in zip(self._settings.motion, self._moves, strict=True):
            progress = min(max((t - change.at) / change.duration, 0.0), 1.0)
            center = center + progress * move
            stiffness *= change.stiffness_scale**progress
        return center, stiffness

    def _set_stiffness(self, stiffness: float) -> None:
        """Set the contact's stiffness [N/m], with its damping and friction."""
        self._stiffness = stiffness
        pb.changeDynamics(
            self._id,
            BASE,
            contactStiffness=stiffness,
            contactDamping=max(self._settings.damping, _LEAST_DAMPING),
            lateralFriction=self._settings.friction,
            physicsClientId=self._client,
        )
