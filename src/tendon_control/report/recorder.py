"""Record a run into its folder, at the cost to the loop of one copy of each row."""

import contextlib
import logging
import os
import pickle
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError
from tendon_control.core.files.worker import start_worker
from tendon_control.model.robot import Robot
from tendon_control.report.folder import REPORT, claim_folder, plain, write_summary
from tendon_control.report.names import RunNames
from tendon_control.report.ring import ADDED, TAKEN, Ring

logger = logging.getLogger(__name__)


class Recorder:
    """Writes `log.csv`, `recording/`, `summary.json` and `report.html`, from another process.

    That process completes all four however this one ends. Make the recorder before any motion.

    Args:
        out: The folder. With None, a new one under `runs/`.
        columns: The name of each value of a row. One is `t` [s].
        robot: Whose parts the columns name.
        summary: What is known at the start: `scenario`, `description` and `settings`.
        realtime: If the disk falls seconds behind, leave rows out and count them, and never wait.

    Raises:
        InputError: If `out` cannot be used.
    """

    def __init__(
        self,
        out: Path | None,
        columns: Sequence[str],
        robot: Robot,
        summary: Mapping[str, Any],
        realtime: bool = False,
    ) -> None:
        self.folder, lock = claim_folder(out, str(summary.get("scenario", robot.name)))
        self._realtime = realtime
        self._added = self._dropped = 0
        self._finished = False
        try:
            summary = plain(summary)
            write_summary(self.folder, {**summary, "status": "unfinished"})
            ring = Ring(len(columns))
            run = RunNames(
                tuple(columns), robot.joints, robot.tips, robot.tendons.names, robot.urdf,
                pickle.dumps(robot),
            )  # fmt: skip
            arguments = self.folder.absolute(), run, summary, ring.descriptor
            self._writer = start_worker(
                "tendon_control.report.writer:write_files",
                *arguments,
                shared_files=(ring.descriptor, lock),
            )
            os.close(ring.descriptor)
        finally:
            os.close(lock)
        self._rows, self._counts = ring.rows, ring.counts
        self._capacity = self._room_until = len(ring.rows)

    def record(self, row: Floats) -> None:
        """Add a row, which is copied. NaN is an empty cell."""
        added = self._added
        if added < self._room_until or self._find_room():
            self._rows[added % self._capacity] = row
            self._added = self._counts[ADDED] = added + 1

    def finish(self, summary: Mapping[str, Any]) -> Path:
        """Add to the summary, wait for the files, and return the path of the report.

        Raises:
            RunError: If they could not be written in full, as on a full disk.
        """
        self._finished = True
        last_words = pickle.dumps(plain({**summary, "dropped_rows": self._dropped}))
        reply, _ = self._writer.communicate(last_words)
        if self._writer.returncode != 0:
            raise RunError(
                f"{self.folder}: the process that records ended early (status "
                f"{self._writer.returncode}). The files hold the run up to then."
            )
        if reply:
            raise RunError(reply.decode())
        if self._dropped:
            logger.warning(
                "The disk was too slow, so the log lacks %d rows. Give --out a faster one.",
                self._dropped,
            )
        return self.folder / REPORT

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not self._finished:
            reason = {"error": str(error)} if isinstance(error, Exception) else {}
            with contextlib.suppress(RunError):  # the writer has told of it
                self.finish({"status": "interrupted", **reason})

    def _find_room(self) -> bool:
        while (until := self._counts[TAKEN] + self._capacity) <= self._added:
            if self._realtime or self._writer.poll() is not None:
                self._dropped += 1
                return False
            time.sleep(0.005)
        self._room_until = until
        return True
