"""Where to draw a tendon. One that has only moment arms gets a sketch of a plausible path."""

from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats, Ints
from tendon_control.kinematics.forward import Kinematics

_LEAD_IN = 0.25  # share of a sketch's length by which it begins before its first joint
_ANCHOR = 0.4  # share of the way from its last joint to the tip at which it ends
_PARALLEL = 0.7  # two axes whose cosine is above this count as bending the same way
_LENGTH_PER_ARM = 10  # stands in for the length of a chain that has none, in moment arms


class TendonRoute(NamedTuple):
    """The points that a tendon runs through, each fixed to a link."""

    links: Ints  # (n,) each point's link
    points: Floats  # [m] (n, 3) in that link's frame

    def in_root_frame(self, positions: Floats, rotations: Floats) -> Floats:
        """Return the points [m] (n, 3) in the root link's frame.

        Args:
            positions: [m] (L, 3) the origins of all links, in the root link's frame.
            rotations: (L, 3, 3) their axes.
        """
        return positions[self.links] + np.einsum("nij,nj->ni", rotations[self.links], self.points)


def route_of(home: Kinematics, tendon: int) -> TendonRoute:
    """Return the path that the robot file gives a tendon, or else a sketch from its moment arms.

    Args:
        home: The robot in its home pose.
        tendon: Its place among the robot's tendons.
    """
    all_points = home.robot.tendons.routing.points
    given = all_points[all_points["tendon"] == tendon]
    if len(given):
        return TendonRoute(given["link"], given["position"])
    return _sketch(home, tendon)


def _sketch(home: Kinematics, tendon: int) -> TendonRoute:
    """Return a route that passes each joint at its moment arm, on the side to which it pulls."""
    robot = home.robot
    origins = home.frames.position
    # A fixed link has the joint -1, which picks the zero at the end.
    arm_of_link = np.append(robot.tendons.routing.arms[:, tendon], 0.0)[robot.tree.links["joint"]]
    crossed = np.flatnonzero(arm_of_link).tolist()
    first_link = crossed[0]
    last_link = crossed[-1]

    tips_beyond = [tip for tip in robot.tip_links if last_link in robot.chain(tip)]
    end = origins[tips_beyond[0] if tips_beyond else last_link]
    along = end - origins[first_link]
    length = np.linalg.norm(along) or _LENGTH_PER_ARM * np.abs(arm_of_link).max()
    at_joints = [
        origins[link] + _offset_from_joint(home, link, arm_of_link, along / length)
        for link in crossed
    ]

    start = at_joints[0] - _LEAD_IN * along
    anchor = at_joints[-1] + _ANCHOR * (end - origins[last_link])
    links = np.array([robot.tree.links["parent"][first_link], *crossed, last_link])
    from_origins = np.array([start, *at_joints, anchor]) - origins[links]
    return TendonRoute(links, np.einsum("nji,nj->ni", home.frames.rotation[links], from_origins))


def _offset_from_joint(home: Kinematics, link: int, arm_of_link: Floats, along: Floats) -> Floats:
    """Return where a sketched tendon passes a joint: [m] (3,) from it, in the root link's frame.

    Each direction of bending takes its moment arm from the nearest joint that bends that way.
    So a tendon that flexes and abducts keeps to the same corner of the finger all along.

    Args:
        home: The robot in its home pose.
        link: The link that the joint moves.
        arm_of_link: [m] (L,) the tendon's moment arm at each link's joint.
        along: (3,) the finger's direction, in the root link's frame.
    """
    offset = np.zeros(3)
    used_axes: list[Floats] = []
    crossed = np.flatnonzero(arm_of_link).tolist()
    for other in sorted(crossed, key=lambda other: abs(other - link)):
        axis = home.frames.rotation[other] @ home.robot.tree.links["axis"][other]
        if all(abs(axis @ used) < _PARALLEL for used in used_axes):
            used_axes.append(axis)
            offset += arm_of_link[other] * np.cross(axis, along)
    return offset
