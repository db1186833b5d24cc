"""Point the page's camera at the robot, and lay a floor under it."""

import numpy as np
import viser

from tendon_control.report.scene import Snapshot

# Directions from the scene's centre to the camera, in the root link's frame.
_FROM_ABOVE = np.array([-0.3, -0.25, 1.0])
_FROM_THE_SIDE = np.array([0.9, -0.55, 0.45])
_FIELD_OF_VIEW = 0.8  # [rad]

# Shares of the scene's span, which is the diagonal of its bounding box.
_DISTANCE = 1.35  # of the camera, at which the whole scene just fits
_FLAT = 0.2  # a scene with less height lies flat, and is best seen from above
_FLOOR_GAP = 0.2  # under a flat scene, which the floor would otherwise cut through
_FLOOR_SIDE = 4

# Shares of the robot's size.
_NEAREST_VISIBLE = 0.01
_FLOOR_CELL = 1 / 8  # before it is rounded to a power of ten


def frame_scene(server: viser.ViserServer, snapshot: Snapshot, size: float) -> None:
    """Set the camera with which a browser opens the page, and add the floor's grid.

    Args:
        server: Serves the page.
        snapshot: Its links and props all come into view.
        size: [m] the robot's size.
    """
    points = np.vstack([snapshot.positions, *(prop.position for prop in snapshot.props.values())])
    low = points.min(axis=0)
    high = points.max(axis=0)
    centre = (low + high) / 2
    span = max(float(np.linalg.norm(high - low)), size)
    is_flat = high[2] - low[2] < _FLAT * span

    camera = server.initial_camera
    camera.look_at = centre
    camera.position = centre + _DISTANCE * span * (_FROM_ABOVE if is_flat else _FROM_THE_SIDE)
    camera.near = _NEAREST_VISIBLE * size
    camera.fov = _FIELD_OF_VIEW

    cell = 10.0 ** round(float(np.log10(_FLOOR_CELL * size)))
    floor_height = low[2] - _FLOOR_GAP * span if is_flat else low[2]
    server.scene.add_grid(
        "/floor",
        width=_FLOOR_SIDE * span,
        height=_FLOOR_SIDE * span,
        cell_size=cell,
        section_size=5 * cell,
        cell_color=(250, 250, 250),
        section_color=(235, 235, 235),
        shadow_opacity=0,
        position=(0, 0, floor_height),
    )
