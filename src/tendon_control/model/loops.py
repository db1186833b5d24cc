"""Closed loops: each is a cut joint between two frames of the URDF's tree."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from tendon_control.core.files.settings import Direction, Settings, Vector, setting
from tendon_control.core.files.yaml_file import Document
from tendon_control.model.names import index_of
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.urdf import Link

_ROUNDED = 2e-3  # [rad] so that 3.14 counts as pi
SPHERICAL, REVOLUTE = 0, 1
LOOP = np.dtype(
    [
        ("kind", "i8"),
        ("link", "i8", (2,)),
        ("position", "f8", (2, 3)),  # [m] each frame's origin, in its link's frame
        ("axis", "f8", (2, 3)),  # the cut joint's axis, in each link's frame
        ("size", "f8"),  # [m] a quarter of the way round the loop
        ("damping", "f8"),  # [N m s/rad] of the cut hinge
    ],
    align=True,
)


class LoopFrameSettings(Settings):
    """One side of a cut joint."""

    link: str = setting(..., "", "The link that it is fixed to.")
    xyz: Vector = setting((0.0, 0.0, 0.0), "m", "Its origin in that link's frame.")
    rpy: Vector = setting((0.0, 0.0, 0.0), "rad", "Its axes in that link's frame.")


class LoopSettings(Settings):
    """A joint that the URDF cannot hold, because it closes a loop."""

    type: Literal["spherical", "revolute"] = setting("revolute", "", "The cut joint.")
    frames: tuple[LoopFrameSettings, LoopFrameSettings] = setting(..., "", "What it joins.")
    axis: Direction = setting((0.0, 0.0, 1.0), "", "Its axis, in both frames.")
    passive: list[str] = setting(
        ..., "", "The joints whose positions the loop decides.", min_length=1
    )
    damping: float = setting(0.0, "N m s/rad", "Of a revolute cut joint.", ge=0, le=1e6)

    @model_validator(mode="after")
    def _damped_hinge(self) -> "LoopSettings":
        if self.damping and self.type != "revolute":
            raise ValueError("only a revolute cut joint has damping. Remove it.")
        return self


def build_loops(
    loops: Mapping[str, LoopSettings], names: Sequence[str], links: NDArray[Any], document: Document
) -> NDArray[Any]:
    """Return one LOOP record per loop. `links` are the LINK records, and `names` their names."""
    records = np.zeros(len(loops), LOOP)
    for record, (name, loop) in zip(records, loops.items(), strict=True):
        record["kind"] = REVOLUTE if loop.type == "revolute" else SPHERICAL
        for side, frame in enumerate(loop.frames):
            key = ("loops", name, "frames", side, "link")
            record["link"][side] = index_of(frame.link, names, "link", document, key)
            record["position"][side] = frame.xyz
            record["axis"][side] = rotation_from_rpy(_square(frame.rpy)) @ loop.axis
        around = links[_links_around(links, *record["link"])]
        if np.count_nonzero(around["joint"] >= 0) < 2:
            raise document.error(
                ("loops", name, "frames"),
                "fewer than two joints lie between them. Name the links at the loop's open ends.",
            )
        length = np.linalg.norm([*around["position"], *record["position"]], axis=1).sum()
        record["size"], record["damping"] = length / 4 or 1.0, loop.damping
    return records


def squared(bodies: Sequence[Link]) -> tuple[Link, ...]:
    """Return the links with rounded right angles made exact: at 1.57 a planar loop would jam."""
    return tuple(
        dataclasses.replace(
            body, joint=dataclasses.replace(body.joint, rpy=_square(body.joint.rpy))
        )
        if body.joint
        else body
        for body in bodies
    )


def _square(rpy: ArrayLike) -> NDArray[np.float64]:
    nearest = np.round(np.divide(rpy, np.pi / 2)) * np.pi / 2
    return np.where(abs(nearest - rpy) < _ROUNDED, nearest, rpy)


def _links_around(links: NDArray[Any], first: int, second: int) -> list[int]:
    """Return the links on the way through the tree between two, without their common ancestor."""
    way = []
    while first != second:
        first, second = sorted((first, second))  # parents come first: climb from the later
        way.append(second)
        second = links["parent"][second]
    return way
