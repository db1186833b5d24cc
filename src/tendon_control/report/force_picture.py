"""Draw a system of bodies and tendons, with its optimal forces or with the limits that stop it."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from tendon_control.analysis.forces import ForceAnalysis
from tendon_control.analysis.problem import WORLD
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError

_FORMATS = (".png", ".svg", ".pdf")
_TENDON, _CONTACT, _LOAD, _BLOCKING = "#1f5fa8", "#1b7f4b", "#c76a00", "#c81e1e"
_LONGEST_ARROW = 0.35  # of the system's size


def draw_forces(analysis: ForceAnalysis, path: Path) -> None:
    """Save the picture: one view of a flat system, three of any other."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: unknown picture format. End it in {', '.join(_FORMATS)}.")
    outlines = _points_of_bodies(analysis)
    views = _views(np.vstack(list(outlines.values())), analysis.statics.size)
    figure = Figure(figsize=(3 + 5 * len(views), 7), layout="constrained")
    for index, (view, labels) in enumerate(views):
        axes = figure.add_subplot(1, len(views), index + 1, xlabel=labels[0], ylabel=labels[1])
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.15)
        _draw_bodies(axes, view, outlines)
        _draw_parts(axes, view, analysis)
    legend = figure.legend(
        *axes.get_legend_handles_labels(), loc="outside right center", labelspacing=1.2
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle(
        "Optimal tensions and contact forces; dashed tendons have no motor"
        if analysis.feasible
        else "The load cannot be held" + "; red parts are past a limit" * bool(analysis.blocking)
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another.") from None


def _points_of_bodies(analysis: ForceAnalysis) -> dict[str, Floats]:
    problem = analysis.statics.problem
    pairs = [(body, item.point) for item in problem.connections.values() for body in item.bodies]
    pairs += [pair for tendon in problem.tendons.values() for pair in tendon.path]
    pairs += [(load.body, load.point) for load in problem.loads if load.point]
    names = dict.fromkeys(body for body, _ in pairs)
    return {name: np.array([point for body, point in pairs if body == name]) for name in names}


def _views(points: Floats, size: float) -> list[tuple[Floats, list[str]]]:
    """Return each view's projection, shape (3, 2), from metres to millimetres, and its labels."""
    planes = [[0, 1], [0, 2], [1, 2]]
    flat = [plane for plane in planes if np.ptp(points[:, 3 - sum(plane)]) < 1e-6 * size]
    return [
        (1e3 * np.eye(3)[:, plane], [f"{'xyz'[axis]} [mm]" for axis in plane])
        for plane in flat[:1] or planes
    ]


def _draw_bodies(axes: Any, view: Floats, outlines: dict[str, Floats]) -> None:
    """Draw each body as the hull of its points, since a problem gives no shapes."""
    for index, (name, points) in enumerate(outlines.items()):
        flat = points @ view
        if name == WORLD:
            axes.plot(*flat.T, "s", color="0.4", markersize=10, label=name)
            continue
        colour = colormaps["Pastel1"](index % 8)
        if len(flat) > 3:
            flat = flat[ConvexHull(flat, qhull_options="QJ Pp").vertices]
        axes.fill(*flat.T, color=colour, linewidth=16, joinstyle="round")
        axes.plot(*flat.T, "o", color=colour, markersize=16, zorder=1, label=name)


def _draw_parts(axes: Any, view: Floats, analysis: ForceAnalysis) -> None:
    problem = analysis.statics.problem
    blocking = {item.part for item in analysis.blocking}
    pressing = {n: f for n, f in analysis.forces.items() if problem.connections[n].normal}
    arrows = [(problem.connections[name].point, f, _CONTACT) for name, f in pressing.items()]
    arrows += [(load.point, np.array(load.force), _LOAD) for load in problem.loads if load.point]
    strongest = max([float(np.linalg.norm(force)) for _, force, _ in arrows] + [1e-12])
    tightest = max([*analysis.tensions.values(), 1e-12])

    def label(text: str, place: Floats, colour: str) -> None:
        offset = {"xytext": (7, 5), "textcoords": "offset points"}
        axes.annotate(text, place, color=colour, fontsize=9, parse_math=False, **offset)

    for name, tendon in problem.tendons.items():
        flat = np.array([point for _, point in tendon.path]) @ view
        colour = _BLOCKING if name in blocking else _TENDON
        tension = analysis.tensions.get(name, 0.0)
        style = ".--" if tendon.motor is False else ".-"
        axes.plot(*flat.T, style, color=colour, linewidth=1 + 2.5 * tension / tightest)
        label(f"{name} {tension:.3g} N" if analysis.feasible else name, flat[-2:].mean(0), colour)
    for name, item in problem.connections.items():
        colour = _BLOCKING if name in blocking else _CONTACT if item.normal else "black"
        place = np.array(item.point) @ view
        axes.plot(*place, "D" if item.normal else "o", color=colour, markerfacecolor="white")
        size = f" {np.linalg.norm(pressing[name]):.3g} N" if name in pressing else ""
        label(name + size, place, colour)
    for point, force, colour in arrows:
        start = np.array(point) @ view
        end = start + _LONGEST_ARROW * analysis.statics.size / strongest * force @ view
        axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour})
        axes.update_datalim([end])
        if colour == _LOAD:
            label(f"load {np.linalg.norm(force):.3g} N", end, colour)
