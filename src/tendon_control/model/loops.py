"""Build the closed loops. Each is a cut joint between two frames of the URDF's tree."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats
from tendon_control.core.files.yaml_file import Document
from tendon_control.core.records import RecordArray
from tendon_control.model.joint_settings import LoopSettings
from tendon_control.model.names import index_of
from tendon_control.model.robot import Loop, TreeLink
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.urdf import Link

# The kinds of cut joint.
SPHERICAL = 0
REVOLUTE = 1

_RIGHT_ANGLE_TOLERANCE = 2e-3  # [rad] so that 3.14 counts as pi


def build_loops(
    loops: Mapping[str, LoopSettings],
    link_names: Sequence[str],
    links: RecordArray[TreeLink],
    document: Document,
) -> RecordArray[Loop]:
    """Return a record for each loop of the robot file.

    Args:
        loops: The file's `loops` section.
        link_names: (L,) In the order of `links`.
        links: (L,) The open tree.
        document: The robot file, for messages.

    Raises:
        InputError: If a link is unknown, or a loop has fewer than two joints.
    """
    records = Loop.array(len(loops))
    for record, (name, loop) in zip(records, loops.items(), strict=True):
        record.kind = REVOLUTE if loop.type == "revolute" else SPHERICAL
        record.damping = loop.damping
        for side, frame in enumerate(loop.frames):
            key = ("loops", name, "frames", side, "link")
            record.link[side] = index_of(frame.link, link_names, "link", document, key)
            record.position[side] = frame.xyz
            record.axis[side] = rotation_from_rpy(_snap_to_right_angles(frame.rpy)) @ loop.axis
        around = links[np.array(links_between(links, *record.link), dtype=np.int64)]
        if np.count_nonzero(around["joint"] >= 0) < 2:
            raise document.error(
                ("loops", name, "frames"),
                "fewer than two joints lie between them. Name the links at the loop's open ends.",
            )
        perimeter = np.linalg.norm([*around["position"], *record.position], axis=1).sum()
        record.length_scale = perimeter / 4 if perimeter else 1.0
    return records


def links_between(links: RecordArray[TreeLink], first: int, second: int) -> list[int]:
    """Return the links on the way through the tree between two, without their common ancestor.

    The joints of these links are the ones that move `first` relative to `second`.
    """
    way = []
    while first != second:
        first, second = sorted((first, second))  # parents come first, so climb from the later
        way.append(second)
        second = int(links["parent"][second])
    return way


def with_exact_right_angles(bodies: Sequence[Link]) -> tuple[Link, ...]:
    """Return the links with the rounded right angles in their joints' origins made exact.

    With 1.57 for pi / 2, the axes of a planar loop are not quite parallel, and it would jam.
    """
    exact = []
    for body in bodies:
        if body.joint:
            joint = dataclasses.replace(body.joint, rpy=_snap_to_right_angles(body.joint.rpy))
            body = dataclasses.replace(body, joint=joint)
        exact.append(body)
    return tuple(exact)


def _snap_to_right_angles(rpy: ArrayLike) -> Floats:
    """Return the angles [rad] (3,), each made a multiple of pi / 2 if it is nearly one."""
    nearest = np.round(np.divide(rpy, np.pi / 2)) * np.pi / 2
    return np.where(abs(nearest - rpy) < _RIGHT_ANGLE_TOLERANCE, nearest, rpy)
