"""`tendonctl reference`: print a reference as CSV in SI units."""

import argparse
import math
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import find
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Robot
from tendon_control.reference.curves import Curves
from tendon_control.reference.headings import ANY_ROBOT, TIP_QUANTITIES, robot_vocabulary
from tendon_control.reference.load import check_orientations
from tendon_control.reference.table import read_table
from tendon_control.reference.timeline import table_curves, timed_rows
from tendon_control.report.log import format_header, format_rows

MAX_PRINTED_ROWS = 100_000_000
_BATCH = 20_000  # rows printed at a time
_TIME_ROUNDING = 1e-9  # [s] by which a table's row may be past the end and still be printed
_COUNT_ROUNDING = 1e-6  # rows by which duration times rate may fall short of a whole number
_SORTED_DIGITS = 9  # to which the numbers in a joint's name are padded for sorting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "file", metavar="FILE", help="a table (CSV, TSV, text, xlsx, ods) or a scenario"
    )
    parser.add_argument(
        "--rate", metavar="HZ", type=float,
        help="rows per second (default: a table's own rows, or the scenario's rate)",
    )  # fmt: skip
    parser.add_argument(
        "--duration", metavar="S", type=float,
        help="where to end (default: a table's last row, or the scenario's duration)",
    )  # fmt: skip
    parser.add_argument("--robot", help="check a table's columns against this robot")


def run(arguments: argparse.Namespace) -> int:
    """Print what the file asks for, before the generator's limits."""
    rate = arguments.rate
    duration = arguments.duration
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"--rate {rate:g}: give a number of rows per second above 0.")
    if duration is not None and not 0 <= duration < math.inf:
        raise InputError(f"--duration {duration:g}: give seconds, from 0 up.")
    path = find("scenarios", arguments.file)
    if path.suffix.lower() in (".yaml", ".yml"):
        _print_scenario(path, rate, duration)
    else:
        robot = load_robot(arguments.robot) if arguments.robot else None
        _print_table(path, robot, rate, duration)
    return 0


def _print_scenario(path: Path, rate: float | None, duration: float | None) -> None:
    """Print a scenario's reference. Its own `rate` [Hz] and `duration` [s] are the defaults."""
    from tendon_control.scenario.load import load_scenario  # a table needs none of their imports
    from tendon_control.scenario.pipeline import planned_curves

    scenario = load_scenario(path)
    curves = planned_curves(scenario)
    end = scenario.duration if duration is None else duration
    if end is None:
        raise InputError(f"{path}: has no duration. Give --duration.")
    _print_curves(curves, _even_times(rate or scenario.settings.rate, end), scenario.robot, path)


def _print_table(
    path: Path, robot: Robot | None, rate: float | None, duration: float | None
) -> None:
    """Print a table at `rate` [Hz] up to `duration` [s]. By default, print its own rows."""
    table = read_table(path, robot_vocabulary(robot) if robot else ANY_ROBOT)
    curves = table_curves(table)
    check_orientations(curves, str(path))
    _, times = timed_rows(table)
    end = float(times[-1]) if duration is None else duration
    if rate:
        batches = _even_times(rate, end)
    else:
        times = times[times <= end + _TIME_ROUNDING]
        batches = (times[first : first + _BATCH] for first in range(0, len(times), _BATCH))
    _print_curves(Curves(curves), batches, robot, path)


def _even_times(rate: float, end: float) -> Iterator[Floats]:
    """Return batches of the times [s] from 0 to `end` [s], at `rate` [Hz]."""
    if end * rate > MAX_PRINTED_ROWS:
        raise InputError(f"that is over {MAX_PRINTED_ROWS:,} rows. Lower --rate or --duration.")
    count = math.floor(max(end, 0) * rate + _COUNT_ROUNDING) + 1
    return (np.arange(n, min(n + _BATCH, count)) / rate for n in range(0, count, _BATCH))


def _print_curves(
    curves: Curves, batches: Iterable[Floats], robot: Robot | None, path: Path
) -> None:
    """Print a row for each time [s] in the batches. A lone tip's name is left off the headings."""
    names = sorted(curves.spans, key=_column_order)
    only_tip = f"{robot.tips[0]}/" if robot and len(robot.tips) == 1 else ""
    headings = ["t", *(name.removeprefix(only_tip) for name in names)]
    sys.stdout.write(format_header(headings).decode())
    for times in batches:
        rows = np.column_stack([times, *(curves[name].at(times) for name in names)])
        undefined = np.argwhere(~np.isfinite(rows))
        if len(undefined):
            row, column = undefined[0]
            name = ["t", *names][column]
            raise InputError(
                f"{path}: '{name}' has no value at t = {times[row]:g}. Guard it with if()."
            )
        sys.stdout.write(format_rows(rows).decode())


def _column_order(channel: str) -> tuple[int, list[str], int]:
    """Order the tips' channels as usual, and then the joints by name, joint2 before joint10."""
    owner, _, part = channel.rpartition("/")
    if part in TIP_QUANTITIES:
        return 0, [owner], list(TIP_QUANTITIES).index(part)
    words = re.split(r"(\d+)", channel)
    return 1, [word.zfill(_SORTED_DIGITS) if word.isdigit() else word for word in words], 0
