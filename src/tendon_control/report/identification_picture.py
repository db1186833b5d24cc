"""Draw an identification: the values against the file's, and the fit against the sensors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tendon_control.analysis.identification.findings import FitCurves, Identified, MeasuredValue
from tendon_control.report.plots import ACTUAL, WANTED, colors

_WIDTH = 13.0  # [inch]
_ROW_HEIGHT = 2.4  # [inch]
_MOST_ROWS = 16  # of curves
_MOST_LABELS = 70  # of values, beyond which they are not named
_BAR = 2.0  # standard deviations that an error bar spans either way


def draw_identification(title: str, findings: Identified) -> Figure:
    """Return a row with the moment arms and stiffnesses, and one for each set of curves."""
    compared = [
        value
        for value in findings.values
        if value.quantity.startswith(("moment arm", "stiffness", "spring")) and value.in_file
    ]
    curves = findings.curves[:_MOST_ROWS]
    heights = [1.4] * bool(compared) + [1.0] * len(curves) or [1.0]
    figure = Figure(figsize=(_WIDTH, _ROW_HEIGHT * sum(heights) + 0.4), layout="constrained")
    figure.suptitle(title)
    rows = list(figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).flat)
    if compared:
        _draw_values(rows.pop(0).subplots(), compared)
    elif not curves:
        rows[0].text(0.5, 0.5, "No sensor could be compared with the motors.", ha="center")
    for row, fit in zip(rows, curves, strict=False):
        signals, before, after = row.subplots(1, 3, sharex=True, width_ratios=(3, 2, 2))
        _draw_curves(signals, before, after, fit)
    return figure


def _draw_values(axes: Axes, values: list[MeasuredValue]) -> None:
    """Draw how far each value is from the file's."""
    values = sorted(values, key=lambda value: not value.quantity.startswith("moment arm"))
    for place, value in enumerate(values):
        color = ACTUAL if value.quantity.startswith("moment arm") else WANTED
        change = 100 * (value.value / value.in_file - 1)
        bar = 100 * _BAR * value.deviation / abs(value.in_file)
        axes.errorbar(place, change, bar, fmt="o", ms=4, capsize=3, color=color)
    axes.axhline(0, color="black", lw=0.8)
    if len(values) <= _MOST_LABELS:
        names = [f"{value.part} {value.quantity.removeprefix('moment arm ')}" for value in values]
        axes.set_xticks(range(len(values)), names, rotation=45, ha="right", fontsize=7)
    axes.set_title(f"Moment arms (blue) and stiffness (red), with {_BAR:g} standard deviations")
    axes.set_ylabel("over the given file's [%]")


def _draw_curves(signals: Axes, before: Axes, after: Axes, fit: FitCurves) -> None:
    """Draw some channels, and the errors that the file and the fit leave in them."""
    palette = colors(len(fit.names))
    left = fit.fitted - fit.measured
    for channel, color in enumerate(palette):
        signals.plot(fit.t, fit.measured[:, channel], ".", ms=2.5, alpha=0.5, color=color)
        signals.plot(fit.t, fit.fitted[:, channel], lw=0.8, color=color)
        before.plot(fit.t, (fit.by_file - fit.measured)[:, channel], lw=0.8, color=color)
        after.plot(fit.t[fit.used], left[fit.used, channel], ".", ms=2, color=color)
    handles = [Line2D([], [], color=color) for color in palette]
    signals.legend(handles, fit.names, fontsize=7, loc="center right", bbox_to_anchor=(-0.13, 0.5))
    signals.set_title(f"{fit.title} [{fit.unit}]: measured (dots) and fitted")
    for axes, name, errors in (
        (before, "Error of the given file", fit.by_file - fit.measured),
        (after, "Error of the fit", left[fit.used]),
    ):
        axes.set_title(f"{name}: {np.sqrt(np.mean(errors**2)):.2g} {fit.unit} rms")
    for axes in (signals, before, after):
        axes.set_xlabel("t [s]")
