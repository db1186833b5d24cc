"""The way of a taut tendon between two points, round a sphere or a cylinder.

Either is a problem in a plane, with a circle at its origin. For a sphere it is the plane through
its centre and the two points. For a cylinder, which counts as endless, it lies across the axis, and
the tendon climbs along the axis at an even slope. Points of that plane are complex numbers here.

The rules for whether a tendon touches, and on which side, are those of MuJoCo 4.2.
"""

import math
from typing import NamedTuple

from tendon_control.core.algebra import Triple, add3, cross3, dot3, norm3, scale3
from tendon_control.core.compiled import lean_kernel
from tendon_control.model.robot import CYLINDER, Wrap

CLEAR = -1.0  # in place of an arc's length, if the tendon runs straight past
_TINY = 1e-15  # below which a length or an area has no direction
_RING_TOLERANCE = 1e-6  # [rad] to which the bend at a rim is solved, as in MuJoCo
_MOST_RING_STEPS = 30  # of Newton's method, which needs about five


class Touch(NamedTuple):
    """Where a tendon lies on a shape. Points are from its centre, along the root link's axes."""

    arc: float  # [m] the length that lies on it, or CLEAR
    arrives: Triple  # [m] where it first touches
    leaves: Triple  # [m] where it last touches


@lean_kernel
def touch_shape(wrap: Wrap, axis: Triple, start: Triple, end: Triple, side: Triple) -> Touch:
    """Return where a tendon touches a sphere or a cylinder.

    Points are from the shape's centre, and all vectors are along the root link's axes.

    Args:
        wrap: Gives the kind of shape, its radius, and whether `side` counts.
        axis: A cylinder's unit axis.
        start: [m] The point that the tendon comes from.
        end: [m] The point that it goes to.
        side: [m] A point on the side on which it stays. Within the radius, it makes the shape a
            ring that the tendon runs through.
    """
    normal = axis
    if wrap.kind != CYLINDER:
        normal = cross3(start, end)
        if norm3(normal) < _TINY:  # all in line, so any plane serves
            normal = _any_normal(start)
        normal = scale3(normal, 1.0 / norm3(normal))
    start_height = dot3(start, normal)
    outwards = add3(start, normal, -start_height)
    distance = norm3(outwards)
    real = scale3(outwards, 1.0 / distance)
    imaginary = cross3(normal, real)
    first = complex(distance, 0.0)
    second = complex(dot3(end, real), dot3(end, imaginary))
    both_outside = min(distance**2, _dot(second, second)) > wrap.radius**2
    if not both_outside:
        return Touch(CLEAR, start, end)

    has_side = wrap.side_link >= 0
    if has_side and dot3(side, side) < wrap.radius**2:
        arc, arrives = _through_ring(wrap.radius, first, second)
        leaves = arrives
    else:
        towards = complex(dot3(side, real), dot3(side, imaginary)) if has_side else 0j
        arc, arrives, leaves = _round_circle(wrap.radius, first, second, towards)
    if arc == CLEAR:
        return Touch(CLEAR, start, end)

    before = _size(arrives - first)
    slope = (dot3(end, normal) - start_height) / (before + arc + _size(second - leaves))
    arrival = add3(scale3(real, arrives.real), imaginary, arrives.imag)
    departure = add3(scale3(real, leaves.real), imaginary, leaves.imag)
    return Touch(
        arc * math.sqrt(1.0 + slope * slope),
        add3(arrival, normal, start_height + slope * before),
        add3(departure, normal, start_height + slope * (before + arc)),
    )


@lean_kernel
def _round_circle(
    radius: float, start: complex, end: complex, side: complex
) -> tuple[float, complex, complex]:
    """Return the arc [m] or CLEAR, and its two ends, for a tendon outside the circle.

    It takes the short way, if the straight line is blocked at all. But if a string from `start` by
    `side` to `end` would enclose the centre, it goes the long way. A `side` of zero is none.
    """
    turn = 1.0 if _cross(start, end) >= 0.0 else -1.0  # anticlockwise or clockwise
    is_long_way = turn * _cross(start, side) < 0.0 and turn * _cross(side, end) < 0.0
    if is_long_way:
        turn = -turn
    elif not _is_blocked(radius, start, end):
        return CLEAR, start, end
    arrives = _tangent_point(radius, start, turn)
    leaves = _tangent_point(radius, end, -turn)
    angle = math.atan2(turn * _cross(arrives, leaves), _dot(arrives, leaves))
    if is_long_way and angle < 0.0:
        angle += math.tau
    return radius * abs(angle), arrives, leaves


@lean_kernel
def _through_ring(radius: float, start: complex, end: complex) -> tuple[float, complex]:
    """Return 0 and the point of the rim at which a tendon bends, or CLEAR if it runs through.

    Both spans make the same angle i with the radius to that point. Seen from the centre, a span
    from a distance D covers the angle i - asin(sin(i) radius / D), and the two make up the angle
    between `start` and `end`. That sum is convex in i, so Newton's method converges.
    """
    if _is_blocked(radius, start, end):
        return CLEAR, start
    between = math.atan2(_cross(start, end), _dot(start, end))
    if between <= 0.0:
        start, end = end, start
    start_ratio = radius / _size(start)
    end_ratio = radius / _size(end)
    incidence = math.pi / 2
    covered = 0.0
    for _ in range(_MOST_RING_STEPS):
        at_start = math.asin(start_ratio * math.sin(incidence))
        at_end = math.asin(end_ratio * math.sin(incidence))
        covered = incidence - at_start
        excess = covered + incidence - at_end - abs(between)
        if excess < _RING_TOLERANCE:
            break
        rates = start_ratio / math.cos(at_start) + end_ratio / math.cos(at_end)
        incidence -= excess / (2.0 - rates * math.cos(incidence))
    return 0.0, start * start_ratio * complex(math.cos(covered), math.sin(covered))


@lean_kernel
def _tangent_point(radius: float, point: complex, turn: float) -> complex:
    """Return where a line from `point` grazes the circle: anticlockwise of it for a turn of 1."""
    squared = _dot(point, point)
    return point * complex(radius, turn * math.sqrt(squared - radius * radius)) * (radius / squared)


@lean_kernel
def _is_blocked(radius: float, start: complex, end: complex) -> bool:
    """Return whether the circle cuts the span between two points that lie outside it."""
    span = end - start
    passes_center = _dot(start, span) < 0.0 < _dot(end, span)
    return passes_center and _cross(start, end) ** 2 <= radius * radius * _dot(span, span)


@lean_kernel
def _any_normal(vector: Triple) -> Triple:
    """Return a vector at a right angle to this one."""
    x, y, z = vector
    return (-y, x, 0.0) if abs(x) > abs(z) else (0.0, -z, y)


@lean_kernel
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@lean_kernel
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


@lean_kernel
def _size(a: complex) -> float:
    """Return |a|, several times as fast as `abs`, which guards against overflow."""
    return math.sqrt(_dot(a, a))
