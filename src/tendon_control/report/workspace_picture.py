"""Draw the space that a robot's tips can reach."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.report.plots import colors

_VIEWS = {"From above": (0, 1), "From the side": (0, 2), "From the front": (1, 2)}
_MOST_IN_3D = 20_000


def draw_workspace(robot: Robot, tips: Sequence[str], points: Floats) -> Figure:
    """Return three projections and a 3-D view of `points` (n, tips, 3), with the robot at home."""
    figure = Figure(figsize=(10, 9), layout="constrained")
    figure.suptitle(f"Workspace of {robot.name}, in the frame of {robot.links[0]}")
    origins, parents = Kinematics(robot).frames.position, robot.tree.links["parent"][1:]
    sticks = np.stack([origins[parents], origins[1:], origins[1:] * np.nan], axis=1).reshape(-1, 3)
    dots = {"ls": "", "marker": ".", "ms": 2.5, "mew": 0, "alpha": 0.25, "rasterized": True}
    palette = colors(len(tips))
    for place, (title, shown) in enumerate([*_VIEWS.items(), ("", (0, 1, 2))], 1):
        labels = {f"{'xyz'[at]}label": f"{'xyz'[axis]} [m]" for at, axis in enumerate(shown)}
        axes: Any = figure.add_subplot(2, 2, place, projection=None if title else "3d", **labels)
        cloud = points if title else points[: _MOST_IN_3D // len(tips)]
        for tip, color in enumerate(palette):
            axes.plot(*cloud[:, tip, shown].T, color=color, **dots)
        axes.plot(*sticks[:, shown].T, ".-", color="black", lw=2)
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=6)
        axes.set_title(title)
    handles = [Patch(color=color) for color in palette]
    figure.legend(handles, tips, loc="outside lower center", ncols=min(len(tips), 6))
    return figure
