"""Find a fingertip's skin and its pad from the shapes of the last link."""

import itertools

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.dependence import rigid_bodies
from tendon_control.model.robot import REVOLUTE
from tendon_control.model.rotations import rotation_from_rpy, sphere_points
from tendon_control.model.urdf import Shape

_SPHERE_POINTS = 600  # they miss a 10 mm ball's surface by under 0.1 mm
_RIM_POINTS = 48  # round each end of a cylinder
_END_SHARE = 0.35  # of a phalanx's length: the part whose thickness is the fingertip's
_OFF_AXIS = 0.2  # of the shapes' reach: a middle nearer to the joint's axis turns on the spot
_FAR_ENOUGH = 0.5  # of a phalanx's length: a frame beyond this was put there as a tip


def skin_points(pose: Kinematics, link: int) -> Floats:
    """Return points [m] (any, 3) on a link and all that is fixed to it, in the root link's frame.

    They are those of the collision shapes, or of the visual ones if there are none. Their convex
    hull is that of the shapes.
    """
    robot = pose.robot
    body_of = rigid_bodies(robot.tree)
    parts = np.flatnonzero(body_of == body_of[link]).tolist()
    collides = any(robot.bodies[part].collisions for part in parts)
    clouds = [np.zeros((0, 3))]
    for part in parts:
        body = robot.bodies[part]
        for shape in body.collisions if collides else body.visuals:
            in_link = _points_of(shape) @ rotation_from_rpy(shape.rpy).T + shape.position
            clouds.append(in_link @ pose.frames.rotation[part].T + pose.frames.position[part])
    return np.vstack(clouds)


def find_pad(pose: Kinematics, link: int) -> Floats | None:
    """Return the centre [m] (3,) of the rounded end of a last link, in that link's frame.

    It is None if the link's own origin lies well out along it already, or if there is no end to
    find: without shapes, after a slide, or on a link that turns about its own middle.
    """
    robot = pose.robot
    first = rigid_bodies(robot.tree)[link]
    points = skin_points(pose, link) - pose.frames.position[first]
    if robot.tree.links[first].kind != REVOLUTE or not len(points):
        return None
    axis = pose.frames.rotation[first] @ robot.tree.links[first].axis
    across = points - np.outer(points @ axis, axis)
    distances = np.linalg.norm(across, axis=1)
    outwards = across[distances >= (1 - _END_SHARE) * distances.max()].mean(axis=0)
    if np.linalg.norm(outwards) <= _OFF_AXIS * distances.max():
        return None
    outwards /= np.linalg.norm(outwards)
    axes = np.array([outwards, np.cross(axis, outwards), axis])
    along_axes = points @ axes.T
    length = along_axes[:, 0].max()
    origin = pose.frames.position[link] - pose.frames.position[first]
    if origin @ outwards > _FAR_ENOUGH * length:
        return None
    end = along_axes[along_axes[:, 0] >= (1 - _END_SHARE) * length]
    center = (end.min(axis=0) + end.max(axis=0)) / 2
    center[0] = length - min(np.ptp(end[:, 1:], axis=0).min() / 2, _END_SHARE * length)
    return np.array(pose.frames.rotation[link].T @ (center @ axes - origin))


def _points_of(shape: Shape) -> Floats:
    """Return points [m] (any, 3) of a shape in its own frame, or none if its mesh is damaged."""
    if shape.mesh:
        import trimesh  # slow to import

        try:
            mesh = trimesh.load(shape.mesh, force="mesh", skip_materials=True)
            return np.array(getattr(mesh, "vertices", ())).reshape(-1, 3) * shape.size
        except Exception:  # its readers raise anything on a damaged file
            return np.zeros((0, 3))
    if shape.kind == "box":
        return np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * shape.size
    if shape.kind == "sphere":
        return shape.size[0] * sphere_points(_SPHERE_POINTS)
    radius, length = shape.size
    end = sphere_points(_SPHERE_POINTS)
    if shape.kind == "cylinder":
        angles = np.linspace(0, 2 * np.pi, _RIM_POINTS, endpoint=False)
        end = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(_RIM_POINTS)])
    return np.vstack([radius * end + (0, 0, side * length) for side in (-0.5, 0.5)])
