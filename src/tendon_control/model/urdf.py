"""The parts of a URDF that control and display need. `urdf_reader` fills them in."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tendon_control.core.compiled import Floats

MOVING = ("revolute", "continuous", "prismatic")  # the kinds of joint that have a position


@dataclass(frozen=True, eq=False)
class Shape:
    """A visual or collision shape, placed in its link's frame.

    Attributes:
        kind: `box`, `sphere`, `cylinder`, `capsule` or `mesh`.
        size: [m] A box's sides along x, y and z; a sphere's radius; or a cylinder's or capsule's
            radius and its length along z. For a mesh, the scale along x, y and z.
        position: [m] (3,) Its origin in the link's frame.
        rpy: [rad] (3,) The roll, pitch and yaw of its axes in the link's frame.
        color: Red, green, blue and alpha from 0 to 1, if the URDF gives them.
        mesh: A mesh's file.
    """

    kind: str
    size: tuple[float, ...]
    position: Floats
    rpy: Floats
    color: tuple[float, ...] | None = None
    mesh: Path | None = None


class Mimic(NamedTuple):
    """A joint's `<mimic>` element: position = multiplier x the leader's position + offset."""

    leader: str
    multiplier: float
    offset: float  # [rad or m]


@dataclass(frozen=True, eq=False)
class Joint:
    """A joint as the URDF gives it. A limit that it leaves out is infinite.

    Attributes:
        name: As in the URDF.
        kind: `fixed`, `revolute`, `continuous` or `prismatic`.
        parent: The name of the parent link.
        position: [m] (3,) The child link's origin in the parent's frame, with the joint at zero.
        rpy: [rad] (3,) The roll, pitch and yaw of the child's axes, likewise.
        axis: (3,) Of unit length, in the child's frame.
        lower: [rad or m] The lowest position.
        upper: [rad or m] The highest position.
        soft_lower: [rad or m] The lowest position to command: that of `<safety_controller>` where
            it is narrower, and else `lower`.
        soft_upper: [rad or m] Likewise the highest.
        velocity: [rad/s or m/s] The greatest speed.
        effort: [N m or N] The greatest torque or force.
        damping: [N m s/rad or N s/m] Viscous friction.
        friction: [N m or N] Coulomb friction.
        mimic: How it follows another joint, if it does.
    """

    name: str
    kind: str
    parent: str
    position: Floats
    rpy: Floats
    axis: Floats
    lower: float
    upper: float
    soft_lower: float
    soft_upper: float
    velocity: float
    effort: float
    damping: float
    friction: float
    mimic: Mimic | None


@dataclass(frozen=True, eq=False)
class Link:
    """A link as the URDF gives it.

    Attributes:
        name: As in the URDF.
        joint: The joint that holds it to its parent, or None for the root.
        mass: [kg] 0 if the URDF gives no inertia.
        center: [m] (3,) The centre of mass, in the link's frame.
        inertia: [kg m^2] (3, 3) About the centre of mass, along the link's axes.
        visuals: The shapes that are drawn.
        collisions: The shapes that touch things.
    """

    name: str
    joint: Joint | None
    mass: float
    center: Floats
    inertia: Floats
    visuals: tuple[Shape, ...]
    collisions: tuple[Shape, ...]
