"""A compliant surface that can move and change its stiffness."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tendon_control.backends.mujoco.contacts import ContactPairs, Material, PairSpring, set_springs
from tendon_control.backends.mujoco.engine import Engine, mujoco, quaternion
from tendon_control.backends.mujoco.mechanism import (
    STEERED_INERTIA,
    add_steered_body,
    velocity_index,
)
from tendon_control.backends.mujoco.shapes import add_geom
from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.backends.world.surface_pose import PLANE_DEPTH, surface_pose
from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import Record, RecordArray, Vector3

SURFACE_GEOM = "surface"
SURFACE_COLUMNS = ("surface/x", "surface/y", "surface/z")


class SurfaceChange(Record):
    """One entry of the surface's `motion`."""

    at: float  # [s]
    duration: float  # [s]
    move: Vector3  # [m] in the root link's frame
    stiffness_scale: float


class MovingSurface(NamedTuple):
    """The surface, for kernels. The default is that there is none."""

    changes: RecordArray[SurfaceChange] = SurfaceChange.array(0)
    stiffness: float = math.inf  # [N/m] before any change
    first_center: Floats = np.zeros(3)  # [m] (3,) in the root link's frame, before any change
    slides: int = -1  # the index of the first of its three velocities, if it has changes


def add_surface(
    spec: Any, settings: SurfaceSettings, pairs: ContactPairs, touching: Iterable[str]
) -> None:
    """Add the solid to an MjSpec, and let the named geoms touch it.

    If it moves, it rides on three slides. Without a velocity its friction would not drag.
    """
    center, axes = surface_pose(settings)
    half = settings.size / 2
    kind, size = {
        "plane": ("box", (PLANE_DEPTH * half, half, half)),
        "cylinder": ("capsule", (settings.radius, half)),
        "sphere": ("sphere", (settings.radius,)),
    }[settings.shape]
    body = add_steered_body(spec, "surface")
    body.pos = center
    add_geom(body, SURFACE_GEOM, kind, size, quat=quaternion(axes))
    if settings.motion:
        slide = mujoco.mjtJoint.mjJNT_SLIDE
        for name, axis in zip(SURFACE_COLUMNS, np.eye(3), strict=True):
            body.add_joint(name=name, type=slide, axis=axis, armature=STEERED_INERTIA)
    material = Material(math.inf, settings.damping, settings.friction, on_surface=True)
    pairs.add(SURFACE_GEOM, touching, material)


def index_surface(model: Any, settings: SurfaceSettings) -> MovingSurface:
    """Return the surface of a compiled MjModel."""
    center, axes = surface_pose(settings)
    changes = SurfaceChange.array(len(settings.motion))
    for record, change in zip(changes, settings.motion, strict=True):
        record.at = change.at
        record.duration = change.duration
        record.move = change.by + change.towards * axes[:, 0]
        record.stiffness_scale = change.stiffness_scale
    slides = velocity_index(model, SURFACE_COLUMNS[0]) if settings.motion else -1
    return MovingSurface(changes, float(settings.stiffness), center, slides)


@lean_kernel
def move_surface(
    engine: Engine, surface: MovingSurface, springs: RecordArray[PairSpring], t: float
) -> None:
    """Give it its place, velocity and stiffness for the physics step that begins at `t` [s]."""
    if len(surface.changes) == 0:
        return
    for axis in range(3):
        offset = 0.0
        next_offset = 0.0
        for change in surface.changes:
            offset += _progress(change, t) * change.move[axis]
            next_offset += _progress(change, t + engine.step) * change.move[axis]
        engine.positions[surface.slides + axis] = offset
        engine.velocities[surface.slides + axis] = (next_offset - offset) / engine.step
    stiffness = surface.stiffness
    for change in surface.changes:
        stiffness *= change.stiffness_scale ** _progress(change, t)
    set_springs(engine, springs, stiffness)


@lean_kernel
def _progress(change: SurfaceChange, t: float) -> float:
    """Return the share of a change that is done at `t` [s]."""
    return clip((t - change.at) / change.duration, 0.0, 1.0)
