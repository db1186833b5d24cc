"""Write a Robot as a URDF that holds only what PyBullet's physics needs."""

from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from tendon_control.core.compiled import Floats
from tendon_control.model.robot import Robot
from tendon_control.model.urdf import MOVING, Joint, Link, Shape

PAYLOAD_LINK = "payload"
_BARE_TIP_RADIUS = 0.005  # [m] of the ball on a tip that has no collision shape
_NO_LIMIT = 1e6  # [rad or m] written in place of an infinite joint limit


def physics_urdf(robot: Robot, collides: bool) -> Element:
    """Return the URDF's root element.

    Links are named by `link_name`, and each joint after its child. A massless `PAYLOAD_LINK` is
    fixed to the first tip.

    Args:
        robot: The robot as it is simulated.
        collides: Whether to write collision shapes. A tip that has none then gets a small ball.
    """
    root = Element("robot", name="robot")
    bare_tips = [tip for tip in robot.tip_links if not _has_collision_shape(robot, tip)]
    ball = Shape("sphere", (_BARE_TIP_RADIUS,), np.zeros(3), np.zeros(3))
    for index, body in enumerate(robot.bodies):
        link = SubElement(root, "link", name=link_name(index))
        moments, axes = principal_axes(body)
        _add_inertial(link, body.mass, body.center, moments, axes)
        if collides:
            for shape in body.collisions:
                _add_collision(link, shape)
            if index in bare_tips:
                _add_collision(link, ball)
        if body.joint is not None:
            _add_robot_joint(root, robot, index, body.joint)
    payload = SubElement(root, "link", name=PAYLOAD_LINK)
    _add_inertial(payload, 0.0, np.zeros(3), np.zeros(3), Rotation.identity())
    _add_joint(root, link_name(robot.tip_links[0]), PAYLOAD_LINK, "fixed")
    return root


def link_name(link: int) -> str:
    """Return the written name of the link at this place in `robot.links`."""
    return f"link{link}"


def rigid_group(robot: Robot, link: int) -> list[int]:
    """Return the links that are fixed to `link` or hang from it, as places in `robot.links`."""
    links = robot.tree.links
    while link > 0 and links["joint"][link] < 0:
        link = int(links["parent"][link])
    return [other for other in range(len(links)) if link in robot.chain(other)]


def principal_axes(body: Link) -> tuple[Floats, Rotation]:
    """Return a link's principal moments [kg m^2] (3,), and their axes in the link's frame."""
    diagonal = np.diag(body.inertia)
    if np.array_equal(body.inertia, np.diag(diagonal)):
        return np.maximum(diagonal, 0.0), Rotation.identity()
    moments, axes = np.linalg.eigh(body.inertia)
    right_handed = axes * np.sign(np.linalg.det(axes))
    return np.maximum(moments, 0.0), Rotation.from_matrix(right_handed)


def _has_collision_shape(robot: Robot, tip_link: int) -> bool:
    return any(robot.bodies[link].collisions for link in rigid_group(robot, tip_link))


def _add_inertial(
    link: Element, mass: float, center: Floats, moments: Floats, axes: Rotation
) -> None:
    """Write a mass [kg], its centre [m], and the principal moments [kg m^2] about `axes`."""
    inertial = SubElement(link, "inertial")
    SubElement(inertial, "origin", xyz=_text(center), rpy=_text(_rpy(axes.as_matrix())))
    SubElement(inertial, "mass", value=_text(mass))
    ixx, iyy, izz = map(_text, moments)
    SubElement(inertial, "inertia", ixx=ixx, iyy=iyy, izz=izz, ixy="0", ixz="0", iyz="0")


def _rpy(rotation: Floats) -> tuple[float, float, float]:
    """Return the roll, pitch and yaw [rad] of a (3, 3) rotation.

    Roll is taken from what the yaw leaves, so this also holds at a pitch of 90 degrees.
    """
    yaw = np.arctan2(rotation[1, 0], rotation[0, 0])
    rest = Rotation.from_euler("z", -yaw).as_matrix() @ rotation
    roll = np.arctan2(-rest[1, 2], rest[1, 1])
    pitch = np.arctan2(-rest[2, 0], rest[0, 0])
    return roll, pitch, yaw


def _add_robot_joint(root: Element, robot: Robot, child: int, joint: Joint) -> None:
    """Write the joint that carries the link `child`, with the limits of the robot file."""
    kind, limits = _kind_and_limits(robot, child, joint)
    parent = robot.links.index(joint.parent)
    element = _add_joint(root, link_name(parent), link_name(child), kind)
    SubElement(element, "origin", xyz=_text(joint.position), rpy=_text(joint.rpy))
    SubElement(element, "axis", xyz=_text(joint.axis))
    if limits is not None:
        lower, upper = map(_text, np.clip(limits, -_NO_LIMIT, _NO_LIMIT))
        SubElement(element, "limit", lower=lower, upper=upper, effort="1", velocity="1")


def _kind_and_limits(
    robot: Robot, child: int, joint: Joint
) -> tuple[str, tuple[float, float] | None]:
    """Return a joint's URDF type, and its position limits [rad or m] if that type has any."""
    if joint.kind not in MOVING:
        return "fixed", None
    place = robot.tree.links["joint"][child]
    limits = (robot.limits.hard_lower[place], robot.limits.hard_upper[place])
    kind = "prismatic" if joint.kind == "prismatic" else "revolute"
    if kind == "revolute" and not np.isfinite(limits).any():
        return "continuous", None
    is_follower = place >= len(robot.joints) - len(robot.tree.couplings)
    if is_follower:  # its leader's limits bound it
        return kind, (-np.inf, np.inf)
    return kind, limits


def _add_joint(root: Element, parent: str, child: str, kind: str) -> Element:
    joint = SubElement(root, "joint", name=child, type=kind)
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    return joint


def _add_collision(link: Element, shape: Shape) -> None:
    collision = SubElement(link, "collision")
    SubElement(collision, "origin", xyz=_text(shape.position), rpy=_text(shape.rpy))
    if shape.kind == "mesh":
        sizes = {"filename": str(shape.mesh and shape.mesh.absolute()), "scale": _text(shape.size)}
    elif shape.kind == "box":
        sizes = {"size": _text(shape.size)}
    else:  # a sphere has a radius, and a cylinder a length as well
        sizes = dict(zip(("radius", "length"), map(_text, shape.size), strict=False))
    SubElement(SubElement(collision, "geometry"), shape.kind, sizes)


def _text(values: ArrayLike) -> str:
    """Return numbers as an attribute's value, with no digit lost."""
    return " ".join(repr(float(value)) for value in np.ravel(values))
