"""Give the robot's bodies in MuJoCo their collision shapes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from tendon_control.backends.mujoco.engine import mujoco, quaternion
from tendon_control.backends.pybullet.physics_urdf import rigid_group
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.urdf import Shape

_BARE_TIP = Shape("sphere", (0.005,), np.zeros(3), np.zeros(3))  # for a tip with no other shape
_THINNEST = 1e-5  # [m] a flat mesh is made this thick, as a hull needs a volume
_LONGEST_PATH = 200  # characters that a message shows


def add_geom(body: Any, name: str, kind: str, size: Sequence[float] = (), **more: Any) -> Any:
    """Add a geom that collides only where a pair says so, and return it.

    Args:
        body: The MjsBody that carries it.
        name: By which pairs and tendons find it.
        kind: MuJoCo's name for its type, in lower case.
        size: [m] MuJoCo's radius and half lengths.
        more: Other attributes of the MjsGeom.
    """
    return body.add_geom(
        name=name,
        type=getattr(mujoco.mjtGeom, f"mjGEOM_{kind.upper()}"),
        size=[*size, 0.0, 0.0, 0.0][:3],
        contype=0,
        conaffinity=0,
        **more,
    )


def add_shapes(spec: Any, robot: Robot, bodies: Sequence[Any]) -> dict[str, int]:
    """Add every link's collision shapes, and return the index of each geom's link by its name.

    Args:
        spec: The MjSpec.
        robot: As it is simulated.
        bodies: (L,) each link's MjsBody.

    Raises:
        InputError: If a mesh cannot be read.
    """
    links: dict[str, int] = {}
    meshes: dict[tuple[Any, ...], list[str]] = {}  # the hulls' names, by their file and scale
    for link, body in enumerate(bodies):
        for shape in _shapes_of(robot, link):
            turn = quaternion(rotation_from_rpy(shape.rpy))
            key = (shape.mesh, *shape.size)
            if shape.mesh and key not in meshes:
                meshes[key] = [_add_mesh(spec, hull) for hull in _hulls(robot, shape)]
            parts: list[dict[str, Any]] = [{"size": _half_sizes(shape)}]
            if shape.mesh:
                parts = [{"meshname": mesh} for mesh in meshes[key]]
            for part in parts:
                name = f"shape{len(links)}"
                add_geom(body, name, shape.kind, pos=shape.position, quat=turn, **part)
                links[name] = link
    return links


def _shapes_of(robot: Robot, link: int) -> tuple[Shape, ...]:
    """Return a link's collision shapes, or a small ball if it is a tip that has none."""
    is_tip = link in robot.tip_links
    if is_tip and not any(robot.bodies[other].collisions for other in rigid_group(robot, link)):
        return (_BARE_TIP,)
    return robot.bodies[link].collisions


def _half_sizes(shape: Shape) -> list[float]:
    """Return MuJoCo's size [m] of a shape: its radius if it has one, and half of each length."""
    if shape.kind == "box":
        return [side / 2 for side in shape.size]
    radius, *lengths = shape.size
    return [radius, *(length / 2 for length in lengths)]


def _add_mesh(spec: Any, corners: Floats) -> str:
    """Add the mesh that is the convex hull of corners [m] (any, 3), and return its name."""
    name = f"mesh{len(spec.meshes)}"
    spec.add_mesh(name=name, uservert=corners.ravel())
    return name


def _hulls(robot: Robot, shape: Shape) -> list[Floats]:
    """Return the corners [m] (any, 3) of each convex part of a mesh, in the shape's frame.

    Each object in a URDF's mesh file is a part, which is how concave shapes are written there.
    An MJCF model's mesh is one part, as it is in MuJoCo.
    """
    import trimesh  # slow to import, and most robots' collision shapes are no meshes

    try:
        scene: Any = trimesh.load(
            shape.mesh, force="scene", skip_materials=True, split_object=True, split_objects=True
        )
        metres = trimesh.units.unit_conversion(scene.units or "meters", "meters")
        parts = [metres * np.multiply(part.vertices, shape.size) for part in scene.dump()]
        everything = np.vstack(parts)
        return [_corners(part) for part in ([everything] if robot.mjcf_path else parts)]
    except Exception:  # trimesh's readers raise anything on a damaged file
        raise InputError(
            f"{robot.urdf_path}: the collision mesh {shorten(str(shape.mesh), _LONGEST_PATH)} "
            "cannot be read, or is empty. Save it as binary STL, OBJ or DAE."
        ) from None


def _corners(points: Floats) -> Floats:
    """Return the corners of the convex hull of points [m] (any, 3), thickened if it is flat."""
    centred = points - points.mean(axis=0)
    _, axes = np.linalg.eigh(centred.T @ centred)
    for axis in axes.T:
        if np.ptp(points @ axis) < _THINNEST:
            points = np.vstack([points - _THINNEST / 2 * axis, points + _THINNEST / 2 * axis])
    return np.array(points[ConvexHull(points).vertices])
