"""Load a Robot into a PyBullet world."""

import tempfile
from pathlib import Path
from xml.etree.ElementTree import ElementTree, indent

from tendon_control.backends.pybullet.physics_urdf import (
    PAYLOAD_LINK,
    link_name,
    physics_urdf,
    principal_axes,
)
from tendon_control.core.bullet import pb, silenced
from tendon_control.core.errors import InputError
from tendon_control.model.robot import Robot

BASE = -1  # PyBullet's index for a body's root link
_MAX_LINKS = 127  # PyBullet's 128, less the payload
_MAX_JOINT_SPEED = 1e4  # [rad/s or m/s] at which PyBullet clamps a joint: out of the way
_MESH_MARGIN = 1e-5  # [m] by which PyBullet inflates a mesh: far less than a finger's features


class Body:
    """A robot in a PyBullet world, with its root link fixed at the origin.

    Args:
        robot: The robot as it is simulated, with L links and n moving joints.
        client: PyBullet's id of the world.
        collides: Whether it gets collision shapes.

    Attributes:
        id: PyBullet's id of the body.
        links: (L,) PyBullet's index of each link.
        joints: (n,) PyBullet's index of each moving joint.
        payload: PyBullet's index of a massless link at the first tip.
        mass_frames: (L,) the rotation of each link's principal axes, in which PyBullet wants
            the frames of constraints. Their origin is the centre of mass.

    Raises:
        InputError: If the robot has too many links, or a mesh that PyBullet cannot read.
    """

    def __init__(self, robot: Robot, client: int, collides: bool) -> None:
        if len(robot.links) > _MAX_LINKS:
            raise InputError(
                f"{robot.path}: has {len(robot.links)} links, and PyBullet takes {_MAX_LINKS}. "
                "Remove those that play no part."
            )
        self.id = _load(robot, client, collides)
        index_of = _link_indices(self.id, client)
        self.links = [index_of.get(link_name(link), BASE) for link in range(len(robot.links))]
        self.payload = index_of[PAYLOAD_LINK]
        joint_of_link = list(robot.tree.links["joint"])
        self.joints = [self.links[joint_of_link.index(joint)] for joint in range(len(robot.joints))]
        self.mass_frames = [principal_axes(body)[1] for body in robot.bodies]

        # These three hold for the whole body. Beside them, a link's index would be ignored.
        pb.changeDynamics(
            self.id,
            BASE,
            linearDamping=0,
            angularDamping=0,
            maxJointVelocity=_MAX_JOINT_SPEED,
            physicsClientId=client,
        )
        # A contact's friction is the product of its bodies', so 1 leaves it to the other body.
        for link in (BASE, *index_of.values()):
            pb.changeDynamics(self.id, link, lateralFriction=1, physicsClientId=client)
        for link, body in zip(self.links, robot.bodies, strict=True):
            if collides and any(shape.mesh for shape in body.collisions):
                pb.changeDynamics(
                    self.id, link, collisionMargin=_MESH_MARGIN, physicsClientId=client
                )


def _load(robot: Robot, client: int, collides: bool) -> int:
    """Load the robot through a temporary URDF, and return PyBullet's id of the body."""
    document = ElementTree(physics_urdf(robot, collides))
    indent(document)  # PyBullet breaks a long line wherever its buffer ends
    flags = pb.URDF_USE_INERTIA_FROM_FILE | pb.URDF_USE_IMPLICIT_CYLINDER
    with tempfile.TemporaryDirectory() as folder, silenced():
        path = Path(folder) / "robot.urdf"
        document.write(path)
        try:
            return pb.loadURDF(str(path), useFixedBase=True, flags=flags, physicsClientId=client)
        except pb.error:
            raise InputError(
                f"{robot.urdf_path}: PyBullet cannot read one of its collision meshes. Save "
                "them as binary STL, OBJ or DAE."
            ) from None


def _link_indices(body: int, client: int) -> dict[str, int]:
    """Return PyBullet's index of each link but the root, by name. A joint has its link's name."""
    indices = {}
    for index in range(pb.getNumJoints(body, physicsClientId=client)):
        _, name, *_ = pb.getJointInfo(body, index, client)
        indices[name.decode()] = index
    return indices
