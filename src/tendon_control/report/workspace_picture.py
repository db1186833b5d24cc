"""Draw the space that a robot's tips can reach."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.report.plots import as_one_line, colors

# Each view's title, and the axes of the root link's frame that it shows.
_VIEWS = {"From above": "xy", "From the side": "xz", "From the front": "yz", "": "xyz"}
_MOST_POINTS_IN_3D = 20_000  # of all tips together, since the 3-D view is slow to draw
_DOTS = {"ls": "", "marker": ".", "ms": 2.5, "mew": 0, "alpha": 0.25, "rasterized": True}
_MOST_LEGEND_COLUMNS = 6


def draw_workspace(robot: Robot, tips: Sequence[str], points: Floats) -> Figure:
    """Return three projections and a 3-D view of a workspace.

    Args:
        robot: It is drawn as sticks, in its home pose.
        tips: The names for the legend.
        points: [m] (n, tips, 3) places that each tip reaches, in the root link's frame.
    """
    figure = Figure(figsize=(10, 9), layout="constrained")
    figure.suptitle(f"Workspace of {robot.name}, in the frame of {robot.links[0]}")
    origins = Kinematics(robot).frames.position
    parents = robot.tree.links["parent"]
    sticks = as_one_line(origins[parents[1:]], origins[1:])  # the root link has no parent
    palette = colors(len(tips))
    for place, (title, shown) in enumerate(_VIEWS.items(), start=1):
        axes = _add_view(figure, place, title, shown)
        coordinates = ["xyz".index(axis) for axis in shown]
        cloud = points[: _MOST_POINTS_IN_3D // len(tips)] if shown == "xyz" else points
        for tip, color in enumerate(palette):
            axes.plot(*cloud[:, tip, coordinates].T, color=color, **_DOTS)
        axes.plot(*sticks[:, coordinates].T, ".-", color="black", lw=2)
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=6)
    handles = [Patch(color=color) for color in palette]
    columns = min(len(tips), _MOST_LEGEND_COLUMNS)
    figure.legend(handles, tips, loc="outside lower center", ncols=columns)
    return figure


def _add_view(figure: Figure, place: int, title: str, shown: str) -> Any:
    """Add labelled axes at a place in a 2 by 2 grid. `shown` is such as `xz` or `xyz`."""
    labels = {f"{own}label": f"{axis} [m]" for own, axis in zip("xyz", shown, strict=False)}
    axes = figure.add_subplot(2, 2, place, projection="3d" if shown == "xyz" else None, **labels)
    axes.set_title(title)
    return axes
