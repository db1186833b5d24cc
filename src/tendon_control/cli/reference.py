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
    rate, duration = arguments.rate, arguments.duration
    if rate is not None and not 0 < rate < math.inf:
        raise InputError(f"--rate {rate:g}: give a number of rows per second above 0.")
    if duration is not None and not 0 <= duration < math.inf:
        raise InputError(f"--duration {duration:g}: give seconds, from 0 up.")
    path = find("scenarios", arguments.file)
    if path.suffix.lower() in (".yaml", ".yml"):
        own_robot, curves, own_rate, own_duration = _read_scenario(path)
        if (end := own_duration if duration is None else duration) is None:
            raise InputError(f"{path}: has no duration. Give --duration.")
        _print(curves, _even_times(rate or own_rate, end), own_robot, path)
        return 0
    robot = load_robot(arguments.robot) if arguments.robot else None
    curves, rows = _read_table(path, robot)
    end = float(rows[-1]) if duration is None else duration
    rows = rows[rows <= end + 1e-9]
    own_times = (rows[first : first + _BATCH] for first in range(0, len(rows), _BATCH))
    _print(curves, _even_times(rate, end) if rate else own_times, robot, path)
    return 0


def _read_table(path: Path, robot: Robot | None) -> tuple[Curves, Floats]:
    table = read_table(path, robot_vocabulary(robot) if robot else ANY_ROBOT)
    curves = table_curves(table)
    check_orientations(curves, str(path))
    return Curves(curves), timed_rows(table)[1]


def _read_scenario(path: Path) -> tuple[Robot, Curves, float, float | None]:
    """Return the robot, the curves, the rate [Hz] and the duration [s]."""
    from tendon_control.scenario.load import load_scenario
    from tendon_control.scenario.pipeline import planned_curves

    scenario = load_scenario(path)
    return scenario.robot, planned_curves(scenario), scenario.settings.rate, scenario.duration


def _even_times(rate: float, end: float) -> Iterator[Floats]:
    if end * rate > MAX_PRINTED_ROWS:
        raise InputError(f"that is over {MAX_PRINTED_ROWS:,} rows. Lower --rate or --duration.")
    count = math.floor(max(end, 0) * rate + 1e-6) + 1
    return (np.arange(n, min(n + _BATCH, count)) / rate for n in range(0, count, _BATCH))


def _print(curves: Curves, times: Iterable[Floats], robot: Robot | None, path: Path) -> None:
    names = sorted(curves.spans, key=_place)
    only_tip = f"{robot.tips[0]}/" if robot and len(robot.tips) == 1 else ""
    sys.stdout.write(format_header(["t", *(n.removeprefix(only_tip) for n in names)]).decode())
    for batch in times:
        rows = np.column_stack([batch, *(curves[name].at(batch) for name in names)])
        for row, column in np.argwhere(~np.isfinite(rows))[:1]:
            raise InputError(
                f"{path}: '{names[column - 1]}' has no value at t = {batch[row]:g}. "
                "Guard it with if()."
            )
        sys.stdout.write(format_rows(rows).decode())


def _place(channel: str) -> tuple[int, list[str], int]:
    """Order the tips' channels as usual, and then the joints by name, joint2 before joint10."""
    owner, _, part = channel.rpartition("/")
    if part in TIP_QUANTITIES:
        return 0, [owner], list(TIP_QUANTITIES).index(part)
    return 1, [word.zfill(9 * word.isdigit()) for word in re.split(r"(\d+)", channel)], 0
