"""Put a Robot into PyBullet, through a URDF that holds only what the physics needs."""

import tempfile
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from tendon_control.core.bullet import pb, silenced
from tendon_control.core.errors import InputError
from tendon_control.model.robot import Robot
from tendon_control.model.urdf import MOVING, Link, Shape

MAX_LINKS = 126  # PyBullet's 128, less the root and the payload
BARE_TIP_RADIUS = 0.005  # [m] of the ball on a tip that has no collision shape
_PAYLOAD = "payload"


class Body:
    """A robot in a world, with its root fixed at the origin and no motor switched on.

    Attributes:
        id: PyBullet's body id.
        links: (L,) PyBullet's index of each link; -1 for the root.
        joints: (n,) PyBullet's index of each moving joint.
        payload: The index of a massless link at the first tip.
        mass_frames: (L,) the rotation of each link's principal axes, in which PyBullet wants
            the frames of constraints. Their origin is the centre of mass.
    """

    def __init__(self, robot: Robot, client: int, collides: bool) -> None:
        if len(robot.links) - 1 > MAX_LINKS:
            raise InputError(
                f"{robot.path}: has {len(robot.links)} links, and PyBullet takes {MAX_LINKS + 1}. "
                "Remove those that play no part."
            )
        self.mass_frames = [_principal_axes(body)[1] for body in robot.bodies]
        flags = pb.URDF_USE_INERTIA_FROM_FILE | pb.URDF_USE_IMPLICIT_CYLINDER
        with tempfile.TemporaryDirectory() as folder, silenced():
            path = Path(folder) / "robot.urdf"
            document = ElementTree(_urdf(robot, collides))
            indent(document)  # PyBullet breaks a long line wherever its buffer ends
            document.write(path)
            try:
                self.id = pb.loadURDF(
                    str(path), useFixedBase=True, flags=flags, physicsClientId=client
                )
            except pb.error:
                raise InputError(
                    f"{robot.urdf_path}: PyBullet cannot read one of its collision meshes. Save "
                    "them as binary STL, OBJ or DAE."
                ) from None
        count = pb.getNumJoints(self.id, physicsClientId=client)
        index = {pb.getJointInfo(self.id, i, client)[12].decode(): i for i in range(count)}
        self.links = [index.get(f"link{link}", -1) for link in range(len(robot.links))]
        self.payload = index[_PAYLOAD]
        moved = list(robot.tree.links["joint"])
        self.joints = [self.links[moved.index(joint)] for joint in range(len(robot.joints))]
        # These three hold for the whole body. Beside them, a link's index would be ignored.
        whole = {"linearDamping": 0, "angularDamping": 0, "maxJointVelocity": 1e4}
        pb.changeDynamics(self.id, -1, **whole, physicsClientId=client)
        for link in range(-1, count):  # friction is a product, so 1 leaves it to the other body
            pb.changeDynamics(self.id, link, lateralFriction=1, physicsClientId=client)
        for link, body in zip(self.links, robot.bodies, strict=True):
            if collides and any(shape.mesh for shape in body.collisions):
                pb.changeDynamics(self.id, link, collisionMargin=1e-5, physicsClientId=client)


def rigid_group(robot: Robot, link: int) -> list[int]:
    """Return the links that are fixed to `link` or hang from it."""
    links = robot.tree.links
    while link > 0 and links["joint"][link] < 0:
        link = int(links["parent"][link])
    return [other for other in range(len(links)) if link in robot.chain(other)]


def _urdf(robot: Robot, collides: bool) -> Element:
    root = Element("robot", name="robot")
    bare = [
        tip
        for tip in robot.tip_links
        if not any(robot.bodies[link].collisions for link in rigid_group(robot, tip))
    ]
    ball = Shape("sphere", (BARE_TIP_RADIUS,), np.zeros(3), np.zeros(3))
    for index, body in enumerate(robot.bodies):
        moments, axes = _principal_axes(body)
        link = _link(root, f"link{index}", body.mass, body.center, axes, moments)
        for shape in (*body.collisions, *[ball] * (index in bare)) if collides else ():
            _collision(link, shape)
        if (joint := body.joint) is None:
            continue
        place, kind = robot.tree.links["joint"][index], joint.kind
        lower, upper = robot.limits.lower[place], robot.limits.upper[place]
        if kind in MOVING and kind != "prismatic":
            kind = "revolute" if np.isfinite([lower, upper]).any() else "continuous"
        element = _joint(root, f"link{robot.links.index(joint.parent)}", f"link{index}", kind)
        SubElement(element, "origin", xyz=_text(joint.position), rpy=_text(joint.rpy))
        SubElement(element, "axis", xyz=_text(joint.axis))
        if kind in ("revolute", "prismatic"):
            if place >= len(robot.joints) - len(robot.tree.couplings):
                lower, upper = -np.inf, np.inf  # its leader's limits bound it
            lower, upper = np.clip([lower, upper], -1e6, 1e6)
            limits = {"lower": _text(lower), "upper": _text(upper), "effort": "1", "velocity": "1"}
            SubElement(element, "limit", limits)
    _link(root, _PAYLOAD, 0.0, np.zeros(3), Rotation.identity(), np.zeros(3))
    _joint(root, f"link{robot.tip_links[0]}", _PAYLOAD, "fixed")
    return root


def _principal_axes(body: Link) -> tuple[np.ndarray, Rotation]:
    if np.count_nonzero(body.inertia - np.diag(np.diag(body.inertia))) == 0:
        return np.maximum(np.diag(body.inertia), 0.0), Rotation.identity()
    moments, axes = np.linalg.eigh(body.inertia)
    return np.maximum(moments, 0.0), Rotation.from_matrix(axes * np.sign(np.linalg.det(axes)))


def _link(
    root: Element, name: str, mass: float, center: ArrayLike, axes: Rotation, moments: np.ndarray
) -> Element:
    link = SubElement(root, "link", name=name)
    inertial = SubElement(link, "inertial")
    SubElement(inertial, "origin", xyz=_text(center), rpy=_text(_rpy(axes.as_matrix())))
    SubElement(inertial, "mass", value=_text(mass))
    diagonal = dict(zip(("ixx", "iyy", "izz"), map(_text, moments), strict=True))
    SubElement(inertial, "inertia", diagonal, ixy="0", ixz="0", iyz="0")
    return link


def _rpy(rotation: np.ndarray) -> tuple[float, float, float]:
    """Roll follows from what yaw leaves, so this also holds at a pitch of 90 degrees."""
    yaw = np.arctan2(rotation[1, 0], rotation[0, 0])
    rest = Rotation.from_euler("z", -yaw).as_matrix() @ rotation
    return np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0]), yaw


def _joint(root: Element, parent: str, child: str, kind: str) -> Element:
    joint = SubElement(root, "joint", name=child, type=kind if kind in MOVING else "fixed")
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    return joint


def _collision(link: Element, shape: Shape) -> None:
    collision = SubElement(link, "collision")
    SubElement(collision, "origin", xyz=_text(shape.position), rpy=_text(shape.rpy))
    if shape.kind == "mesh":
        sizes = {"filename": str(shape.mesh and shape.mesh.absolute()), "scale": _text(shape.size)}
    elif shape.kind == "box":
        sizes = {"size": _text(shape.size)}
    else:
        sizes = dict(zip(("radius", "length"), map(_text, shape.size), strict=False))
    SubElement(SubElement(collision, "geometry"), shape.kind, sizes)


def _text(values: ArrayLike) -> str:
    return " ".join(repr(float(value)) for value in np.ravel(values))
