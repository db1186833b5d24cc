"""`tendonctl sweep`: run a scenario over a grid of settings."""

import argparse
import contextlib
import csv
import io
import itertools
import logging
import math
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np

from tendon_control.cli.progress import CLEAR_LINE
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.core.files.text import write_atomically
from tendon_control.core.files.yaml_file import parse_value
from tendon_control.kinematics.inverse import usable_cores
from tendon_control.report.folder import new_folder
from tendon_control.report.log import as_text
from tendon_control.report.plots import STYLE, save_figure
from tendon_control.report.sweep_picture import draw_sweep, label
from tendon_control.scenario.load import Scenario, load_scenario, parse_overrides
from tendon_control.scenario.metrics import METRICS
from tendon_control.scenario.pipeline import stage_types
from tendon_control.scenario.sweep import Outcome, sweep
from tendon_control.scenario.verdict.result import Result

logger = logging.getLogger(__name__)

MAX_CASES = 10_000
TABLE = "sweep.csv"
PICTURE = "sweep.png"

Grid = dict[str, list[Any]]  # the values to try, by dotted key


class _SweepRow(NamedTuple):
    """One case, and what came of it."""

    point: dict[str, Any]  # its value of each key of the grid
    status: str  # the Result's, or `error` if there is none
    reason: str  # why it did not pass, or what was not judged
    metrics: dict[str, float]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a shipped scenario's name, or a path")
    add("--vary", action="append", required=True, metavar="KEY=A,B,C", help="repeat for a grid")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="for every case")
    add("--metric", action="append", metavar="NAME", help="to show (default: those under expect)")
    add("--out", type=Path, metavar="DIR", help=f"for {TABLE} and {PICTURE} (default: in runs/)")
    add("--jobs", type=int, default=usable_cores(), metavar="N", help="default: one for each core")


def run(arguments: argparse.Namespace) -> int:
    """Print the table and write it with its plot. Returns 1 unless every case passed."""
    grid = _parse_grid(arguments.vary)
    fixed = parse_overrides(arguments.set)
    for name in arguments.metric or ():
        if name not in METRICS:
            raise InputError(f"--metric {shorten(name)} is unknown. {suggest(name, METRICS)}")
    if arguments.jobs < 1:
        raise InputError(f"--jobs {arguments.jobs}: give 1 or more.")
    scenario = _check_values(arguments.scenario, fixed, grid)
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    folder = _make_folder(arguments.out, scenario.name)
    outcomes = _run_all(scenario.path, [fixed | point for point in points], arguments.jobs)
    rows = [_row_of(point, outcome) for point, outcome in zip(points, outcomes, strict=True)]

    measured = [name for name in METRICS if any(name in row.metrics for row in rows)]
    asked = arguments.metric or scenario.settings.expect
    shown = list(dict.fromkeys(name for name in asked if name in measured)) or measured
    _print_table(rows, shown)
    _write_table(folder / TABLE, rows, measured)
    print(_title(scenario, rows))
    print(f"Table: {folder / TABLE}")
    if shown:
        _write_picture(folder / PICTURE, scenario, grid, rows, shown)
        print(f"Plot: {folder / PICTURE}")
    return 0 if all(row.status == "passed" for row in rows) else 1


def _parse_grid(assignments: Sequence[str]) -> Grid:
    """Return the grid that the `--vary KEY=A,B,C` options describe."""
    grid: Grid = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text) or key in grid:
            raise InputError(f"--vary {shorten(assignment)}: write KEY=A,B,C, once for each key.")
        grid[key] = parse_value(f"[{text}]", f"--vary {key[:60]}")
        if not isinstance(grid[key], list):
            raise InputError(
                f"--vary {shorten(assignment)}: its brackets do not match. Close each."
            )
    count = math.prod(map(len, grid.values()))
    if count > MAX_CASES:
        raise InputError(f"--vary: {count:,} cases, over the limit of {MAX_CASES:,}. Give fewer.")
    return grid


def _check_values(name: str, fixed: dict[str, Any], grid: Grid) -> Scenario:
    """Try every value once before anything runs, and return the first case."""
    first = fixed | {key: values[0] for key, values in grid.items()}
    changes = [{key: value} for key, values in grid.items() for value in values[1:]]
    for change in [*changes, {}]:
        scenario = load_scenario(name, first | change)
        stage_types(scenario)
        if scenario.duration is None:
            raise InputError(f"{scenario.path}: would never end. Add --set duration=SECONDS.")
    return scenario


def _make_folder(out: Path | None, name: str) -> Path:
    try:
        folder = out or new_folder(Path("runs"), f"{name}-sweep")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{out or 'runs'}: cannot hold the sweep ({error.strerror}). Give --out another folder."
        ) from None
    return folder


def _run_all(path: Path, cases: list[dict[str, Any]], jobs: int) -> list[Outcome]:
    """Return each case's outcome, showing progress. After Ctrl-C, those that ended are kept."""
    outcomes: list[Outcome] = ["not run, after Ctrl-C."] * len(cases)
    logger.info("Running %d cases, %d at a time.", len(cases), min(jobs, len(cases)))
    on_terminal = sys.stderr.isatty()
    began = time.monotonic()
    passed = 0
    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(sweep(path, cases, jobs)) as ended,
    ):
        for done, (index, outcome) in enumerate(ended, 1):
            outcomes[index] = outcome
            if isinstance(outcome, Result) and outcome.status == "passed":
                passed += 1
            left = (time.monotonic() - began) * (len(cases) - done) / done
            text = f"{done} of {len(cases)} done, {passed} passed, about {left:.0f} s left"
            if on_terminal:
                print(f"{CLEAR_LINE}{text}", end="\r", file=sys.stderr)
            else:
                print(text, file=sys.stderr)
    if on_terminal:
        print(CLEAR_LINE, end="", file=sys.stderr, flush=True)
    return outcomes


def _row_of(point: dict[str, Any], outcome: Outcome) -> _SweepRow:
    if isinstance(outcome, str):
        return _SweepRow(point, status="error", reason=outcome, metrics={})
    if outcome.status == "passed":
        reasons = outcome.notes
    else:
        reasons = [outcome.verdict, *outcome.misses[1:]]  # the verdict tells of the first miss
    return _SweepRow(point, outcome.status, " ".join(reasons), outcome.metrics)


def _title(scenario: Scenario, rows: Sequence[_SweepRow]) -> str:
    passed = sum(row.status == "passed" for row in rows)
    return f"{scenario.name}: {passed} of {len(rows)} cases passed"


def _print_table(rows: Sequence[_SweepRow], metrics: Sequence[str]) -> None:
    """Print each case's values, these metrics and its status, in aligned columns."""
    lines = [[*rows[0].point, *(f"{name} [{METRICS[name].unit}]" for name in metrics), "status"]]
    for row in rows:
        figures = [f"{row.metrics[name]:.4g}" if name in row.metrics else "-" for name in metrics]
        verdict = f"{row.status}: {row.reason}" if row.reason else row.status
        lines.append([*map(label, row.point.values()), *figures, verdict])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for *cells, verdict in lines:
        print("  ".join([*map(str.rjust, cells, widths), verdict]))


def _write_table(path: Path, rows: Sequence[_SweepRow], metrics: Sequence[str]) -> None:
    """Write the cases as CSV, with these metrics in full precision."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(as_text, rows[0].point), "status", *metrics, "reason"])
    for row in rows:
        values = [v if isinstance(v, int | float) else as_text(str(v)) for v in row.point.values()]
        figures = [row.metrics.get(name, "") for name in metrics]
        writer.writerow([*values, row.status, *figures, as_text(row.reason)])
    write_atomically(path, text.getvalue())


def _write_picture(
    path: Path, scenario: Scenario, grid: Grid, rows: Sequence[_SweepRow], metrics: Sequence[str]
) -> None:
    """Plot these metrics over the grid, and mark the cases that did not pass."""
    shape = [len(values) for values in grid.values()]
    figures = {
        name: np.reshape([row.metrics.get(name, math.nan) for row in rows], shape)
        for name in metrics
    }
    failed = np.reshape([row.status != "passed" for row in rows], shape)
    with matplotlib.rc_context(STYLE):
        picture = draw_sweep(
            _title(scenario, rows), grid, figures, failed, scenario.settings.expect
        )
        save_figure(picture, path)
