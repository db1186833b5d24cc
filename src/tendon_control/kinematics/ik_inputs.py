"""Check what a caller gives to the inverse kinematics: tips, pinned joints and targets."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.model.robot import Robot

# How many numbers a target has for each tip.
POSITION_WIDTH = 3  # x, y, z
POSE_WIDTH = 7  # x, y, z, qx, qy, qz, qw

LEAST_QUATERNION_SQUARE = 1e-12  # a shorter quaternion cannot be normalised
_MOST_QUATERNION_SQUARE = 1e12  # a longer one is a mistake
_FURTHEST_TARGET = 1e9  # [m] along any axis, so that squared errors stay far from overflow
_UNLIMITED_RANGE = 1e3  # [rad or m] files write 1e16 and the like for a joint without limits

BAD_TARGET = (
    "a target is x, y, z or x, y, z, qx, qy, qz, qw for each tip, in finite numbers. The "
    "quaternion must not be zero; NaN there asks for a position alone."
)


def tip_links(robot: Robot, tips: str | Sequence[str] | None) -> list[int]:
    """Return the indices of the named links. By default they are the robot's own tips.

    Raises:
        InputError: If there is none, or one is unknown or named twice.
    """
    if tips is None:
        tips = robot.tips
    names = [tips] if isinstance(tips, str) else list(tips)
    if not names or len(set(names)) < len(names):
        raise InputError(f"{robot.path}: name at least one tip, and each only once.")
    return [robot.link_index(name) for name in names]


def pinned_positions(robot: Robot, pinned: Mapping[str, float] | Sequence[str]) -> Floats:
    """Return the position [rad or m] (d,) at which each degree of freedom is pinned, or NaN.

    Args:
        robot: The mechanism.
        pinned: Positions by joint name. A joint that is only named is given its home position.

    Raises:
        InputError: If a name is no degree of freedom, or a position is outside its limits.
    """
    pins = np.full(len(robot.dofs), np.nan)
    for name in pinned:
        if name not in robot.dofs:
            raise InputError(
                f"{robot.path}: {shorten(name)} is no joint that can be pinned. "
                f"{suggest(name, robot.dofs)}"
            )
        at = robot.dofs.index(name)
        lower = robot.limits.lower[at]
        upper = robot.limits.upper[at]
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
    """Return the lower and upper ends [rad or m] (d,) of the ranges from which to draw poses.

    These are the limits. For a joint that has none, they are its home position -pi and +pi.
    """
    count = len(robot.dofs)
    lower = robot.limits.lower[:count]
    upper = robot.limits.upper[:count]
    home = robot.home[:count]
    unlimited = upper - lower > _UNLIMITED_RANGE
    return (
        np.where(unlimited, np.maximum(home - math.pi, lower), lower),
        np.where(unlimited, np.minimum(home + math.pi, upper), upper),
    )


@lean_kernel
def has_orientation(target: Floats) -> bool:
    """Return whether one tip's target, (3,) or (7,), has a quaternion after its position."""
    return len(target) == POSE_WIDTH and not math.isnan(target[POSITION_WIDTH])


@kernel
def first_bad_target(targets: Floats, width: int) -> int:
    """Return the first row of `targets` that cannot be used, or -1 if all can.

    Args:
        targets: (any, tips x width) In each row, a target for every tip.
        width: POSITION_WIDTH or POSE_WIDTH.
    """
    for row in range(len(targets)):
        for first in range(0, targets.shape[1], width):
            if not _is_usable(targets[row, first : first + width]):
                return row
    return -1


@lean_kernel
def _is_usable(target: Floats) -> bool:
    """Return whether one tip's position is sane, and its quaternion either absent or sane."""
    for axis in range(POSITION_WIDTH):
        if not abs(target[axis]) < _FURTHEST_TARGET:
            return False
    square = 0.0
    has_quaternion = False
    for part in target[POSITION_WIDTH:]:
        square += part * part
        has_quaternion |= not math.isnan(part)
    return not has_quaternion or LEAST_QUATERNION_SQUARE < square < _MOST_QUATERNION_SQUARE
