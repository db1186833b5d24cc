"""Where a surface's solid is. The simulator and the displays share this."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.backends.world.settings import SurfaceSettings
from tendon_control.core.compiled import Floats

PLANE_DEPTH = 0.25  # of its side


def surface_pose(settings: SurfaceSettings) -> tuple[Floats, Floats]:
    """Return its centre [m] (3,) and its axes (3, 3): x is the normal, z a cylinder's axis."""
    normal = np.array(settings.normal)
    axis = np.array(settings.axis or np.eye(3)[2 - np.argmin(np.abs(normal[::-1]))])
    across = np.cross(axis, normal)
    across /= np.linalg.norm(across)
    axes = np.column_stack([normal, across, np.cross(normal, across)])
    depth = PLANE_DEPTH * settings.size / 2 if settings.shape == "plane" else settings.radius
    lean = axes @ (0.0, math.cos(settings.tilt_direction), math.sin(settings.tilt_direction))
    turn = Rotation.from_rotvec(settings.tilt * np.cross(normal, lean)).as_matrix()
    pivot = np.array(settings.pivot or settings.point)
    return pivot + turn @ (settings.point - depth * normal - pivot), turn @ axes
