"""Waypoints: straight, minimum-jerk moves that come to rest at each point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tendon_control.reference.axis import KinematicLimits
from tendon_control.reference.curves import Curve, Piece, make_curve
from tendon_control.reference.headings import quaternion_channels

# The peaks of a minimum-jerk move of length 1 that takes a time of 1.
_UNIT_MOVE = KinematicLimits(velocity=1.875, acceleration=10 / math.sqrt(3), jerk=60.0)
_LIMIT_SHARE = 0.5  # how much of the limits a move uses if it is given no time
_SHORTEST_MOVE = 1e-3  # [s] so that two knots never have the same time


@dataclass(frozen=True)
class Waypoint:
    """A point at which the motion comes to rest.

    Attributes:
        values: By channel, in SI units.
        t: [s] when to arrive. With None, the move takes as long as the limits require.
        wait: [s] to stay there.
    """

    values: dict[str, float]
    t: float | None
    wait: float


def plan_waypoints(
    waypoints: list[Waypoint], start: Mapping[str, float], limits: Mapping[str, KinematicLimits]
) -> dict[str, Curve]:
    """Return each channel's curve. A channel that a waypoint leaves out stays where it was.

    Args:
        waypoints: In order.
        start: The values at time 0, in SI units. A channel that is not here starts at its first
            waypoint's value.
        limits: For the channels that take time to move.
    """
    first_values: dict[str, float] = {}
    for waypoint in reversed(waypoints):
        first_values |= waypoint.values
    here = {name: start.get(name, first) for name, first in first_values.items()}

    times = [0.0]
    points = [here]
    for waypoint in waypoints:
        there = _with_nearer_quaternions(here | waypoint.values, here)
        replaces_the_start = waypoint.t == 0 and len(points) == 1
        if replaces_the_start:
            points[0] = there
        elif waypoint.t is not None and waypoint.t > times[-1]:
            times.append(waypoint.t)
            points.append(there)
        else:  # it has no time, or the moves before it have already taken longer
            times.append(times[-1] + _move_time(here, there, limits))
            points.append(there)
        if waypoint.wait > 0:
            times.append(times[-1] + waypoint.wait)
            points.append(there)
        here = there

    curves = {}
    for name in here:
        values = np.array([point[name] for point in points])
        curves[name] = make_curve(np.array(times), values, Piece.MINIMUM_JERK)
    return curves


def _move_time(
    here: dict[str, float], there: dict[str, float], limits: Mapping[str, KinematicLimits]
) -> float:
    """Return the time [s] that the slowest channel needs to get from one point to the next."""
    durations = [
        _channel_move_time(abs(there[name] - here[name]), limits[name])
        for name in here
        if name in limits
    ]
    return max([_SHORTEST_MOVE, *durations])


def _channel_move_time(distance: float, limits: KinematicLimits) -> float:
    """Return the least duration T [s] of a minimum-jerk move over `distance` [m or rad].

    Its n-th derivative peaks at that of the unit move, times distance / T^n.
    """
    return max(
        (peak * distance / (_LIMIT_SHARE * limit)) ** (1 / order)
        for order, (peak, limit) in enumerate(zip(_UNIT_MOVE, limits, strict=True), 1)
    )


def _with_nearer_quaternions(there: dict[str, float], here: dict[str, float]) -> dict[str, float]:
    """Return `there`, with each quaternion's sign chosen for the short way round from `here`."""
    nearer = dict(there)
    for parts in quaternion_channels(there):
        if sum(there[part] * here[part] for part in parts) < 0:
            nearer |= {part: -there[part] for part in parts}
    return nearer
