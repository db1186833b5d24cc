"""Write `report.html`: one page, with no scripts and nothing to fetch."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import yaml
from matplotlib.figure import Figure

from tendon_control.core.files.text import write_atomically
from tendon_control.report.names import RunNames
from tendon_control.report.overview import Overview
from tendon_control.report.panels import choose_panels
from tendon_control.report.plots import STYLE, draw_panel, draw_path, draw_poses, travelling_tips
from tendon_control.report.wording import check_cells, verdict_of

_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: white;
  max-width: 1120px; margin: 2em auto; padding: 0 1em; }
h2 { border-bottom: 1px solid #ddd; margin-top: 1.5em; }
.status { font-size: 60%; color: white; background: #c81e1e; padding: .2em .6em;
  border-radius: .3em; vertical-align: middle; }
.passed { background: #1b7f4b; }
.verdict { font-size: 120%; }
.verdict, li { overflow-wrap: anywhere; }
.description { color: #666; }
.problems, .missed { color: #a31515; }
summary { cursor: pointer; margin: 1em 0 .5em; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(460px, 100%), 1fr));
  gap: .5em 1em; align-items: start; }
.plots img { width: 100%; }
table { border-collapse: collapse; }
td { padding: .15em 1.5em .15em 0; border-bottom: 1px solid #eee;
  font-variant-numeric: tabular-nums; }
pre { background: #f6f6f6; padding: 1em; overflow: auto; }
</style>
"""
_PATH_PLANES = ("xy", "xz")
_DOTS_PER_INCH = 160  # of the paths, which are bitmaps inside the SVG


def write_page(path: Path, run: RunNames, overview: Overview, summary: Mapping[str, Any]) -> None:
    """Write the report of a run. All text that came from the user is escaped.

    Args:
        path: The file to write.
        run: Names the robot's parts.
        overview: The values to plot.
        summary: The content of `summary.json`. Any key may be missing, as after a killed run.
    """
    verdict = verdict_of(summary)
    parts = [
        _HEAD + _heading(summary),
        f'<p class="verdict">{escape(verdict)}</p>',
        _list(_problems(summary, verdict), "problems"),
        _list([note for note in summary.get("notes") or [] if note not in verdict], "notes"),
        f'<p class="description">{escape(str(summary.get("description") or ""))}</p>',
        _metrics_section(summary),
    ]
    if warnings := summary.get("warnings"):
        parts.append(f"<h2>Warnings</h2>{_list(warnings, 'warnings')}")
    faults = summary.get("faults") or []
    fault_times = [fault["t"] for fault in faults if fault.get("t") is not None]
    with matplotlib.rc_context(STYLE):
        for heading, images in _plot_sections(run, overview, fault_times):
            parts.append(f'<h2>{heading}</h2><div class="plots">{"".join(images)}</div>')
    settings = yaml.safe_dump(summary.get("settings"), sort_keys=False, allow_unicode=True)
    parts.append(f"<h2>Settings</h2><pre>{escape(settings)}</pre></html>\n")
    # A file name may hold bytes that are no UTF-8.
    write_atomically(path, "\n".join(parts).encode(errors="replace").decode())


def _heading(summary: Mapping[str, Any]) -> str:
    """Return the HTML of the title, and of the heading with its badge for the status."""
    name = escape(str(summary.get("scenario", "Run")))
    status = escape(str(summary.get("status", "finished")))
    badge_class = "passed" if status == "passed" else ""
    badge = f'<span class="status {badge_class}">{status}</span>'
    return f"<title>{name}</title>\n<h1>{name} {badge}</h1>"


def _problems(summary: Mapping[str, Any], verdict: str) -> list[str]:
    """Return a sentence for each fault, miss and error that the verdict does not tell of."""
    problems = [
        f"At {_number(fault.get('t'))} s, {fault.get('name')}: {fault.get('message')}"
        for fault in summary.get("faults") or []
        if str(fault.get("message")) not in verdict
    ]
    problems += [str(miss) for miss in summary.get("misses") or []]
    problems += [str(summary[key]) for key in ("error", "recording_error") if summary.get(key)]
    return [problem for problem in problems if problem not in verdict]


def _list(items: Sequence[str], css_class: str) -> str:
    """Return the HTML of a list of texts, or '' if there are none."""
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="{css_class}">{entries}</ul>' if items else ""


def _metrics_section(summary: Mapping[str, Any]) -> str:
    """Return the HTML of the bounds that judged the run, with all its metrics folded under them."""
    metrics = _table(_metric_rows(summary))
    checks = summary.get("checks")
    if not checks:
        return f"<h2>Metrics</h2>{metrics}"
    rows = "".join(_row(check_cells(check), is_missed=not check["ok"]) for check in checks)
    folded = f"<details><summary>All metrics</summary>{metrics}</details>"
    return f"<h2>Metrics</h2><table>{rows}</table>{folded}"


def _metric_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return each metric's name, and its value with its unit."""
    units = summary.get("units") or {}
    rows = []
    for name, value in (summary.get("metrics") or {}).items():
        unit = "" if value is None else units.get(name, "")
        rows.append((name, f"{_number(value)} {unit}"))
    rows += [(key, _number(summary[key])) for key in ("rows", "late_ticks") if key in summary]
    return rows


def _plot_sections(
    run: RunNames, overview: Overview, fault_times: Sequence[float]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each heading, and the HTML of the images under it."""
    if not overview.row_count:
        return
    for heading, panels in choose_panels(run, overview).items():
        images = [_image(draw_panel(panel, overview, fault_times), panel.title) for panel in panels]
        yield heading, images
        if heading == "Tip" and (tips := travelling_tips(run, overview)):
            yield "Path", _path_images(run, tips, overview)


def _path_images(run: RunNames, tips: Sequence[str], overview: Overview) -> list[str]:
    images = [
        _image(draw_path(tips, overview, plane), f"Path in {plane.upper()}")
        for plane in _PATH_PLANES
    ]
    images.append(_image(draw_poses(run, tips, overview), "Poses along the way"))
    return images


def _image(figure: Figure, title: str) -> str:
    """Return an `img` element that holds the figure itself, as SVG."""
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", dpi=_DOTS_PER_INCH, metadata={"Date": None})
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{data}">'


def _table(rows: Iterable[Sequence[str]]) -> str:
    return f"<table>{''.join(map(_row, rows))}</table>"


def _row(cells: Sequence[str], is_missed: bool = False) -> str:
    opening = '<tr class="missed">' if is_missed else "<tr>"
    return opening + "".join(f"<td>{escape(cell)}</td>" for cell in cells) + "</tr>"


def _number(value: Any) -> str:
    if value is None:
        return "none"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
