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
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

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
from tendon_control.scenario.run import Result
from tendon_control.scenario.sweep import Outcome, sweep

logger = logging.getLogger(__name__)

MAX_CASES = 10_000
TABLE, PICTURE = "sweep.csv", "sweep.png"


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
    grid, fixed = _parse_grid(arguments.vary), parse_overrides(arguments.set)
    for name in set(arguments.metric or ()) - set(METRICS):
        raise InputError(f"--metric {shorten(name)} is unknown. {suggest(name, METRICS)}")
    if arguments.jobs < 1:
        raise InputError(f"--jobs {arguments.jobs}: give 1 or more.")
    scenario = _check_values(arguments.scenario, fixed, grid)
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    folder = _make_folder(arguments.out, scenario.name)
    outcomes = _run_all(scenario.path, [fixed | point for point in points], arguments.jobs)

    found = [outcome.metrics if isinstance(outcome, Result) else {} for outcome in outcomes]
    known = [name for name in METRICS if any(name in metrics for metrics in found)]
    values = {name: np.array([m.get(name, math.nan) for m in found]) for name in known}
    shown = [n for n in arguments.metric or scenario.settings.expect if n in known] or known
    verdicts = [_verdict(outcome) for outcome in outcomes]
    _print_table(points, verdicts, {name: values[name] for name in shown})
    _write_table(folder / TABLE, points, verdicts, values)
    failed = np.array([status != "passed" for status, _ in verdicts])
    title = f"{scenario.name}: {np.count_nonzero(~failed)} of {len(points)} cases passed"
    print(f"{title}\nTable: {folder / TABLE}")
    if shown:
        shape = [len(own) for own in grid.values()]
        plotted = {name: values[name].reshape(shape) for name in shown}
        with matplotlib.rc_context(STYLE):
            expect = scenario.settings.expect
            figure = draw_sweep(title, grid, plotted, failed.reshape(shape), expect)
            save_figure(figure, folder / PICTURE)
        print(f"Plot: {folder / PICTURE}")
    return int(failed.any())


def _parse_grid(assignments: Sequence[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text) or key in grid:
            raise InputError(f"--vary {shorten(assignment)}: write KEY=A,B,C, once for each key.")
        grid[key] = parse_value(f"[{text}]", f"--vary {key[:60]}")
        if not isinstance(grid[key], list):
            raise InputError(
                f"--vary {shorten(assignment)}: its brackets do not match. Close each."
            )
    if (count := math.prod(map(len, grid.values()))) > MAX_CASES:
        raise InputError(f"--vary: {count:,} cases, over the limit of {MAX_CASES:,}. Give fewer.")
    return grid


def _check_values(name: str, fixed: dict[str, Any], grid: Mapping[str, list[Any]]) -> Scenario:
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
    """After Ctrl-C, the cases that have ended are kept."""
    outcomes: list[Outcome] = ["not run, after Ctrl-C."] * len(cases)
    logger.info("Running %d cases, %d at a time.", len(cases), min(jobs, len(cases)))
    began, passed, terminal = time.monotonic(), 0, sys.stderr.isatty()
    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(sweep(path, cases, jobs)) as ends,
    ):
        for done, (index, outcome) in enumerate(ends, 1):
            outcomes[index] = outcome
            passed += _verdict(outcome)[0] == "passed"
            left = (time.monotonic() - began) * (len(cases) - done) / done
            text = f"{done} of {len(cases)} done, {passed} passed, about {left:.0f} s left"
            print(
                *(("\033[K", text, "\r") if terminal else (text, "\n")),
                sep="",
                end="",
                file=sys.stderr,
            )
    if terminal:
        print("\033[K", end="", file=sys.stderr, flush=True)
    return outcomes


def _verdict(outcome: Outcome) -> tuple[str, str]:
    """Return a case's status, and the reason for it."""
    if isinstance(outcome, str):
        return "error", outcome
    faults = [f"{fault['name']} at {fault['t']:g} s." for fault in outcome.faults]
    return outcome.status, " ".join(faults + outcome.misses)


def _print_table(
    points: list[dict[str, Any]], verdicts: list[tuple[str, str]], values: Mapping[str, np.ndarray]
) -> None:
    rows = [[*points[0], *(f"{name} [{METRICS[name].unit}]" for name in values), "status"]]
    for at, (point, (status, reason)) in enumerate(zip(points, verdicts, strict=True)):
        figures = ["-" if math.isnan(own[at]) else f"{own[at]:.4g}" for own in values.values()]
        rows.append([*map(label, point.values()), *figures, f"{status}: {reason}".strip(": ")])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for *cells, last in rows:
        print(
            *(cell.rjust(width) for cell, width in zip(cells, widths, strict=False)), last, sep="  "
        )


def _write_table(
    path: Path,
    points: list[dict[str, Any]],
    verdicts: list[tuple[str, str]],
    values: Mapping[str, np.ndarray],
) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*map(as_text, points[0]), "status", *values, "reason"])
    for at, (point, (status, reason)) in enumerate(zip(points, verdicts, strict=True)):
        keys = [v if isinstance(v, int | float) else as_text(str(v)) for v in point.values()]
        figures = ["" if math.isnan(own[at]) else float(own[at]) for own in values.values()]
        writer.writerow([*keys, status, *figures, as_text(reason)])
    write_atomically(path, text.getvalue())
