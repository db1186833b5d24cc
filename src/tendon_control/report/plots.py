"""Draw a run: panels against time, a tip's path, and the robot's poses along it."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tendon_control.core.errors import InputError
from tendon_control.report.names import RunNames
from tendon_control.report.overview import Overview
from tendon_control.report.panels import Panel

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
ACTUAL, WANTED = "#1f5fa8", "#c81e1e"

_WIDTH, _PANEL_HEIGHT, _LEGEND_ROW = 5.6, 2.5, 0.17  # inches
_MOST_LABELS = 30
_POSES = 12


def draw_panel(panel: Panel, overview: Overview, fault_times: Sequence[float]) -> Figure:
    """Return a figure of one panel, with a red upright line at each fault."""
    known, several = set(overview.names), len(panel.lines) > 1
    figure = Figure()
    axes: Any = figure.add_subplot(title=panel.title, xlabel="t [s]", xmargin=0)
    legend: dict[str, Line2D] = {}
    for (label, name), color in zip(panel.lines.items(), colors(len(panel.lines)), strict=True):
        times, values = overview.outline(name)
        (legend[label],) = axes.plot(
            times, values * panel.scale, color=color if several else ACTUAL
        )
    for name, color in zip(panel.lines.values(), colors(len(panel.lines)), strict=True):
        if f"{name}_ref" in known:
            times, values = overview.outline(f"{name}_ref")
            axes.plot(times, values * panel.scale, "--", color=color if several else WANTED, lw=0.9)
            legend["reference"] = Line2D([], [], ls="--", color="gray" if several else WANTED)
    for time in fault_times[:20]:
        legend["fault"] = axes.axvline(time, color=WANTED, lw=2, alpha=0.4)
    low, high = axes.dataLim.intervaly
    if panel.logarithmic and 0 < 10 * low < high:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params("y", which="minor", labelleft=False)
    elif high - low < 1e-6:  # rounding errors would otherwise fill the panel
        axes.set_ylim(low - max(1e-3, 0.01 * abs(low)), high + max(1e-3, 0.01 * abs(high)))
    _lay_out(figure, _PANEL_HEIGHT, legend)
    return figure


def travelling_tips(run: RunNames, overview: Overview) -> list[str]:
    """Return the tips that were given a path of their own, and not just a point."""
    known, tips = set(overview.names), []
    for tip in run.tips:
        wanted = [f"{tip}/{axis}_ref" for axis in "xyz"]
        needed = {f"{tip}/cartesian", *wanted, *(f"{tip}/{axis}" for axis in "xyz")}
        if needed <= known and overview.extent(f"{tip}/cartesian")[1] == 1:
            tips += [tip] * any(np.ptp(overview.extent(name)) > 1e-4 for name in wanted)
    return tips


def draw_path(tips: Sequence[str], overview: Overview, plane: str) -> Figure:
    """Return a figure of the tips' paths in a plane of the root frame, such as `xz`."""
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
    _lay_out(figure, 4.2, legend)
    return figure


def draw_poses(run: RunNames, tips: Sequence[str], overview: Overview) -> Figure:
    """Return a figure of the robot as sticks, one colour to a link, at poses along the way."""
    from tendon_control.kinematics.forward import Kinematics  # imports the compiler

    robot = run.robot()
    kinematics, parents = Kinematics(robot), robot.tree.links["parent"]
    joints = np.column_stack([overview.samples(f"{dof}/position") for dof in robot.dofs])
    poses = []
    for row in np.linspace(0, len(joints) - 1, _POSES).astype(int):
        try:
            poses.append(kinematics.move_to(joints[row]).frames.position.copy())
        except InputError:
            continue
    figure = Figure()
    axes: Any = figure.add_subplot(projection="3d", xlabel="x [m]", ylabel="y [m]", zlabel="z [m]")
    axes.set_title("Poses along the way")
    points = np.reshape(poses, (-1, len(parents), 3))
    links = [i for i in range(1, len(parents)) if (points[:, i] != points[:, parents[i]]).any()]
    legend = {}
    for link, color in zip(links, colors(len(links)), strict=True):
        ends = np.stack([points[:, parents[link]], points[:, link], points[:, 0] * np.nan], axis=1)
        (line,) = axes.plot(*ends.reshape(-1, 3).T, ".-", color=color, lw=1.5, ms=4)
        legend[robot.links[parents[link]]] = line
    for tip in tips:
        path = [overview.samples(f"{tip}/{axis}") for axis in "xyz"]
        (legend["path"],) = axes.plot(*path, ".", color="black", ms=1, rasterized=True)
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=5)
    _lay_out(figure, 5.0, legend)
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    """Write a picture in the format that its name ends with."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: is no picture's name. End it with .png, .svg or .pdf.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Choose another place."
        ) from None


def colors(count: int) -> list[Any]:
    """Return as many colours, as different as can be."""
    if count <= 10:
        return [colormaps["tab10"](index) for index in range(count)]
    return list(colormaps["turbo"](np.linspace(0.03, 0.97, count)))


def _lay_out(figure: Figure, height: float, legend: dict[str, Line2D]) -> None:
    """Put the legend under the axes. Fixed margins take a third of the time of a layout engine."""
    labels = [label[:30] for label in legend] if len(legend) <= _MOST_LABELS else []
    columns = max(1, min(6, 78 // (9 + max(map(len, labels), default=0))))
    below = 0.5 + _LEGEND_ROW * math.ceil(len(labels) / columns)
    height += below - 0.5
    figure.set_size_inches(_WIDTH, height)
    figure.subplots_adjust(0.125, below / height, 0.97, 1 - 0.3 / height)
    if labels:
        figure.legend(legend.values(), labels, loc="lower center", ncols=columns, borderaxespad=0)
