"""The parts that the live page and the replay share: the scene, a status line and the plots."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import viser
from matplotlib.colors import to_hex

from tendon_control.core.compiled import Floats
from tendon_control.core.faults import Fault
from tendon_control.report.plots import colors
from tendon_control.report.scene import ACTUAL, WANTED, Scene
from tendon_control.report.view.drawing import Drawing

_FORCE_PLOT = "Force [N]"
_TENSION_PLOT = "Tension [N]"
_DISTANCE_PLOT = "Distance from the reference [mm]"
_MILLIMETRES = 1e3  # in a metre
_MOST_IN_LEGEND = 6  # a plot with more lines has no legend

# Viser sorts the panel by these, and numbers the controls from 1 as they are added.
_STATUS_ORDER = -1
_PLOTS_ORDER = 1e9


class Page:
    """Shows rows of a log in the browser. Controls that are added later come above the plots.

    Args:
        server: Serves the page.
        title: Heads the panel.
        scene: Turns a row into what the 3-D view draws.
        columns: The name of each value of a row.
    """

    def __init__(
        self, server: viser.ViserServer, title: str, scene: Scene, columns: Sequence[str]
    ) -> None:
        self.server = server
        self.scene = scene
        self._column_of = {name: index for index, name in enumerate(columns)}
        self._drawing = Drawing(server, scene)
        server.gui.set_panel_label(title)
        self._status = server.gui.add_html("", order=_STATUS_ORDER)

        robot = scene.robot
        self._plots: dict[str, Any] = {}
        controls_force = any(f"{tip}/x_offset" in self._column_of for tip in robot.tips)
        if controls_force:
            self._add_plot(_FORCE_PLOT, _force_series(robot.tips))
        if robot.tendons.names:
            self._add_plot(_TENSION_PLOT, _series_in_colors(robot.tendons.names))
        self._add_plot(_DISTANCE_PLOT, _series_in_colors(robot.tips))

    def values(self, rows: Floats, names: Sequence[str]) -> Floats:
        """Return the named columns of one row or several. One that the log lacks is NaN."""
        columns = np.array([self._column_of.get(name, -1) for name in names], np.int64)
        return np.where(columns >= 0, rows[..., columns], np.nan)

    def of_tips(self, rows: Floats, form: str) -> Floats:
        """Return a vector of every tip, shape (..., tips, 3), in the root link's frame.

        Args:
            rows: One row or several, shape (..., columns).
            form: The channels' suffix with `{}` for the axis, such as `f{}_ref`.
        """
        tips = self.scene.robot.tips
        names = [f"{tip}/{form.format(axis)}" for tip in tips for axis in "xyz"]
        return self.values(rows, names).reshape(*rows.shape[:-1], len(tips), 3)

    def show(self, row: Floats, note: str = "") -> None:
        """Draw the scene at a row, and put its time, its state and `note` in the status line."""
        self._drawing.show(self.scene.snapshot(row))
        t, running, fault = self.values(row, ("t", "running", "fault"))
        state = "running" if running else "stopped"
        if fault in list(Fault):
            state = "fault: " + Fault(int(fault)).name.lower().replace("_", " ")
        self.say(f"{t:.1f} s, {state}", note)

    def say(self, state: str, note: str = "") -> None:
        """Set the status line: `state` in bold, then `note`."""
        self._status.content = (
            f'<p id="status" style="margin: 0 12px 8px; font-size: 14px"><b>{escape(state)}</b> '
            f"{escape(note)}</p>"
        )

    def show_paths(self, rows: Floats) -> None:
        """Draw where the tips went in these rows (n, columns), and where they were asked to."""
        self._drawing.show_paths(self.of_tips(rows, "{}"), self.of_tips(rows, "{}_ref"))

    def plot(self, rows: Floats) -> None:
        """Plot these rows (n, columns) against time, in place of what the plots showed."""
        forces = np.hstack([self.of_tips(rows, "f{}"), self.of_tips(rows, "f{}_ref")])
        tensions = self.values(rows, [f"{name}/tension" for name in self.scene.robot.tendons.names])
        position_errors = self.of_tips(rows, "{}") - self.of_tips(rows, "{}_ref")
        curves = {
            _FORCE_PLOT: np.linalg.norm(forces, axis=2),
            _TENSION_PLOT: tensions,
            _DISTANCE_PLOT: _MILLIMETRES * np.linalg.norm(position_errors, axis=2),
        }
        times = self.values(rows, ["t"])
        for title, handle in self._plots.items():
            data = np.nan_to_num(np.hstack([times, curves[title]]), posinf=0, neginf=0)
            handle.data = tuple(np.ascontiguousarray(data.T))

    def _add_plot(self, title: str, lines: Sequence[dict[str, Any]]) -> None:
        """Add an empty plot against time, with a line for each of uPlot's series in `lines`."""
        series: Any = ({"label": "t [s]"}, *lines)
        self._plots[title] = self.server.gui.add_uplot(
            data=tuple(np.zeros((len(series), 1))),
            series=series,
            title=title,
            height=150,
            scales={"x": {"time": False}, "y": {"range": (0, None)}},
            order=_PLOTS_ORDER + len(self._plots),
            legend={"show": len(lines) <= _MOST_IN_LEGEND, "live": False},
            padding=(8, 12, 0, 0),
        )


def _force_series(tips: Sequence[str]) -> list[dict[str, Any]]:
    """Return a line for each tip's force, then a dashed one for each tip's wanted force."""
    actual = [_series(tips[0], ACTUAL)] if len(tips) == 1 else _series_in_colors(tips)
    wanted = [_series("wanted", WANTED) | {"dash": (5, 4)} for _ in tips]
    return actual + wanted


def _series_in_colors(labels: Sequence[str]) -> list[dict[str, Any]]:
    palette = colors(len(labels))
    return [_series(label, color) for label, color in zip(labels, palette, strict=True)]


def _series(label: str, color: Any) -> dict[str, Any]:
    """Return uPlot's description of one line."""
    return {"label": label, "stroke": to_hex(color), "width": 1.5}
