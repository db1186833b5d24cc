"""Choose what a report plots against time, from the columns that the run has."""

from dataclasses import dataclass, field

from tendon_control.report.names import RunNames
from tendon_control.report.overview import Overview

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
        title: With the unit of what is drawn.
        lines: Each line's label, and its column. A column's `_ref` is drawn with it, dashed.
        scale: From SI units to those of the title.
        logarithmic: Whether the values span decades.
    """

    title: str
    lines: dict[str, str] = field(default_factory=dict)
    scale: float = 1.0
    logarithmic: bool = False


def choose_panels(run: RunNames, overview: Overview) -> dict[str, list[Panel]]:
    """Return the panels under each heading. What the run has no values for is left out."""
    known = set(overview.names)

    def panel(title: str, owners: tuple[str, ...], suffix: str, scale: float = 1.0) -> Panel:
        lines = {owner: f"{owner}/{suffix}" for owner in owners if f"{owner}/{suffix}" in known}
        return Panel(title, lines, scale, logarithmic=suffix == "stiffness_estimate")

    def by_ending(ending: str) -> list[Panel]:
        owners: dict[str, list[str]] = {}
        for name in overview.names:
            owner, _, suffix = name.rpartition("/")
            if owner and suffix.endswith(ending):
                owners.setdefault(suffix, []).append(owner)
        return [panel(_title(suffix), tuple(own), suffix) for suffix, own in owners.items()]

    def ever(name: str) -> bool:
        return name in known and any(overview.extent(name))

    tips, joints = run.tips, run.joints
    pressing = tuple(
        tip for tip in tips if f"{tip}/fx_ref" in known or any(ever(f"{tip}/f{a}") for a in "xyz")
    )
    offsets = [panel(f"Offset in {a} [mm]", pressing, f"{a}_offset", 1e3) for a in "xyz"]
    if len(pressing) == 1:
        lines = {a: p.lines[pressing[0]] for a, p in zip("xyz", offsets, strict=True) if p.lines}
        offsets = [Panel("Offset from the reference [mm]", lines, 1e3)]
    placed = {name: f"object/{name}" for name in "xyz" if f"object/{name}" in known}
    sections = {
        "Force": [
            *(panel(f"Force in {axis} [N]", pressing, f"f{axis}") for axis in "xyz"),
            panel("Norm of the force error [N]", pressing, "force_error"),
        ],
        "Object": [
            Panel("Position [m]", placed),
            panel("Resting on its support (1 or 0)", ("object",), "supported"),
            *by_ending("_margin"),
        ],
        "Tip": [
            *(panel(f"{axis} [m]", tips, axis) for axis in "xyz"),
            panel("Distance from the reference [mm]", tips, "position_error", 1e3),
        ],
        "Joints": [
            panel("Position [rad or m]", joints, "position"),
            panel("Position less its reference [mrad or mm]", joints, "position_error", 1e3),
            panel("Commanded torque [N m or N]", joints, "torque_cmd"),
        ],
        "Tendons": [
            panel("Tension [N]", run.tendons, "tension"),
            panel("Wanted tension [N]", run.tendons, "tension_cmd"),
        ],
        "Adaptation": [*offsets, *by_ending("_estimate")],
        "Timing": [
            Panel("State to command [ms]", {"latency": "latency"} if ever("latency") else {}, 1e3)
        ],
    }
    filled = {name: [one for one in panels if one.lines] for name, panels in sections.items()}
    return {name: panels for name, panels in filled.items() if panels}


def _title(suffix: str) -> str:
    words = suffix.replace("_", " ").capitalize()
    return f"{words} [{_UNITS[suffix]}]" if suffix in _UNITS else words
