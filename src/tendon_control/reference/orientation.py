"""Kernels for unit quaternions, held as tuples (x, y, z, w)."""

import math
from typing import Any

from tendon_control.core.algebra import AnyVector, Triple, norm3
from tendon_control.core.compiled import kernel

Quaternion = Any  # a tuple or an array of four floats
Quadruple = tuple[float, float, float, float]


@kernel
def from_angles(roll: float, pitch: float, yaw: float) -> Quadruple:
    """Return the quaternion of Rz(yaw) Ry(pitch) Rx(roll). Angles in rad."""
    level = turned(turned((0.0, 0.0, 0.0, 1.0), (roll, 0.0, 0.0)), (0.0, pitch, 0.0))
    return turned(level, (0.0, 0.0, yaw))


@kernel
def normalized(q: Quaternion) -> Quadruple:
    """Return q / |q|, which is NaN if q is zero."""
    length = math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] / length, q[1] / length, q[2] / length, q[3] / length


@kernel
def turned(q: Quaternion, turn: AnyVector) -> Quadruple:
    """Return q after a turn [rad] about a vector in the root frame: exp(turn / 2) q."""
    angle = norm3(turn)
    s = math.sin(0.5 * angle) / angle if angle > 0.0 else 0.5
    return normalized(_product((s * turn[0], s * turn[1], s * turn[2], math.cos(0.5 * angle)), q))


@kernel
def turn_between(start: Quaternion, end: Quaternion) -> Triple:
    """Return the shortest turn [rad], in the root frame, from one orientation to another."""
    x, y, z, w = _product(end, (-start[0], -start[1], -start[2], start[3]))
    sine = norm3((x, y, z))
    s = math.copysign(2.0 * math.atan2(sine, abs(w)) / sine if sine > 0.0 else 2.0, w)
    return s * x, s * y, s * z


@kernel
def _product(a: Quaternion, b: Quaternion) -> Quadruple:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


def angles_of(q: Quaternion) -> Triple:
    """Return the roll, pitch and yaw [rad] of a unit quaternion. Straight up or down, roll is 0."""
    x, y, z, w = q
    sine = 2 * (w * y - x * z)
    if abs(sine) > 1 - 1e-12:
        return 0.0, math.copysign(math.pi / 2, sine), 2 * math.atan2(z, w)
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return roll, math.asin(sine), math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
