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
from tendon_control.report.ring import Ring

logger = logging.getLogger(__name__)

_WAIT_FOR_ROOM = 0.005  # [s] between looks at a full ring


class Recorder:
    """Writes `log.csv`, `recording/`, `summary.json` and `report.html`, from another process.

    That process completes all four, however this one ends. Make the recorder before any motion.

    Args:
        out: The folder. With None, a new one under `runs/`.
        columns: The name of each value of a row. One is `t` [s].
        robot: Whose parts the columns name.
        summary: What is known at the start: `scenario`, `description` and `settings`.
        realtime: Whether the loop must never wait. If the disk then falls seconds behind, rows
            are left out and counted.

    Attributes:
        folder: Where the files go.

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
        self._added = 0
        self._dropped = 0
        self._finished = False
        try:
            summary = plain(summary)
            write_summary(self.folder, {**summary, "status": "unfinished"})
            ring = Ring(len(columns))
            self._writer = start_worker(
                "tendon_control.report.writer:write_files",
                self.folder.absolute(),
                _names_of(columns, robot),
                summary,
                ring.descriptor,
                shared_files=(ring.descriptor, lock),
            )
            os.close(ring.descriptor)
        finally:
            os.close(lock)  # the writer holds it from here on
        # `record` runs every tick, so it keeps the ring's parts at hand, and reads the writer's
        # counter only when the room that it knew of is used up.
        self._rows = ring.rows
        self._counters = ring.counters
        self._capacity = ring.capacity
        self._room_until = ring.capacity  # the number of the first row that may not fit

    def record(self, row: Floats) -> None:
        """Add a copy of a row, shape (columns,). NaN is an empty cell."""
        added = self._added
        if added < self._room_until or self._find_room():
            self._rows[added % self._capacity] = row
            self._added = self._counters.added = added + 1

    def finish(self, summary: Mapping[str, Any]) -> Path:
        """Add to the summary, wait for the files, and return the path of the report.

        Raises:
            RunError: If they could not be written in full, as on a full disk.
        """
        self._finished = True
        request = pickle.dumps(plain({**summary, "dropped_rows": self._dropped}))
        problem, _ = self._writer.communicate(request)
        if self._writer.returncode != 0:
            raise RunError(
                f"{self.folder}: the process that records ended early (status "
                f"{self._writer.returncode}). The files hold the run up to then."
            )
        if problem:
            raise RunError(problem.decode())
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
            with contextlib.suppress(RunError):  # the writer has already printed it
                self.finish({"status": "interrupted", **reason})

    def _find_room(self) -> bool:
        """Wait for room for a row, and return True. If waiting will not do, count it as dropped."""
        while (room_until := self._counters.taken + self._capacity) <= self._added:
            if self._realtime or self._writer_has_ended():
                self._dropped += 1
                return False
            time.sleep(_WAIT_FOR_ROOM)
        self._room_until = room_until
        return True

    def _writer_has_ended(self) -> bool:
        return self._writer.poll() is not None


def _names_of(columns: Sequence[str], robot: Robot) -> RunNames:
    return RunNames(
        columns=tuple(columns),
        joints=robot.joints,
        tips=robot.tips,
        tendons=robot.tendons.names,
        urdf=robot.urdf,
        pickled_robot=pickle.dumps(robot),
    )
