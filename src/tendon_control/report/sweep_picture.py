"""Plot a sweep: each metric against the first varied key, with a line for each of the others."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tendon_control.report.plots import ACTUAL, WANTED, colors
from tendon_control.scenario.metrics import METRICS
from tendon_control.scenario.schema import Bounds

_MOST_LABELS = 12


def draw_sweep(
    title: str,
    grid: Mapping[str, Sequence[Any]],
    metrics: Mapping[str, np.ndarray],
    failed: np.ndarray,
    expect: Mapping[str, Bounds],
) -> Figure:
    """Return the figure. Each array has an axis for each key of `grid`, and NaN for no value."""
    (key, values), *others = grid.items()
    labels = [
        ", ".join(f"{name}={label(own[at])}" for (name, own), at in zip(others, index, strict=True))
        for index in np.ndindex(failed.shape[1:])
    ]
    numeric = all(type(value) in (int, float) for value in values)
    xs = np.array(values if numeric else range(len(values)), float)
    order, palette = np.argsort(xs), colors(len(labels)) if others else [ACTUAL]
    columns = min(len(metrics), 3 if len(metrics) > 4 else 2)
    rows = math.ceil(len(metrics) / columns)
    figure = Figure(figsize=(max(4.2 * columns, 7), 2.9 * rows + 1.2), layout="constrained")
    figure.suptitle(title)
    legend: dict[str, Line2D] = {}
    for place, (name, found) in enumerate(metrics.items(), 1):
        axes = figure.add_subplot(rows, columns, place, xlabel=key)
        axes.set_title(f"{name} [{METRICS[name].unit}]")
        lines, bad = (table.reshape(len(xs), -1)[order].T for table in (found, failed))
        for text, color, ys, crossed in zip(labels, palette, lines, bad, strict=True):
            (line,) = axes.plot(xs[order], ys, "o-" if numeric else "o", ms=4, color=color)
            legend |= {text: line} if text and len(labels) <= _MOST_LABELS else {}
            if crossed.any():
                (legend["did not pass"],) = axes.plot(xs[order][crossed], ys[crossed], "kx", ms=8)
        for bound in (expect[name].min, expect[name].max) if name in expect else ():
            if bound is not None:
                legend["expected"] = axes.axhline(bound, color=WANTED, ls="--", lw=1)
        if numeric and 0 < 20 * xs.min() <= xs.max():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params("x", which="minor", labelbottom=False)
        elif not numeric:
            axes.set_xticks(xs, [label(value) for value in values])
    if legend:
        wide = max(1, 50 * columns // (12 + max(map(len, legend))))
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=wide)
    return figure


def label(value: Any) -> str:
    """Return a varied value as a user would type it."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
