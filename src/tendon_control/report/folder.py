"""Choose and claim a run's folder, without losing anything that is in it."""

import fcntl
import itertools
import json
import math
import os
import re
import time
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.core.errors import InputError
from tendon_control.core.files.text import write_atomically
from tendon_control.report.wording import verdict_of

# What `summary.json` says of itself.
FORMAT = "tendon_control run"
VERSION = 1

# The names in a run's folder.
LOG = "log.csv"
SUMMARY = "summary.json"
REPORT = "report.html"
RECORDING = "recording"
LOG_PART = "log.{}.csv"  # where the log goes on after it has gained a column, until the run ends
EARLIER = "earlier"  # holds the runs that were in the folder before

_LONGEST_NAME = 60  # characters of a scenario's name that go into its folder's
_FORMAT_WITHIN_BYTES = 200  # `format` is the first key of a summary
_LEADING_KEYS = ("status", "checks", "notes", "warnings")  # of a summary, after its `verdict`


def claim_folder(out: Path | None, name: str) -> tuple[Path, int]:
    """Make a folder ready for a run, and keep other runs out of it.

    A run that is already in the folder moves to `earlier/N` there. Other files stay.

    Args:
        out: The folder. With None it is a new one, `runs/NAME-DATE-TIME`.
        name: The scenario's name.

    Returns:
        The folder, and a file descriptor that locks it for as long as it is open.

    Raises:
        InputError: If the folder cannot be written, another run has it, or a file that is not
            from a run would be overwritten.
    """
    try:
        folder = out or new_folder(Path("runs"), name)
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder, os.O_RDONLY)
        try:
            _lock(lock, folder)
            _set_aside_earlier_run(folder)
        except BaseException:
            os.close(lock)
            raise
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"{out or 'runs'}: cannot hold the run ({reason}). Give --out another folder."
        ) from None
    return folder, lock


def new_folder(parent: Path, name: str) -> Path:
    """Make a folder in `parent`, named after `name` and the time, that did not exist before."""
    stem = re.sub(r"[^\w-]+", "_", name)[:_LONGEST_NAME] + time.strftime("-%Y%m%d-%H%M%S")
    parent.mkdir(parents=True, exist_ok=True)
    for count in itertools.count(1):
        folder = parent / (stem if count == 1 else f"{stem}-{count}")
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Replace `summary.json` in one step, so that a reader never sees half of it."""
    leading = {key: summary[key] for key in _LEADING_KEYS if key in summary}
    head = {"format": FORMAT, "version": VERSION, "verdict": "", **leading}
    content = plain(head | dict(summary) | {"verdict": verdict_of(summary)})
    write_atomically(folder / SUMMARY, json.dumps(content, indent=2, allow_nan=False) + "\n")


def plain(value: Any) -> Any:
    """Return a copy of a value in the types that strict JSON can hold.

    Arrays become lists, a member of an enum its name, and a number that is not finite None.
    Anything else that JSON lacks becomes text.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Enum):
        return value.name.lower()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _lock(descriptor: int, folder: Path) -> None:
    """Lock the folder without waiting. Raises InputError if another run has it."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"{folder}: another run is writing here. Wait for it, or give --out another folder."
        ) from None
    except OSError:
        pass  # some network file systems have no locks


def _set_aside_earlier_run(folder: Path) -> None:
    """Move an earlier run's files to the first free `earlier/N`."""
    ours = [folder / name for name in (LOG, REPORT, RECORDING)]
    ours += folder.glob(LOG_PART.format("[0-9]*"))
    ours.append(folder / SUMMARY)  # last, as it is what marks the others as a run's
    taken = [path for path in ours if os.path.lexists(path)]
    if not taken:
        return
    if not _is_run_summary(folder / SUMMARY):
        raise InputError(
            f"{taken[0]}: is in the way, and not from a run. Move it, or give --out another folder."
        )
    places = (folder / EARLIER / str(count) for count in itertools.count(1))
    place = next(place for place in places if not os.path.lexists(place))
    place.mkdir(parents=True)
    for path in taken:
        path.rename(place / path.name)


def _is_run_summary(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return json.dumps(FORMAT).encode() in file.read(_FORMAT_WITHIN_BYTES)
    except OSError:
        return False
