"""Read from a run's folder what an identification needs."""

import csv
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tendon_control.analysis.identification.trace import Trace, make_trace, trace_columns
from tendon_control.core.errors import InputError
from tendon_control.model.robot import Robot

LONGEST_TRACE = 180.0  # [s] from the start of a log, that are read
MOST_ROWS = 400_000  # likewise
_LARGEST = 1e9  # in SI units; no sensor reads more
_LONGEST_LINE = 2_000_000  # bytes, so that a file that is no log cannot fill the memory

_log = logging.getLogger(__name__)


def read_trace(path: Path, robot: Robot) -> Trace:
    """Return the start of a `log.csv`, up to its first fault. A last row that is cut is left out.

    Raises:
        InputError: If it cannot be read, is damaged, or is the log of another robot.
    """
    wanted = trace_columns(robot)
    try:
        with path.open("rb") as file:
            header = file.readline(_LONGEST_LINE).decode("utf-8-sig", errors="replace")
            columns = [name.removeprefix("'") for name in next(csv.reader([header]), [])]
            for name in (*wanted["clock"], *wanted["motors"], *wanted["joints"]):
                if name not in columns:
                    raise InputError(f"{path}: has no column '{name}'. Give a run of this robot.")
            kept = [name for names in wanted.values() for name in names if name in columns]
            places = [columns.index(name) for name in kept]
            rows = np.array(list(_rows(file, path, places, len(columns)))).reshape(-1, len(kept))
    except (OSError, csv.Error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Name a run's folder.") from None
    trace = make_trace(robot, kept, rows)
    if not len(trace.t):
        raise InputError(f"{path}: has no rows before a fault. Record the run again.")
    return trace


def _rows(file: BinaryIO, path: Path, places: list[int], width: int) -> Iterator[np.ndarray]:
    """Yield some cells of each row, of which the first is its time [s]."""
    first_t = last_t = -np.inf
    for number in itertools.count(2):
        line = file.readline(_LONGEST_LINE)
        if not line.endswith(b"\n"):
            return
        cells = line.strip().split(b",")
        try:
            row = np.array([cells[place] or b"nan" for place in places], dtype=float)
            is_sound = (
                len(cells) == width and row[0] > last_t and not (np.abs(row) > _LARGEST).any()
            )
        except (ValueError, IndexError):
            is_sound = False
        if not is_sound:
            raise InputError(f"{path}, line {number}: is not as the run wrote it. Record it again.")
        last_t = row[0]
        first_t = last_t if number == 2 else first_t
        if last_t - first_t > LONGEST_TRACE or number > MOST_ROWS:
            _log.warning("%s: only the rows before t = %.0f s are used.", path, last_t)
            return
        yield row
