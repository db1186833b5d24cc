"""The process that turns the rows of a run into its files."""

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
from tendon_control.report.ring import ADDED, TAKEN, Ring

_INTERVAL = 0.1  # s between looks at the ring
_BATCH = 50_000  # values at a time
_RESERVE = 1_000_000  # bytes of disk kept for the summary and the report


def write_files(
    requests: BinaryIO,
    replies: BinaryIO,
    folder: Path,
    run: RunNames,
    summary: Any,
    descriptor: int,
) -> None:
    """Write rows until `requests` brings the summary or ends. Reply with what failed, if any."""
    ring, files = Ring(len(run.columns), descriptor), _Files(folder, run)
    ended = False
    while not ended:
        # The count is read a system call before its rows, which on processors that reorder
        # writes to memory gives them time to arrive.
        added = ring.counts[ADDED]
        ended = bool(select.select([requests], [], [], _INTERVAL)[0])
        while ring.counts[TAKEN] < (ring.counts[ADDED] if ended else added):
            files.add(ring.take(ring.counts[ADDED] if ended else added, files.batch))
    try:
        summary |= pickle.load(requests)
    except (EOFError, pickle.UnpicklingError):
        summary["status"] = "killed"
    files.finish(summary)
    try:
        os.write(replies.fileno(), files.problem.encode(errors="replace"))
    except BrokenPipeError:
        return


class _Files:
    """Once a write fails the log and the recording end, whole, and the run goes on without them."""

    def __init__(self, folder: Path, run: RunNames) -> None:
        self.folder, self.run = folder, run
        self.batch = max(_BATCH // len(run.columns), 1)
        self.problem = ""
        self.overview = Overview(run)
        self.log = Log(folder / LOG, run.columns)
        self.bag = Bag(folder / RECORDING, run)
        self.reserve = _reserve_space(folder)

    def add(self, rows: np.ndarray) -> None:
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
        summary["rows"] = self.log.rows
        if self.problem:
            summary["recording_error"] = self.problem
        try:
            write_summary(self.folder, summary)
        except InputError as error:
            self.problem = self.problem or str(error)

    def _fail(self, what: str, error: OSError) -> None:
        self.problem = self.problem or (
            f"{self.folder}: cannot be written ({error.strerror}). {what} after {self.log.rows} "
            "rows. Free some space, or give --out another folder."
        )


def _reserve_space(folder: Path) -> BinaryIO | None:
    """Return a file without a name, whose space comes free when it is closed."""
    try:
        file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        file.write(os.urandom(_RESERVE))
    except OSError:
        return None
    return file
