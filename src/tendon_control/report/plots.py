"""Draw a run: panels against time, a tip's path, and the robot's poses along it."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tendon_control.core.errors import InputError
from tendon_control.report.names import RunNames
from tendon_control.report.overview import Overview
from tendon_control.report.panels import Panel

if TYPE_CHECKING:
    from tendon_control.model.robot import Robot

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.fonttype": "none",
    "svg.hashsalt": "tendon_control",
    "text.parse_math": False,  # a user's name with a $ in it is not a formula
}
ACTUAL = "#1f5fa8"  # blue, for what happened
WANTED = "#c81e1e"  # red, for what was asked for
PICTURE_FORMATS = (".png", ".svg", ".pdf")
PICTURE_DOTS_PER_INCH = 120

# Sizes in inches.
_WIDTH = 5.6
_PANEL_HEIGHT = 2.5
_PATH_HEIGHT = 4.2
_POSES_HEIGHT = 5.0
_TOP_MARGIN = 0.3  # holds the title
_BOTTOM_MARGIN = 0.5  # holds the ticks and the axis's label
_LEGEND_ROW_HEIGHT = 0.17

# The legend's sizes, in characters.
_LEGEND_WIDTH = 78
_SWATCH_WIDTH = 9  # of the sample of a line, with the gaps around it
_LONGEST_LABEL = 30

_MOST_LEGEND_COLUMNS = 6
_MOST_LABELS = 30  # with more lines than this, there is no legend
_MOST_FAULT_LINES = 20
_POSE_COUNT = 12
_LEAST_TRAVEL = 1e-4  # [m] a reference that moves less is a point, and no path
_VISIBLE_SHARE = 0.01  # of a line's range: a smaller difference from it cannot be seen
_FLAT_RANGE = 1e-6  # in a panel's unit: values that vary less differ by rounding alone


def draw_panel(panel: Panel, overview: Overview, fault_times: Sequence[float]) -> Figure:
    """Return a figure of one panel, with a red upright line at each of `fault_times` [s]."""
    figure = Figure()
    axes = figure.add_subplot(title=panel.title, xlabel="t [s]", xmargin=0)
    legend = _draw_lines(axes, panel, overview)
    for time in fault_times[:_MOST_FAULT_LINES]:
        legend["fault"] = axes.axvline(time, color=WANTED, lw=2, alpha=0.4)
    _scale_value_axis(axes, panel.logarithmic)
    _lay_out(figure, _PANEL_HEIGHT, legend)
    return figure


def _draw_lines(axes: Axes, panel: Panel, overview: Overview) -> dict[str, Line2D]:
    """Draw a panel's columns, then their references, and return the lines for its legend.

    A single line is blue and its reference red. Among several, each shares its reference's colour.
    """
    several = len(panel.lines) > 1
    palette = colors(len(panel.lines))
    legend: dict[str, Line2D] = {}
    for (label, name), color in zip(panel.lines.items(), palette, strict=True):
        times, values = overview.outline(name)
        (line,) = axes.plot(times, values * panel.scale, color=color if several else ACTUAL)
        legend[label] = line
    filled = set(overview.names)
    for name, color in zip(panel.lines.values(), palette, strict=True):
        if f"{name}_ref" in filled:
            times, values = overview.outline(f"{name}_ref")
            axes.plot(times, values * panel.scale, "--", color=color if several else WANTED, lw=0.9)
            legend["reference"] = Line2D([], [], ls="--", color="gray" if several else WANTED)
        if f"{name}_lag" in filled and _lag_shows(name, overview):
            asked = overview.samples(f"{name}_ref") + overview.samples(f"{name}_lag")
            shade = color if several else "black"
            axes.plot(overview.samples("t"), asked * panel.scale, ":", color=shade, lw=1.2)
            legend["in the file"] = Line2D([], [], ls=":", color="gray" if several else shade)
    return legend


def _lag_shows(name: str, overview: Overview) -> bool:
    """Return whether the limits took enough from a pose's reference to be seen in its plot."""
    is_force = name.endswith(("/fx", "/fy", "/fz"))
    if is_force or f"{name}_ref" not in overview.names:
        return False
    largest_lag = max(map(abs, overview.extent(f"{name}_lag")))
    return largest_lag > _VISIBLE_SHARE * np.ptp(overview.extent(f"{name}_ref")) + _FLAT_RANGE


def _scale_value_axis(axes: Axes, may_be_logarithmic: bool) -> None:
    low, high = axes.dataLim.intervaly
    spans_a_decade = 0 < 10 * low < high
    if may_be_logarithmic and spans_a_decade:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params("y", which="minor", labelleft=False)
    elif high - low < _FLAT_RANGE:  # rounding errors would otherwise fill the panel
        axes.set_ylim(low - _flat_margin(low), high + _flat_margin(high))


def _flat_margin(value: float) -> float:
    """Return the room to leave beside a constant: 1% of it, and at least 0.001."""
    return max(1e-3, 0.01 * abs(value))


def travelling_tips(run: RunNames, overview: Overview) -> list[str]:
    """Return the tips that were given a path of their own, and not just a point."""
    return [tip for tip in run.tips if _has_own_path(tip, overview)]


def _has_own_path(tip: str, overview: Overview) -> bool:
    actual = [f"{tip}/{axis}" for axis in "xyz"]
    wanted = [f"{tip}/{axis}_ref" for axis in "xyz"]
    if not {f"{tip}/cartesian", *actual, *wanted} <= set(overview.names):
        return False
    ever_cartesian = max(overview.extent(f"{tip}/cartesian")) == 1
    return ever_cartesian and any(np.ptp(overview.extent(name)) > _LEAST_TRAVEL for name in wanted)


def draw_path(tips: Sequence[str], overview: Overview, plane: str) -> Figure:
    """Return a figure of the tips' paths in a plane of the root link's frame, such as `xz`."""
    figure = Figure()
    axes = figure.add_subplot(xlabel=f"{plane[0]} [m]", ylabel=f"{plane[1]} [m]")
    axes.set_title(f"Path in {plane.upper()}")
    axes.set_aspect("equal", adjustable="datalim")
    legend = {}
    for tip in tips:  # dots, since on a long run a line between samples would cut corners
        wanted = [overview.samples(f"{tip}/{axis}_ref") for axis in plane]
        actual = [overview.samples(f"{tip}/{axis}") for axis in plane]
        (legend["reference"],) = axes.plot(*wanted, ".", color=WANTED, ms=6, rasterized=True)
        (legend["actual"],) = axes.plot(*actual, ".", color=ACTUAL, ms=2, rasterized=True)
    _lay_out(figure, _PATH_HEIGHT, legend)
    return figure


def draw_poses(run: RunNames, tips: Sequence[str], overview: Overview) -> Figure:
    """Return a figure of the robot as sticks, one colour to a link, at poses along the way."""
    robot = run.robot()
    parents = robot.tree.links["parent"]
    origins = _link_origins_along_run(robot, overview)
    figure = Figure()
    axes: Any = figure.add_subplot(projection="3d", xlabel="x [m]", ylabel="y [m]", zlabel="z [m]")
    axes.set_title("Poses along the way")
    links_with_length = [
        link
        for link in range(1, len(parents))
        if (origins[:, link] != origins[:, parents[link]]).any()
    ]
    legend = {}
    for link, color in zip(links_with_length, colors(len(links_with_length)), strict=True):
        sticks = as_one_line(origins[:, parents[link]], origins[:, link])
        (line,) = axes.plot(*sticks.T, ".-", color=color, lw=1.5, ms=4)
        legend[robot.links[parents[link]]] = line
    for tip in tips:
        path = [overview.samples(f"{tip}/{axis}") for axis in "xyz"]
        (legend["path"],) = axes.plot(*path, ".", color="black", ms=1, rasterized=True)
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=5)
    _lay_out(figure, _POSES_HEIGHT, legend)
    return figure


def _link_origins_along_run(robot: "Robot", overview: Overview) -> np.ndarray:
    """Return [m] (poses, links, 3) in the root link's frame, at evenly spaced times."""
    from tendon_control.kinematics.forward import Kinematics  # imports Numba, which is slow

    kinematics = Kinematics(robot)
    joints = np.column_stack([overview.samples(f"{dof}/position") for dof in robot.dofs])
    origins = []
    for row in np.linspace(0, len(joints) - 1, _POSE_COUNT).astype(int):
        with contextlib.suppress(InputError):  # a joint has no value, or a loop cannot close
            origins.append(kinematics.move_to(joints[row]).frames.position.copy())
    return np.reshape(origins, (-1, len(robot.links), 3))


def as_one_line(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return separate segments as the points of one line, with NaN where the pen lifts.

    Args:
        starts: (n, 3) where each segment begins.
        ends: (n, 3) where it ends.

    Returns:
        (3 n, 3) points.
    """
    gaps = np.full_like(starts, np.nan)
    return np.stack([starts, ends, gaps], axis=1).reshape(-1, 3)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a picture in the format that its name ends with.

    Raises:
        InputError: If that is none of PICTURE_FORMATS, or the file cannot be written.
    """
    if path.suffix.lower() not in PICTURE_FORMATS:
        raise InputError(f"{path}: is no picture's name. End it with .png, .svg or .pdf.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=PICTURE_DOTS_PER_INCH)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another place."
        ) from None


def colors(count: int) -> list[Any]:
    """Return `count` colours, as different as can be. Each is red, green, blue and alpha."""
    distinct = colormaps["tab10"]
    if count <= distinct.N:
        return [distinct(index) for index in range(count)]
    return list(colormaps["turbo"](np.linspace(0.03, 0.97, count)))  # its ends are nearly black


def _lay_out(figure: Figure, height: float, legend: dict[str, Line2D]) -> None:
    """Size a figure that is `height` [inch] without its legend, and put that under the axes.

    The margins are fixed, which takes a third of the time of Matplotlib's layout engine.
    """
    labels = [label[:_LONGEST_LABEL] for label in legend] if len(legend) <= _MOST_LABELS else []
    entry_width = _SWATCH_WIDTH + max(map(len, labels), default=0)
    columns = max(1, min(_MOST_LEGEND_COLUMNS, _LEGEND_WIDTH // entry_width))
    below_axes = _BOTTOM_MARGIN + _LEGEND_ROW_HEIGHT * math.ceil(len(labels) / columns)
    height += below_axes - _BOTTOM_MARGIN
    figure.set_size_inches(_WIDTH, height)
    figure.subplots_adjust(
        left=0.125, bottom=below_axes / height, right=0.97, top=1 - _TOP_MARGIN / height
    )
    if labels:
        figure.legend(legend.values(), labels, loc="lower center", ncols=columns, borderaxespad=0)
