"""Where a surface's solid is. The simulator and the displays share this."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.core.compiled import Floats

PLANE_DEPTH = 0.25  # a plane is a slab whose thickness is this share of its side


def surface_pose(settings: SurfaceSettings) -> tuple[Floats, Floats]:
    """Return the pose of a surface's solid in the root link's frame, before any `motion`.

    Returns:
        Its centre [m] (3,), and its axes as the columns of a (3, 3) matrix. Its x is the normal at
        `settings.point`, and its z is a cylinder's axis.
    """
    normal = np.array(settings.normal)
    axis = np.array(settings.axis) if settings.axis else _default_axis(normal)
    across = np.cross(axis, normal)
    across /= np.linalg.norm(across)
    axes = np.column_stack([normal, across, np.cross(normal, across)])
    depth = PLANE_DEPTH * settings.size / 2 if settings.shape == "plane" else settings.radius
    centre = settings.point - depth * normal

    lean = axes @ (0.0, math.cos(settings.tilt_direction), math.sin(settings.tilt_direction))
    tilt = Rotation.from_rotvec(settings.tilt * np.cross(normal, lean)).as_matrix()
    pivot = np.array(settings.pivot or settings.point)
    return pivot + tilt @ (centre - pivot), tilt @ axes


def _default_axis(normal: Floats) -> Floats:
    """Return the root link's axis that is most nearly square to the normal: z first in a tie."""
    z_y_x = np.eye(3)[::-1]
    return z_y_x[np.argmin(np.abs(z_y_x @ normal))]
