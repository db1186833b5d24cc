"""Plot a sweep: each metric against the first varied key, with a line for each of the others."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tendon_control.report.plots import ACTUAL, WANTED, colors
from tendon_control.scenario.metrics import METRICS
from tendon_control.scenario.schema import Bounds

_MOST_LABELS = 12  # with more lines than this, the legend does not name them
_LOGARITHMIC_RATIO = 20  # the varied values get a logarithmic axis if they span this factor

# Sizes in inches.
_PANEL_WIDTH = 4.2
_PANEL_HEIGHT = 2.9
_LEAST_WIDTH = 7
_TITLE_AND_LEGEND_HEIGHT = 1.2

# The legend's sizes, in characters.
_LEGEND_WIDTH_PER_PANEL = 50
_SWATCH_WIDTH = 12


def draw_sweep(
    title: str,
    grid: Mapping[str, Sequence[Any]],
    metrics: Mapping[str, np.ndarray],
    failed: np.ndarray,
    expect: Mapping[str, Bounds],
) -> Figure:
    """Return a figure with a panel for each metric.

    Args:
        title: Of the whole figure.
        grid: Each varied key, and its values. The first key runs along the horizontal axis.
        metrics: By name, an array with an axis for each key of `grid`, in the unit that `METRICS`
            gives. NaN where a run has no value.
        failed: Shaped likewise: True for each run that did not pass, which gets a cross.
        expect: By metric, the bounds to draw as dashed lines.
    """
    columns = min(len(metrics), 3 if len(metrics) > 4 else 2)
    rows = math.ceil(len(metrics) / columns)
    width = max(_PANEL_WIDTH * columns, _LEAST_WIDTH)
    height = _PANEL_HEIGHT * rows + _TITLE_AND_LEGEND_HEIGHT
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title)

    painter = _SweepPainter(grid, failed)
    for place, (name, values) in enumerate(metrics.items(), start=1):
        axes = figure.add_subplot(rows, columns, place, title=f"{name} [{METRICS[name].unit}]")
        painter.draw_lines(axes, values)
        if name in expect:
            painter.draw_bounds(axes, expect[name])
        painter.label_horizontal_axis(axes)

    if legend := painter.legend:
        entry_width = _SWATCH_WIDTH + max(map(len, legend))
        legend_columns = max(1, _LEGEND_WIDTH_PER_PANEL * columns // entry_width)
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=legend_columns)
    return figure


class _SweepPainter:
    """Draws the panels of one sweep, which share their horizontal axis, colours and legend.

    Attributes:
        legend: By label, a sample of each kind of line that has been drawn.
    """

    def __init__(self, grid: Mapping[str, Sequence[Any]], failed: np.ndarray) -> None:
        self.legend: dict[str, Line2D] = {}
        self._key, *other_keys = grid
        self._values = grid[self._key]
        self._numeric = all(type(value) in (int, float) for value in self._values)
        self._x = np.array(self._values if self._numeric else range(len(self._values)), float)
        self._order = np.argsort(self._x)
        self._labels = [
            ", ".join(
                f"{key}={label(value)}" for key, value in zip(other_keys, values, strict=True)
            )
            for values in itertools.product(*(grid[key] for key in other_keys))
        ]
        self._palette = colors(len(self._labels)) if other_keys else [ACTUAL]
        self._failed = self._by_line(failed)

    def draw_lines(self, axes: Axes, metric: np.ndarray) -> None:
        """Draw one metric, with a line for each combination of the other keys."""
        x = self._x[self._order]
        style = "o-" if self._numeric else "o"
        lines = zip(self._labels, self._palette, self._by_line(metric), self._failed, strict=True)
        for text, color, y, failed in lines:
            (line,) = axes.plot(x, y, style, ms=4, color=color)
            if text and len(self._labels) <= _MOST_LABELS:
                self.legend[text] = line
            if failed.any():
                (self.legend["did not pass"],) = axes.plot(x[failed], y[failed], "kx", ms=8)

    def draw_bounds(self, axes: Axes, bounds: Bounds) -> None:
        """Draw what the scenario expects of a metric."""
        for bound in (bounds.min, bounds.max):
            if bound is not None:
                self.legend["expected"] = axes.axhline(bound, color=WANTED, ls="--", lw=1)

    def label_horizontal_axis(self, axes: Axes) -> None:
        """Name the first key, and give it ticks that suit its values."""
        axes.set_xlabel(self._key)
        if not self._numeric:
            axes.set_xticks(self._x, [label(value) for value in self._values])
        elif 0 < _LOGARITHMIC_RATIO * self._x.min() <= self._x.max():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params("x", which="minor", labelbottom=False)

    def _by_line(self, table: np.ndarray) -> np.ndarray:
        """Rearrange an array over the grid as (lines, points), with the points left to right."""
        return table.reshape(len(self._x), -1)[self._order].T


def label(value: Any) -> str:
    """Return a varied value as a user would type it."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
