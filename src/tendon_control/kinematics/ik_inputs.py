"""Check what a caller gives to the inverse kinematics: tips, pinned joints and targets."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.model.robot import Robot

BAD_TARGET = (
    "a target is x, y, z or x, y, z, qx, qy, qz, qw for each tip, in finite numbers. The "
    "quaternion must not be zero; NaN there asks for a position alone."
)


def tip_links(robot: Robot, tips: str | Sequence[str] | None) -> list[int]:
    """Return the places of the named links. By default they are the robot's own tips."""
    names = robot.tips if tips is None else [tips] if isinstance(tips, str) else list(tips)
    if not names or len(set(names)) < len(names):
        raise InputError(f"{robot.path}: name at least one tip, and each only once.")
    return [robot.link_index(name) for name in names]


def pinned_positions(robot: Robot, pinned: Mapping[str, float] | Sequence[str]) -> Floats:
    """Return each degree of freedom's pinned position, or NaN, shape (d,).

    A joint that is only named is given its home position.
    """
    pins = np.full(len(robot.dofs), np.nan)
    for name in pinned:
        if name not in robot.dofs:
            raise InputError(
                f"{robot.path}: {shorten(name)} is no joint that can be pinned. "
                f"{suggest(name, robot.dofs)}"
            )
        at = robot.dofs.index(name)
        lower, upper = robot.limits.lower[at], robot.limits.upper[at]
        home = min(max(robot.home[at], lower), upper)
        position = pinned[name] if isinstance(pinned, Mapping) else home
        if not (lower <= position <= upper and math.isfinite(position)):
            raise InputError(
                f"{robot.path}: '{name}' cannot be pinned at {position:g}. Give {lower:g} to "
                f"{upper:g}, in rad or m."
            )
        pins[at] = position
    return pins


def joint_ranges(robot: Robot) -> tuple[Floats, Floats]:
    """Return the ends (d,) of the range to sample. Without limits it is home +- half a turn."""
    count = len(robot.dofs)
    lower, upper, home = robot.limits.lower[:count], robot.limits.upper[:count], robot.home[:count]
    endless = upper - lower > 1e3  # files write 1e16 and the like for no limit
    return (
        np.where(endless, np.maximum(home - math.pi, lower), lower),
        np.where(endless, np.minimum(home + math.pi, upper), upper),
    )


@kernel
def first_bad_target(targets: Floats, width: int) -> int:
    """Return the first row that cannot be used, or -1. A row has `width` numbers for each tip."""
    for row in range(len(targets)):
        for first in range(0, targets.shape[1], width):
            size, absent = 0.0, 0
            for part in range(width):
                value = targets[row, first + part]
                if part >= 3:
                    size, absent = size + value * value, absent + math.isnan(value)
                elif not abs(value) < 1e9:
                    return row
            if absent < width - 3 and not 1e-12 < size < 1e12:
                return row
    return -1
