"""Draw a system of bodies and tendons, with its optimal forces or with the limits that stop it."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from tendon_control.analysis.forces import ForceAnalysis
from tendon_control.analysis.problem import WORLD
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.report.plots import PICTURE_DOTS_PER_INCH, PICTURE_FORMATS

_TENDON_COLOR = "#1f5fa8"
_CONTACT_COLOR = "#1b7f4b"
_LOAD_COLOR = "#c76a00"
_BLOCKING_COLOR = "#c81e1e"  # of a part that is past one of its limits
_BODY_COLOR_COUNT = 8  # the palette's ninth is too pale to see

_LONGEST_ARROW = 0.35  # share of the system's size
_FLAT = 1e-6  # a system that is thinner than this share of its size lies in a plane
_LEAST_FORCE = 1e-12  # [N] keeps the scales finite when no force acts
_MILLIMETRES = 1e3  # in a metre
_PLANE_NORMALS = {"xy": "z", "xz": "y", "yz": "x"}


class _ForceArrow(NamedTuple):
    """A force to draw, in the world frame."""

    point: Floats  # [m] (3,) where it acts
    force: Floats  # [N] (3,)
    is_load: bool  # whether it comes from outside, and not from a contact


def draw_forces(analysis: ForceAnalysis, path: Path) -> None:
    """Save a picture of the analysis: one view of a flat system, and three of any other.

    Raises:
        InputError: If `path` does not end in a picture's format, or cannot be written.
    """
    if path.suffix.lower() not in PICTURE_FORMATS:
        formats = ", ".join(PICTURE_FORMATS)
        raise InputError(f"{path}: unknown picture format. End it in {formats}.")
    figure = _figure_of(analysis)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=PICTURE_DOTS_PER_INCH)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another.") from None


def _figure_of(analysis: ForceAnalysis) -> Figure:
    bodies = _points_of_bodies(analysis)
    planes = _planes_to_show(np.vstack(list(bodies.values())), analysis.statics.size)
    figure = Figure(figsize=(3 + 5 * len(planes), 7), layout="constrained")
    for place, plane in enumerate(planes, start=1):
        axes = figure.add_subplot(1, len(planes), place)
        view = _PlaneView(axes, plane, analysis)
        view.draw_bodies(bodies)
        view.draw_tendons()
        view.draw_connections()
        view.draw_arrows()
    handles, labels = axes.get_legend_handles_labels()  # every view has the same
    legend = figure.legend(handles, labels, loc="outside right center", labelspacing=1.2)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a user's name with a $ in it is not a formula
    figure.suptitle(_verdict(analysis))
    return figure


def _verdict(analysis: ForceAnalysis) -> str:
    if analysis.feasible:
        return "Optimal tensions and contact forces; dashed tendons have no motor"
    if analysis.blocking:
        return "The load cannot be held; red parts are past a limit"
    return "The load cannot be held"


def _points_of_bodies(analysis: ForceAnalysis) -> dict[str, Floats]:
    """Return by body the points [m] (n, 3) at which a connection, a tendon or a load acts."""
    problem = analysis.statics.problem
    points_of = defaultdict(list)
    for connection in problem.connections.values():
        for body in connection.bodies:
            points_of[body].append(connection.point)
    for tendon in problem.tendons.values():
        for body, point in tendon.path:
            points_of[body].append(point)
    for load in problem.loads:
        if load.point:
            points_of[load.body].append(load.point)
    return {body: np.array(points) for body, points in points_of.items()}


def _planes_to_show(points: Floats, size: float) -> list[str]:
    """Return the one plane, such as `xz`, in which all points [m] (n, 3) lie, or else all three."""
    for plane, normal in _PLANE_NORMALS.items():
        thickness = np.ptp(points[:, "xyz".index(normal)])
        if thickness < _FLAT * size:
            return [plane]
    return list(_PLANE_NORMALS)


class _PlaneView:
    """Draws an analysis, projected on a plane of the world frame such as `xz`, in millimetres."""

    def __init__(self, axes: Axes, plane: str, analysis: ForceAnalysis) -> None:
        self._axes = axes
        self._analysis = analysis
        self._problem = analysis.statics.problem
        self._blocking = {margin.part for margin in analysis.blocking}
        self._contact_forces = {
            name: force
            for name, force in analysis.forces.items()
            if self._problem.connections[name].normal
        }
        shown = ["xyz".index(axis) for axis in plane]
        self._projection = _MILLIMETRES * np.eye(3)[:, shown]  # (3, 2)
        axes.set_xlabel(f"{plane[0]} [mm]")
        axes.set_ylabel(f"{plane[1]} [mm]")
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.15)

    def draw_bodies(self, bodies: dict[str, Floats]) -> None:
        """Draw each body as the hull of its points [m] (n, 3), since a problem gives no shapes."""
        for index, (name, points) in enumerate(bodies.items()):
            outline = points @ self._projection
            if name == WORLD:
                self._axes.plot(*outline.T, "s", color="0.4", markersize=10, label=name)
                continue
            color = colormaps["Pastel1"](index % _BODY_COLOR_COUNT)
            if len(outline) > 3:
                # QJ jiggles the points, so that ones in a line have a hull too. Pp keeps it quiet.
                outline = outline[ConvexHull(outline, qhull_options="QJ Pp").vertices]
            self._axes.fill(*outline.T, color=color, linewidth=16, joinstyle="round")
            self._axes.plot(*outline.T, "o", color=color, markersize=16, zorder=1, label=name)

    def draw_tendons(self) -> None:
        """Draw each tendon as a line that is thicker for more tension."""
        tensions = self._analysis.tensions
        tightest = max([*tensions.values(), _LEAST_FORCE])
        for name, tendon in self._problem.tendons.items():
            path = np.array([point for _, point in tendon.path]) @ self._projection
            color = _BLOCKING_COLOR if name in self._blocking else _TENDON_COLOR
            tension = tensions.get(name, 0.0)
            style = ".--" if tendon.motor is False else ".-"
            self._axes.plot(*path.T, style, color=color, linewidth=1 + 2.5 * tension / tightest)
            text = f"{name} {tension:.3g} N" if self._analysis.feasible else name
            middle_of_last_span = path[-2:].mean(axis=0)
            self._write(text, middle_of_last_span, color)

    def draw_connections(self) -> None:
        """Draw each joint as a circle, and each contact as a diamond with its force's size."""
        for name, connection in self._problem.connections.items():
            is_contact = connection.normal is not None
            color = _CONTACT_COLOR if is_contact else "black"
            if name in self._blocking:
                color = _BLOCKING_COLOR
            place = np.array(connection.point) @ self._projection
            marker = "D" if is_contact else "o"
            self._axes.plot(*place, marker, color=color, markerfacecolor="white")
            text = name
            if name in self._contact_forces:
                text += f" {np.linalg.norm(self._contact_forces[name]):.3g} N"
            self._write(text, place, color)

    def draw_arrows(self) -> None:
        """Draw the contact forces and the loads, all to one scale."""
        arrows = self._arrows()
        strongest = max([_LEAST_FORCE, *(float(np.linalg.norm(arrow.force)) for arrow in arrows)])
        length_per_newton = _LONGEST_ARROW * self._analysis.statics.size / strongest
        for arrow in arrows:
            color = _LOAD_COLOR if arrow.is_load else _CONTACT_COLOR
            start = arrow.point @ self._projection
            end = start + length_per_newton * arrow.force @ self._projection
            style = {"arrowstyle": "-|>", "color": color}
            self._axes.annotate("", xy=tuple(end), xytext=tuple(start), arrowprops=style)
            self._axes.update_datalim([end])
            if arrow.is_load:
                self._write(f"load {np.linalg.norm(arrow.force):.3g} N", end, color)

    def _arrows(self) -> list[_ForceArrow]:
        contacts = [
            _ForceArrow(np.array(self._problem.connections[name].point), force, is_load=False)
            for name, force in self._contact_forces.items()
        ]
        loads = [
            _ForceArrow(np.array(load.point), np.array(load.force), is_load=True)
            for load in self._problem.loads
            if load.point
        ]
        return contacts + loads

    def _write(self, text: str, place: Any, color: str) -> None:
        """Write a label just above and to the right of `place` [mm] (2,)."""
        self._axes.annotate(
            text,
            place,
            xytext=(7, 5),
            textcoords="offset points",
            color=color,
            fontsize=9,
            parse_math=False,
        )
