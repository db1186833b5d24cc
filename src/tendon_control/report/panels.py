"""Choose what a report plots against time, from the columns that the run has."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tendon_control.report.names import RunNames
from tendon_control.report.overview import Overview

_TO_MILLI = 1e3  # from m, rad or s to mm, mrad or ms
_SMALL_LAG = 1e-3  # [rad or m] of a joint's reference, which is not worth a mention
_UNITS = {
    "mass_estimate": "kg",
    "stiffness_estimate": "N/m",
    "lag_estimate": "s",
    "damping_estimate": "N m s/rad",
    "friction_estimate": "N m",
    "holding_estimate": "N m",
    "load_estimate": "N",
    "grip_estimate": "N",
    "friction_margin": "N",
}


@dataclass(frozen=True)
class Panel:
    """One pair of axes.

    Attributes:
        title: What is drawn, with its unit.
        lines: Each line's label, and its column. A column's `_ref` is drawn with it, dashed.
        scale: The factor from SI units to those of the title.
        logarithmic: Whether the values may span decades.
    """

    title: str
    lines: dict[str, str] = field(default_factory=dict)
    scale: float = 1.0
    logarithmic: bool = False


def choose_panels(run: RunNames, overview: Overview) -> dict[str, list[Panel]]:
    """Return the panels under each heading. What the run has no values for is left out."""
    columns = _FilledColumns(overview)
    pressing = [tip for tip in run.tips if columns.has_force(tip)]
    # The log has no lag for a tip that its joints carry, only the joints' own.
    joints_lag = any(
        columns.ever_exceeds(f"{joint}/position_lag", _SMALL_LAG) for joint in run.joints
    )
    distance_title = f"Distance from the {'limited ' if joints_lag else ''}reference [mm]"
    sections = {
        "Force": [
            *(columns.panel(f"Force in {axis} [N]", pressing, f"f{axis}") for axis in "xyz"),
            columns.panel("Norm of the force error [N]", pressing, "force_error"),
        ],
        "Torque": [
            *(columns.torque_panel(run.tips, axis) for axis in "xyz"),
            *(
                columns.panel(
                    f"Turn about {axis} [mrad]", run.tips, f"turn_{axis}_offset", _TO_MILLI
                )
                for axis in "xyz"
            ),
        ],
        "Object": [
            Panel("Position [m]", columns.axis_lines("object")),
            columns.panel("Resting on its support (1 or 0)", ["object"], "supported"),
            *columns.panels_ending_in("_margin"),
        ],
        "Tip": [
            *(columns.panel(f"{axis} [m]", run.tips, axis) for axis in "xyz"),
            columns.panel(distance_title, run.tips, "position_error", _TO_MILLI),
        ],
        "Joints": [
            columns.panel("Position [rad or m]", run.joints, "position"),
            columns.panel(
                "Position less its reference [mrad or mm]", run.joints, "position_error", _TO_MILLI
            ),
            columns.panel("Commanded torque [N m or N]", run.joints, "torque_cmd"),
        ],
        "Tendons": [
            columns.panel("Tension [N]", run.tendons, "tension"),
            columns.panel("Wanted tension [N]", run.tendons, "tension_cmd"),
        ],
        "Adaptation": [
            *_offset_panels(columns, pressing),
            *columns.panels_ending_in("_estimate"),
        ],
    }
    if columns.is_ever_nonzero("latency"):
        sections["Timing"] = [Panel("State to command [ms]", {"latency": "latency"}, _TO_MILLI)]
    filled = {
        heading: [panel for panel in panels if panel.lines] for heading, panels in sections.items()
    }
    return {heading: panels for heading, panels in filled.items() if panels}


class _FilledColumns:
    """Makes panels from those columns of a run that ever had a value."""

    def __init__(self, overview: Overview) -> None:
        self._overview = overview
        self._names = dict.fromkeys(overview.names)  # a set that keeps the log's order

    def is_ever_nonzero(self, name: str) -> bool:
        """Return whether a column ever has a value other than zero."""
        return name in self._names and any(self._overview.extent(name))

    def ever_exceeds(self, name: str, size: float) -> bool:
        """Return whether a column is ever further from zero than `size`, in its own unit."""
        return name in self._names and max(map(abs, self._overview.extent(name))) > size

    def has_force(self, tip: str) -> bool:
        """Return whether a tip was asked for a force, or felt one."""
        is_asked = f"{tip}/fx_ref" in self._names
        return is_asked or any(self.is_ever_nonzero(f"{tip}/f{axis}") for axis in "xyz")

    def axis_lines(self, owner: str, ending: str = "") -> dict[str, str]:
        """Return a line for each of `OWNER/x`, `y` and `z`, whose names go on with `ending`."""
        lines = {axis: f"{owner}/{axis}{ending}" for axis in "xyz"}
        return self._filled(lines)

    def panel(self, title: str, owners: Sequence[str], suffix: str, scale: float = 1.0) -> Panel:
        """Return a panel with a line for each `OWNER/suffix`."""
        lines = {owner: f"{owner}/{suffix}" for owner in owners}
        return Panel(title, self._filled(lines), scale, logarithmic=suffix == "stiffness_estimate")

    def torque_panel(self, tips: Sequence[str], axis: str) -> Panel:
        """Return a panel of the tips' true torques about an axis, or else of the measured ones."""
        title = f"Torque about {axis} [N m]"
        true = self.panel(title, tips, f"t{axis}")
        return true if true.lines else self.panel(title, tips, f"t{axis}_measured")

    def panels_ending_in(self, ending: str) -> list[Panel]:
        """Return a panel for each quantity whose name ends so, including a user's own stage's."""
        owners_of: dict[str, list[str]] = {}
        for name in self._names:
            owner, _, suffix = name.rpartition("/")
            if owner and suffix.endswith(ending):
                owners_of.setdefault(suffix, []).append(owner)
        return [self.panel(_title(suffix), owners, suffix) for suffix, owners in owners_of.items()]

    def _filled(self, lines: dict[str, str]) -> dict[str, str]:
        return {label: name for label, name in lines.items() if name in self._names}


def _offset_panels(columns: _FilledColumns, tips: Sequence[str]) -> list[Panel]:
    """Return the impedance controller's offsets: in one panel for one tip, or else by axis."""
    if len(tips) == 1:
        lines = columns.axis_lines(tips[0], "_offset")
        return [Panel("Offset from the reference [mm]", lines, _TO_MILLI)]
    return [
        columns.panel(f"Offset in {axis} [mm]", tips, f"{axis}_offset", _TO_MILLI) for axis in "xyz"
    ]


def _title(suffix: str) -> str:
    """Turn `lag_estimate` into `Lag estimate [s]`."""
    words = suffix.replace("_", " ").capitalize()
    return f"{words} [{_UNITS[suffix]}]" if suffix in _UNITS else words
