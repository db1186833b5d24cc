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
.problems { color: #a31515; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(460px, 100%), 1fr));
  gap: .5em 1em; align-items: start; }
.plots img { width: 100%; }
table { border-collapse: collapse; }
td { padding: .15em 1.5em .15em 0; border-bottom: 1px solid #eee;
  font-variant-numeric: tabular-nums; }
pre { background: #f6f6f6; padding: 1em; overflow: auto; }
</style>
"""


def write_page(path: Path, run: RunNames, overview: Overview, summary: Mapping[str, Any]) -> None:
    """Write the report of a run. All that came from the user is escaped."""
    name, status = str(summary.get("scenario", "RunNames")), str(summary.get("status", "finished"))
    faults, units = summary.get("faults") or [], summary.get("units") or {}
    problems = [f"At {_number(f.get('t'))} s, {f.get('name')}: {f.get('message')}" for f in faults]
    problems += summary.get("misses") or []
    problems += [summary[key] for key in ("error", "recording_error") if summary.get(key)]
    figures = [
        (key, f"{_number(value)} {units.get(key, '') if value is not None else ''}")
        for key, value in (summary.get("metrics") or {}).items()
    ]
    figures += [(key, _number(summary[key])) for key in ("rows", "late_ticks") if key in summary]
    settings = yaml.safe_dump(summary.get("settings"), sort_keys=False, allow_unicode=True)
    parts = [
        f"{_HEAD}<title>{escape(name)}</title>",
        f'<h1>{escape(name)} <span class="status {"passed" * (status == "passed")}">'
        f"{escape(status)}</span></h1>",
        f"<p>{escape(str(summary.get('description') or ''))}</p>",
        f'<ul class="problems">{"".join(f"<li>{escape(str(p))}</li>" for p in problems)}</ul>',
        f"<h2>Metrics</h2>{_table(figures)}",
    ]
    fault_times = [fault["t"] for fault in faults if fault.get("t") is not None]
    with matplotlib.rc_context(STYLE):
        for heading, images in _sections(run, overview, fault_times):
            parts.append(f'<h2>{heading}</h2><div class="plots">{"".join(images)}</div>')
    parts.append(f"<h2>Settings</h2><pre>{escape(settings)}</pre></html>\n")
    write_atomically(path, "\n".join(parts).encode(errors="replace").decode())


def _sections(
    run: RunNames, overview: Overview, fault_times: Sequence[float]
) -> Iterator[tuple[str, list[str]]]:
    if not overview.rows:
        return
    sections = choose_panels(run, overview)
    for heading, panels in sections.items():
        yield heading, [_image(draw_panel(p, overview, fault_times), p.title) for p in panels]
        if heading == "Tip" and (tips := travelling_tips(run, overview)):
            paths = [
                _image(draw_path(tips, overview, plane), f"Path in {plane.upper()}")
                for plane in ("xy", "xz")
            ]
            yield "Path", [*paths, _image(draw_poses(run, tips, overview), "Poses along the way")]


def _image(figure: Figure, title: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", dpi=160, metadata={"Date": None})
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{data}">'


def _table(rows: Iterable[Sequence[str]]) -> str:
    lines = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _number(value: Any) -> str:
    return "none" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
