"""Waypoints: straight, minimum-jerk moves that come to rest at each point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tendon_control.reference.curves import SMOOTH, Curve, make_curve
from tendon_control.reference.headings import QUATERNION, part_of

Limits = tuple[float, float, float]  # velocity, acceleration and jerk

# The peak velocity, acceleration and jerk of a minimum-jerk move of length 1 in time 1.
_PEAKS = (1.875, 10 / math.sqrt(3), 60.0)
_SHARE = 0.5  # of the limits, for a move that is given no time


@dataclass(frozen=True)
class Waypoint:
    """Values in SI units, to be reached at time `t` [s] if given, and kept for `wait` [s]."""

    values: dict[str, float]
    t: float | None
    wait: float


def plan_waypoints(
    waypoints: list[Waypoint], start: Mapping[str, float], limits: Mapping[str, Limits]
) -> dict[str, Curve]:
    """Return each channel's curve. A channel that a waypoint leaves out stays where it was.

    Args:
        waypoints: In order.
        start: The values at time 0. A channel that is not here starts at its first value.
        limits: For the channels that take time to move.
    """
    here: dict[str, float] = {}
    for waypoint in reversed(waypoints):
        here |= waypoint.values
    here = {name: start.get(name, first) for name, first in here.items()}
    times, points = [0.0], [here]
    for waypoint in waypoints:
        there = _on_the_near_side(here | waypoint.values, here)
        moves = [(abs(there[name] - here[name]), limits[name]) for name in here if name in limits]
        shortest = max((_move_time(*move) for move in moves), default=0.0)
        if waypoint.t == 0 and len(points) == 1:
            points[0] = there
        else:
            on_time = waypoint.t is not None and waypoint.t > times[-1]
            times.append(waypoint.t or 0.0 if on_time else times[-1] + max(shortest, 1e-3))
            points.append(there)
        if waypoint.wait > 0:
            times.append(times[-1] + waypoint.wait)
            points.append(there)
        here = there
    return {
        name: make_curve(np.array(times), np.array([point[name] for point in points]), SMOOTH)
        for name in here
    }


def _move_time(distance: float, limits: Limits) -> float:
    """Return the least T for which peak distance / T^n is within each limit."""
    return max(
        (peak * distance / (_SHARE * limit)) ** (1 / order)
        for order, (peak, limit) in enumerate(zip(_PEAKS, limits, strict=True), 1)
    )


def _on_the_near_side(there: dict[str, float], here: dict[str, float]) -> dict[str, float]:
    """Of the two quaternions of each orientation, take the one that is the short way round."""
    for name in there:
        if part_of(name) == "qw":
            parts = [name.removesuffix("qw") + part for part in QUATERNION]
            if sum(there[part] * here[part] for part in parts) < 0:
                there |= {part: -there[part] for part in parts}
    return there
