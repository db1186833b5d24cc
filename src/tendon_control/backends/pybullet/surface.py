"""A compliant surface that can move and change its stiffness."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.backends.pybullet.props import Prop
from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.backends.world.surface_pose import PLANE_DEPTH, surface_pose
from tendon_control.core.bullet import pb
from tendon_control.core.compiled import Floats


class Surface(Prop):
    """The log's `surface/x`, `y` and `z` are the centre of its solid."""

    columns = ("surface/x", "surface/y", "surface/z")

    def __init__(self, settings: SurfaceSettings) -> None:
        self._settings = settings
        self._home, axes = surface_pose(settings)
        self._center, self._orientation = self._home.tolist(), Rotation.from_matrix(axes).as_quat()
        self._moves = [np.add(c.by, c.towards * axes[:, 0]) for c in settings.motion]
        self._changing = False

    def add_to(self, client: int) -> None:
        """Make the body. A capsule stands for a cylinder, as its normals are exact."""
        s, self._client = self._settings, client
        half = s.size / 2
        shapes: dict[str, tuple[int, dict[str, object]]] = {
            "plane": (pb.GEOM_BOX, {"halfExtents": (PLANE_DEPTH * half, half, half)}),
            "cylinder": (pb.GEOM_CAPSULE, {"radius": s.radius, "height": s.size}),
            "sphere": (pb.GEOM_SPHERE, {"radius": s.radius}),
        }
        kind, sizes = shapes[s.shape]
        shape = pb.createCollisionShape(kind, **sizes, physicsClientId=client)
        self._id = pb.createMultiBody(
            0, shape, -1, self._center, self._orientation, physicsClientId=client
        )
        self._set_contact(s.stiffness)

    def before_step(self, t: float, step: float) -> None:
        """Place it. Friction drags only if its velocity is set too."""
        motion, was_changing = self._settings.motion, self._changing
        self._changing = False
        for change in motion:
            self._changing |= change.at - step < t < change.at + change.duration
        if not (self._changing or was_changing):
            return
        center, stiffness = self._state(t)
        velocity = (self._state(t + step)[0] - center) / step
        self._center = center.tolist()
        pb.resetBasePositionAndOrientation(self._id, self._center, self._orientation, self._client)
        pb.resetBaseVelocity(self._id, velocity.tolist(), (0, 0, 0), self._client)
        if stiffness != self._stiffness:
            self._set_contact(stiffness)

    def truth(self) -> Sequence[float]:
        """Return its centre [m]."""
        return self._center  # type: ignore[no-any-return]

    def _state(self, t: float) -> tuple[Floats, float]:
        center, stiffness = self._home, self._settings.stiffness
        for change, move in zip(self._settings.motion, self._moves, strict=True):
            done = min(max((t - change.at) / change.duration, 0.0), 1.0)
            center, stiffness = center + done * move, stiffness * change.stiffness_scale**done
        return center, stiffness

    def _set_contact(self, stiffness: float) -> None:
        self._stiffness, s = stiffness, self._settings
        pb.changeDynamics(
            self._id, -1, contactStiffness=stiffness, contactDamping=max(s.damping, math.ulp(1.0)),
            lateralFriction=s.friction, physicsClientId=self._client,
        )  # fmt: skip
