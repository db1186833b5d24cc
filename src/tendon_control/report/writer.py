"""The process that turns the rows of a run into its files."""

import contextlib
import os
import pickle
import select
import sys
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tendon_control.core.errors import InputError
from tendon_control.report.bag import Bag
from tendon_control.report.folder import LOG, RECORDING, REPORT, write_summary
from tendon_control.report.log import Log
from tendon_control.report.names import RunNames
from tendon_control.report.overview import Overview
from tendon_control.report.ring import Ring

_POLL_PERIOD = 0.1  # [s] between looks at the ring
_BATCH_VALUES = 50_000  # written at a time, which bounds the memory that formatting needs
_RESERVE_BYTES = 1_000_000  # of disk, kept so that a full one still takes the summary and report


def write_files(
    requests: BinaryIO,
    replies: BinaryIO,
    folder: Path,
    run: RunNames,
    summary: dict[str, Any],
    descriptor: int,
) -> None:
    """Write a run's rows as they come, and then its summary and its report.

    Args:
        requests: Brings the rest of the summary, pickled, when the run is over. If it closes
            without that, the run was killed.
        replies: Gets a sentence if a file could not be written, and otherwise nothing.
        folder: The run's folder.
        run: Names the columns and the robot's parts.
        summary: What was known at the start. It is completed in place.
        descriptor: That of the ring through which the rows come.
    """
    ring = Ring(len(run.columns), descriptor)
    files = _RunFiles(folder, run)
    _write_rows_until_end(ring, files, requests)
    try:
        summary |= pickle.load(requests)
    except (EOFError, pickle.UnpicklingError):
        summary["status"] = "killed"
    files.finish(summary)
    with contextlib.suppress(BrokenPipeError):
        os.write(replies.fileno(), files.problem.encode(errors="replace"))


def _write_rows_until_end(ring: Ring, files: "_RunFiles", requests: BinaryIO) -> None:
    """Move rows from the ring to the files, until `requests` can be read and the ring is empty."""
    batch_rows = max(_BATCH_VALUES // len(files.run.columns), 1)
    ended = False
    while not ended:
        # The count is read a system call before its rows. On processors that reorder writes to
        # memory, that gives the rows time to arrive.
        added = ring.counters.added
        readable, _, _ = select.select([requests], [], [], _POLL_PERIOD)
        ended = bool(readable)
        if ended:
            added = ring.counters.added
        while ring.counters.taken < added:
            files.add(ring.take(added, batch_rows))


class _RunFiles:
    """The four files of a run.

    Once a write fails, the log and the recording end on a whole row, and the run goes on without
    them.

    Attributes:
        problem: The first thing that went wrong, as a message for the user, or ''.
    """

    def __init__(self, folder: Path, run: RunNames) -> None:
        self.folder = folder
        self.run = run
        self.problem = ""
        self.overview = Overview(run)
        self.log = Log(folder / LOG, run.columns)
        self.bag = Bag(folder / RECORDING, run)
        self.reserve = _reserve_space(folder)

    def add(self, rows: np.ndarray) -> None:
        """Take in rows, shape (n, columns)."""
        self.overview.add(rows)
        if self.problem:
            return
        try:
            self.log.add(rows)
            self.bag.add(rows)
        except OSError as error:
            self._fail("The log and the recording end", error)
            print(f"warning: {self.problem} The run goes on.", file=sys.stderr)

    def finish(self, summary: dict[str, Any]) -> None:
        """Close the log and the recording, and write the summary and the report."""
        if self.reserve:
            self.reserve.close()
        self._write_summary(summary)
        for file, name in ((self.log, LOG), (self.bag, RECORDING)):
            try:
                file.close()
            except OSError as error:
                self._fail(f"{name} is left as it was", error)
        if self.problem:
            self._write_summary(summary)
        from tendon_control.report.page import write_page  # matplotlib is slow to import

        try:
            write_page(self.folder / REPORT, self.run, self.overview, summary)
        except InputError as error:
            self.problem = self.problem or str(error)

    def _write_summary(self, summary: dict[str, Any]) -> None:
        summary["rows"] = self.log.row_count
        if self.problem:
            summary["recording_error"] = self.problem
        try:
            write_summary(self.folder, summary)
        except InputError as error:
            self.problem = self.problem or str(error)

    def _fail(self, what: str, error: OSError) -> None:
        """Note a failed write, unless an earlier problem is noted. `what` is its consequence."""
        self.problem = self.problem or (
            f"{self.folder}: cannot be written ({error.strerror}). {what} after "
            f"{self.log.row_count} rows. Free some space, or give --out another folder."
        )


def _reserve_space(folder: Path) -> BinaryIO | None:
    """Return a file without a name, whose space comes free when it is closed."""
    try:
        file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        file.write(os.urandom(_RESERVE_BYTES))  # random, so that no file system compresses it
    except OSError:
        return None
    return file
