"""A free body to grasp, with a support that can vanish, and pushes."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tendon_control.backends.mujoco.contacts import ContactPairs, Material
from tendon_control.backends.mujoco.engine import Engine, quaternion, quaternion_along
from tendon_control.backends.mujoco.shapes import add_geom
from tendon_control.backends.mujoco.surface import SURFACE_GEOM
from tendon_control.backends.world.object_settings import ObjectSettings
from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.core.algebra import add3, cross3, rotate3, scale3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import Record, RecordArray, Vector3
from tendon_control.model.rotations import rotation_from_rpy

_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
OBJECT_COLUMNS = tuple(
    f"object/{name}" for name in (*_POSE, "supported", "grip", "push_x", "push_y", "push_z")
)
# The support's rolling friction, as a share of the object's radius. Without any, a round body
# rolls off by rounding error alone.
_ROLLING_FRICTION = 0.02
_OUT_OF_REACH = 1e9  # [m] how far down a support goes when it vanishes


class ObjectPush(Record):
    """One of the object's `pushes`."""

    at: float  # [s]
    duration: float  # [s]
    ramp: float  # [s]
    force: Vector3  # [N] at its full size, in the root link's frame
    point: Vector3  # [m] in the object's frame


class PushedObject(NamedTuple):
    """The object, for kernels. The default is that there is none."""

    pushes: RecordArray[ObjectPush] = ObjectPush.array(0)
    body: int = -1
    support_until: float = math.inf  # [s]; infinite if it has no support, or keeps it
    support_gone: Floats = np.zeros(3)  # [m] (3,) where the support, the only mocap body, then is


def add_object(
    spec: Any, settings: ObjectSettings, pairs: ContactPairs, touching: Iterable[str]
) -> None:
    """Add the object and its support to an MjSpec, and let the named geoms touch the object.

    Add it last: its free joint has one position more than it has velocities.
    """
    radius, half_length = _half_sizes(settings)
    body = spec.worldbody.add_body(
        name="object",
        pos=settings.position,
        quat=quaternion(rotation_from_rpy(settings.rpy)),
        explicitinertial=True,
        ipos=(0.0, 0.0, 0.0),
        mass=settings.mass,
        inertia=settings.mass * _inertia_per_mass(settings),
    )
    body.add_freejoint(name="object")
    size = (radius, radius, half_length) if settings.shape == "box" else (radius, half_length)
    add_geom(body, "object", settings.shape, size)
    material = _material(settings)
    pairs.add("object", touching, material)

    gravity = np.array(spec.option.gravity)
    if _has_support(settings, gravity):
        down = gravity / np.linalg.norm(gravity)
        lowest = settings.position + _depth_along(settings, down) * down
        support = spec.worldbody.add_body(name="support", mocap=True, pos=lowest)
        add_geom(support, "support", "plane", (0.0, 0.0, 1.0), quat=quaternion_along(-down))
        rolling = _ROLLING_FRICTION * radius * settings.friction
        pairs.add("object", ["support"], material._replace(rolling=rolling))


def pair_with_surface(
    settings: ObjectSettings, surface: SurfaceSettings, pairs: ContactPairs
) -> None:
    """Let the object touch the surface: their springs are in series, and frictions multiply."""
    own = _material(settings)
    both = own._replace(
        damping=own.damping + surface.damping,
        friction=own.friction * surface.friction,
        spinning=own.spinning * surface.friction,
        on_surface=True,
    )
    pairs.add("object", [SURFACE_GEOM], both)


def index_object(model: Any, settings: ObjectSettings) -> PushedObject:
    """Return the object of a compiled MjModel."""
    gravity = np.array(model.opt.gravity)
    gravity_size = np.linalg.norm(gravity)
    pushes = ObjectPush.array(len(settings.pushes))
    for record, push in zip(pushes, settings.pushes, strict=True):
        record.at = push.at
        record.duration = push.duration
        record.ramp = push.ramp
        record.force = push.force + settings.mass * gravity_size * np.array(push.weights)
        record.point = np.array(push.point)
    pushed = PushedObject(pushes, model.body("object").id)
    if _has_support(settings, gravity) and settings.support_until:
        gone = _OUT_OF_REACH * gravity / gravity_size
        return pushed._replace(support_until=float(settings.support_until), support_gone=gone)
    return pushed


class ObjectTruth:
    """Reads the values of `OBJECT_COLUMNS` from an MjModel's MjData.

    They are its pose, whether the support is there, the grip [N] and the push [N], in the root
    link's frame. The grip is the sum of the normal forces on it, but for the support's.
    """

    def __init__(self, model: Any, data: Any) -> None:
        self._data = data
        self._pose = data.joint("object").qpos
        self._push = data.body("object").xfrc_applied[:3]
        self._support = data.mocap_pos
        self._support_at_first = model.body_pos[model.body_mocapid >= 0].tolist()
        self._geom = model.geom("object").id
        self._support_geom = model.geom("support").id if model.nmocap else -1

    def __call__(self) -> list[float]:
        """Return a value for each column."""
        x, y, z, qw, qx, qy, qz = self._pose.tolist()
        is_supported = self._support_geom >= 0 and self._support.tolist() == self._support_at_first
        return [x, y, z, qx, qy, qz, qw, is_supported, self._grip(), *self._push.tolist()]

    def _grip(self) -> float:
        contacts = self._data.contact
        forces = self._data.efc_force  # a contact's first row is its normal force
        return sum(
            forces[row]
            for geoms, row in zip(
                contacts.geom.tolist(), contacts.efc_address.tolist(), strict=True
            )
            if row >= 0 and self._geom in geoms and self._support_geom not in geoms
        )


def _material(settings: ObjectSettings) -> Material:
    spinning = settings.friction * settings.patch
    return Material(settings.stiffness, settings.damping, settings.friction, spinning)


def _has_support(settings: ObjectSettings, gravity: Floats) -> bool:
    return bool(gravity.any()) and settings.support_until != 0


def _half_sizes(settings: ObjectSettings) -> tuple[float, float]:
    """Return half the object's size [m] across its z, and half its length along it."""
    return settings.size / 2, (settings.length or settings.size) / 2


def _inertia_per_mass(settings: ObjectSettings) -> Floats:
    """Return the solid's principal moments [m^2] (3,) for a mass of 1."""
    radius, half_length = _half_sizes(settings)
    # The mean of x^2, which is also that of y^2, and the mean of z^2.
    across, along = {
        "sphere": (radius**2 / 5, radius**2 / 5),
        "cylinder": (radius**2 / 4, half_length**2 / 3),
        "box": (radius**2 / 3, half_length**2 / 3),
    }[settings.shape]
    return np.array([across + along, across + along, 2 * across])


def _depth_along(settings: ObjectSettings, down: Floats) -> float:
    """Return how far [m] the object reaches from its centre along a unit vector (3,)."""
    radius, half_length = _half_sizes(settings)
    x, y, z = np.abs(down @ rotation_from_rpy(settings.rpy)).tolist()
    return {
        "sphere": radius,
        "cylinder": radius * math.hypot(x, y) + half_length * z,
        "box": radius * (x + y) + half_length * z,
    }[settings.shape]


@lean_kernel
def remove_support(engine: Engine, pushed: PushedObject, t: float) -> None:
    """Take the support away, if that is due in the physics step that begins at `t` [s]."""
    if t + engine.step / 2 > pushed.support_until:
        store3(engine.mocap_positions[0], pushed.support_gone)


@lean_kernel
def push_object(engine: Engine, pushed: PushedObject, t: float) -> None:
    """Apply the pushes for the physics step that begins at `t` [s]. The bodies must be placed."""
    if len(pushed.pushes) == 0:
        return
    midpoint = t + engine.step / 2
    force = (0.0, 0.0, 0.0)
    torque = (0.0, 0.0, 0.0)
    for push in pushed.pushes:
        from_nearer_end = min(midpoint - push.at, push.at + push.duration - midpoint)  # [s]
        if from_nearer_end > 0.0:
            ramped = scale3(push.force, from_nearer_end / max(from_nearer_end, push.ramp))
            lever = rotate3(engine.rotations[pushed.body], push.point)
            force = add3(force, ramped, 1.0)
            torque = add3(torque, cross3(lever, ramped), 1.0)
    store3(engine.pushes[pushed.body], force)
    store3(engine.pushes[pushed.body, 3:], torque)
