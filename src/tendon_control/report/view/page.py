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

_MOST_IN_LEGEND = 6


class Page:
    """Shows rows of a log with these `columns`. Controls added after it come above the plots."""

    def __init__(
        self, server: viser.ViserServer, title: str, scene: Scene, columns: Sequence[str]
    ) -> None:
        self.server, self.scene = server, scene
        self._at = {name: at for at, name in enumerate(columns)}
        self._drawing = Drawing(server, scene)
        server.gui.set_panel_label(title)
        self._status = server.gui.add_html("", order=-1)
        robot = scene.robot
        self._plots: dict[str, Any] = {}
        if any(f"{tip}/x_offset" in self._at for tip in robot.tips):
            tints = [ACTUAL] if len(robot.tips) == 1 else colors(len(robot.tips))
            wanted = [("wanted", WANTED)] * len(robot.tips)
            self._add_plot("Force [N]", [*zip(robot.tips, tints, strict=True), *wanted])
        if robot.tendons.names:
            self._add_plot("Tension [N]", _in_colors(robot.tendons.names))
        self._add_plot("Distance from the reference [mm]", _in_colors(robot.tips))

    def values(self, rows: Floats, names: Sequence[str]) -> Floats:
        """Return these columns of one row or several. One that the log lacks is NaN."""
        places = np.array([self._at.get(name, -1) for name in names], np.int64)
        return np.where(places >= 0, rows[..., places], np.nan)

    def of_tips(self, rows: Floats, form: str) -> Floats:
        """Return a vector of every tip, shape (..., tips, 3). `form` is such as `f{}_ref`."""
        tips = self.scene.robot.tips
        names = [f"{tip}/{form.format(axis)}" for tip in tips for axis in "xyz"]
        return self.values(rows, names).reshape(*rows.shape[:-1], len(tips), 3)

    def show(self, row: Floats, note: str = "") -> None:
        """Draw the scene at a row, and say how the run stands."""
        self._drawing.show(self.scene.snapshot(row))
        t, running, fault = self.values(row, ("t", "running", "fault"))
        state = "running" if running else "stopped"
        if fault in list(Fault):
            state = "fault: " + Fault(int(fault)).name.lower().replace("_", " ")
        self.say(f"{t:.1f} s, {state}", note)

    def say(self, state: str, note: str = "") -> None:
        """Set the status line."""
        self._status.content = (
            f'<p id="status" style="margin: 0 12px 8px; font-size: 14px"><b>{escape(state)}</b> '
            f"{escape(note)}</p>"
        )

    def show_paths(self, rows: Floats) -> None:
        """Draw where the tips went in these rows, and where they were asked to."""
        self._drawing.show_paths(self.of_tips(rows, "{}"), self.of_tips(rows, "{}_ref"))

    def plot(self, rows: Floats) -> None:
        """Plot these rows against time."""
        forces = np.hstack([self.of_tips(rows, "f{}"), self.of_tips(rows, "f{}_ref")])
        tensions = self.values(rows, [f"{name}/tension" for name in self.scene.robot.tendons.names])
        gaps = self.of_tips(rows, "{}") - self.of_tips(rows, "{}_ref")
        curves = {
            "Force [N]": np.linalg.norm(forces, axis=2),
            "Tension [N]": tensions,
            "Distance from the reference [mm]": 1e3 * np.linalg.norm(gaps, axis=2),
        }
        times = self.values(rows, ["t"])
        for title, handle in self._plots.items():
            data = np.nan_to_num(np.hstack([times, curves[title]]), posinf=0, neginf=0)
            handle.data = tuple(np.ascontiguousarray(data.T))

    def _add_plot(self, title: str, lines: Sequence[tuple[str, Any]]) -> None:
        series: Any = [{"label": "t [s]"}]
        for label, color in lines:
            dashed = {"dash": (5, 4)} if color is WANTED else {}
            series.append({"label": label, "stroke": to_hex(color), "width": 1.5, **dashed})
        self._plots[title] = self.server.gui.add_uplot(
            tuple(np.zeros((len(series), 1))), tuple(series), title=title, height=150,
            scales={"x": {"time": False}, "y": {"range": (0, None)}}, order=1e9 + len(self._plots),
            legend={"show": len(lines) <= _MOST_IN_LEGEND, "live": False}, padding=(8, 12, 0, 0),
        )  # fmt: skip


def _in_colors(names: Sequence[str]) -> list[tuple[str, Any]]:
    return list(zip(names, colors(len(names)), strict=True))
