"""Unit quaternions in the order (x, y, z, w), returned as tuples so that nothing is allocated."""

import math
from collections.abc import Sequence

from tendon_control.core.algebra import AnyVector, Triple, norm3
from tendon_control.core.compiled import Floats, kernel

Quaternion = tuple[float, float, float, float]
AnyQuaternion = Quaternion | Floats  # four floats

SHORTEST_QUATERNION = 1e-6  # a user's quaternion that is shorter counts as zero, and is refused
_IDENTITY = (0.0, 0.0, 0.0, 1.0)
_GIMBAL_LOCK = 1 - 1e-12  # the sine of a pitch beyond which roll and yaw cannot be told apart


@kernel
def from_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Return the quaternion of Rz(yaw) Ry(pitch) Rx(roll). The angles are in rad."""
    rolled = rotated(_IDENTITY, (roll, 0.0, 0.0))
    pitched = rotated(rolled, (0.0, pitch, 0.0))
    return rotated(pitched, (0.0, 0.0, yaw))


@kernel
def normalized(q: AnyQuaternion) -> Quaternion:
    """Return q / |q|, which is NaN if q is zero."""
    x, y, z, w = q
    length = math.sqrt(x * x + y * y + z * z + w * w)
    return x / length, y / length, z / length, w / length


@kernel
def rotated(q: AnyQuaternion, rotation: AnyVector) -> Quaternion:
    """Return the orientation q after a further rotation, which is exp(rotation / 2) q.

    Args:
        q: The orientation before, in the root link's frame.
        rotation: [rad] (3,) a rotation vector in the root link's frame.
    """
    angle = norm3(rotation)
    scale = math.sin(0.5 * angle) / angle if angle > 0.0 else 0.5
    x, y, z = rotation
    return normalized(_product((scale * x, scale * y, scale * z, math.cos(0.5 * angle)), q))


@kernel
def rotation_between(start: AnyQuaternion, end: AnyQuaternion) -> Triple:
    """Return the shortest rotation from one orientation to another, which is 2 log(end start^-1).

    The result is a rotation vector [rad] (3,) in the root link's frame.
    """
    x, y, z, w = _product(end, _conjugate(start))
    half_sine = norm3((x, y, z))
    scale = 2.0 * math.atan2(half_sine, abs(w)) / half_sine if half_sine > 0.0 else 2.0
    scale = math.copysign(scale, w)  # q and -q are the same orientation
    return scale * x, scale * y, scale * z


@kernel
def _conjugate(q: AnyQuaternion) -> Quaternion:
    x, y, z, w = q
    return -x, -y, -z, w


@kernel
def _product(a: AnyQuaternion, b: AnyQuaternion) -> Quaternion:
    """Return the Hamilton product a b."""
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def angles_of(q: Sequence[float]) -> Triple:
    """Return the roll, pitch and yaw [rad] of a unit quaternion, undoing `from_angles`.

    At a pitch of 90 degrees up or down, the roll is taken to be 0.
    """
    x, y, z, w = q
    pitch_sine = 2 * (w * y - x * z)
    if abs(pitch_sine) > _GIMBAL_LOCK:
        return 0.0, math.copysign(math.pi / 2, pitch_sine), 2 * math.atan2(z, w)
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return roll, math.asin(pitch_sine), yaw
