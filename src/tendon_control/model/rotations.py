"""Conversions between rotation matrices, roll-pitch-yaw angles and quaternions (x, y, z, w)."""

import math
from collections.abc import Sequence

import numpy as np

from tendon_control.core.compiled import Floats, kernel


def rotation_from_rpy(rpy: Sequence[float] | Floats) -> Floats:
    """Return the rotation (3, 3) for roll, pitch and yaw [rad], as URDF defines it.

    That is R = Rz(yaw) Ry(pitch) Rx(roll).
    """
    cr, cp, cy = np.cos(rpy)
    sr, sp, sy = np.sin(rpy)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def rpy_from_rotation(rotation: Floats) -> tuple[float, float, float]:
    """Return the roll, pitch and yaw [rad] of a rotation (3, 3).

    Roll is taken from what the yaw leaves, so this also holds at a pitch of 90 degrees.
    """
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    rest = rotation_from_rpy((0.0, 0.0, -yaw)) @ rotation
    return math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw


def rotation_from_wxyz(quaternion: Floats) -> Floats:
    """Return the rotation (3, 3) of a quaternion in MuJoCo's order, which has w first."""
    rotation = np.empty((3, 3))
    store_rotation(rotation, np.roll(quaternion, -1))
    return rotation


def sphere_points(count: int) -> Floats:
    """Return unit vectors (count, 3) that are spread evenly, on a golden spiral."""
    heights = np.linspace(-1.0, 1.0, count)
    around = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    return np.column_stack([around.real, around.imag, heights])


@kernel
def store_quaternion(out: Floats, rotation: Floats) -> None:
    """Write the unit quaternion (x, y, z, w) of a (3, 3) rotation into `out`, with w >= 0.

    It starts from the quaternion's largest component, so that no subtraction loses precision.
    """
    trace = rotation[0, 0] + rotation[1, 1] + rotation[2, 2]
    i = 0  # the axis with the largest diagonal entry; j and k follow it cyclically
    for axis in range(1, 3):
        if rotation[axis, axis] > rotation[i, i]:
            i = axis
    j = (i + 1) % 3
    k = (i + 2) % 3
    if trace >= rotation[i, i]:  # w is the largest
        out[i] = rotation[k, j] - rotation[j, k]
        out[j] = rotation[i, k] - rotation[k, i]
        out[k] = rotation[j, i] - rotation[i, j]
        out[3] = 1.0 + trace
    else:
        out[i] = 1.0 - trace + 2.0 * rotation[i, i]
        out[j] = rotation[j, i] + rotation[i, j]
        out[k] = rotation[k, i] + rotation[i, k]
        out[3] = rotation[k, j] - rotation[j, k]
    length = math.copysign(math.sqrt(out[0] ** 2 + out[1] ** 2 + out[2] ** 2 + out[3] ** 2), out[3])
    for part in range(4):
        out[part] /= length


@kernel
def store_rotation(out: Floats, quaternion: Floats) -> None:
    """Write the (3, 3) rotation of a quaternion (x, y, z, w), of any length, into `out`."""
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    s = 2.0 / (x * x + y * y + z * z + w * w)
    out[0, 0] = 1 - s * (y * y + z * z)
    out[0, 1] = s * (x * y - z * w)
    out[0, 2] = s * (x * z + y * w)
    out[1, 0] = s * (x * y + z * w)
    out[1, 1] = 1 - s * (x * x + z * z)
    out[1, 2] = s * (y * z - x * w)
    out[2, 0] = s * (x * z - y * w)
    out[2, 1] = s * (y * z + x * w)
    out[2, 2] = 1 - s * (x * x + y * y)
