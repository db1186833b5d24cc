"""Attach the live page to a run. The page is served by another process, behind a bounded queue."""

import contextlib
import json
import logging
import math
import os
import select
import time
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError, TendonControlError
from tendon_control.core.files.worker import start_worker
from tendon_control.report.ring import Ring
from tendon_control.report.view.shown_run import ShownRun
from tendon_control.scenario.run import Run

logger = logging.getLogger(__name__)

_SERVER = "tendon_control.report.view.live:serve_live"
_ROW_PERIOD = 0.01  # [s] of the run, between rows to the page and looks for its commands
_ROUNDING = 1e-9  # [s] so that a tick at exactly the due time counts as due
_MOST_BEHIND = 0.1  # [s] a run that trails the wall clock by more does not try to catch up
_READ_BYTES = 65536

# What the page may call: methods of the supervisor, and of `Targets`.
_SERVICES = ("start", "stop", "emergency_stop", "clear")
_TARGETS = ("set_target_pose", "set_target_force")


class Targets(Protocol):
    """Where the page's targets go: the trajectory generator, or publishers on its topics."""

    def set_target_pose(self, tip: str, position: ArrayLike) -> None:
        """Move a tip to `position` [m] (3,), in the root link's frame."""

    def set_target_force(self, tip: str, force: ArrayLike) -> None:
        """Make a tip apply `force` [N] (3,), in the root link's frame."""


class Viewer:
    """Sends a run's rows to the page, and carries out the page's commands. Use it in a `with`.

    The loop never waits for the page: rows that find the queue full are dropped. A run in lockstep
    is slowed to the wall clock, so that it can be watched.

    Args:
        run: Before its first tick. The viewer adds itself to its observers.
        targets: Takes the poses and forces that the user sets on the page.
        port: The page is served here, or at the next free port.

    Attributes:
        address: The page's URL, on loopback.

    Raises:
        RunError: If the page cannot be served.
    """

    def __init__(self, run: Run, targets: Targets, port: int = 8080) -> None:
        self.address = ""
        self._run = run
        self._targets = targets
        self._time_column = run.columns.index("t")
        self._next_row_time = -math.inf  # [s] of the run
        self._wall_time_at_start = math.nan  # [s] when the run's time was, or would have been, 0
        self._unfinished_line = b""
        self._opened = False
        self._alive = True

        scenario = run.scenario
        shown = ShownRun(
            title=scenario.name,
            robot=scenario.robot,
            columns=run.columns,
            surface=scenario.settings.surface,
            held=scenario.settings.object,
        )
        self._ring = Ring(len(run.columns))
        descriptor = self._ring.descriptor
        self._process = start_worker(_SERVER, shown, descriptor, port, shared_files=[descriptor])
        os.close(descriptor)
        assert self._process.stdin and self._process.stdout
        self._requests = self._process.stdin.fileno()
        self._replies = self._process.stdout.fileno()
        os.set_blocking(self._requests, False)
        try:
            while not self.address:
                self._listen(timeout=None)
        except BaseException:
            self.__exit__()
            raise
        run.observers.append(self._observe)
        run.supervisor.stop_switch.listeners.append(self._listen_for_stop)

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()

    def wait_until_opened(self) -> None:
        """Return once a browser has opened the page."""
        while self._alive and not self._opened:
            self._listen(timeout=None)

    def replay(self, log: Path) -> None:
        """Play the finished run's log on the page, until Ctrl-C."""
        self._tell("replay", str(log.absolute()))
        with contextlib.suppress(KeyboardInterrupt):
            self._process.wait()

    def _observe(self, row: Floats) -> None:
        """Pass on a row if one is due, and take the page's commands while the run is ahead."""
        t = row[self._time_column]
        if t < self._next_row_time or not self._alive:
            return
        self._next_row_time = t + _ROW_PERIOD - _ROUNDING
        self._ring.offer(row)
        self._listen(timeout=0.0 if self._run.setup.realtime else self._lead_on_wall_clock(t))

    def _lead_on_wall_clock(self, t: float) -> float:
        """Return how long [s] to wait, for the run's time `t` [s] to pass at the real rate."""
        lead = self._wall_time_at_start + t - time.monotonic()
        keeps_up = lead > -_MOST_BEHIND  # False at the first row, when it is NaN
        if not keeps_up:
            self._wall_time_at_start = time.monotonic() - t
            return 0.0
        return max(lead, 0.0)

    def _listen(self, timeout: float | None) -> None:
        """Wait up to `timeout` [s] for the page's messages, and carry out those that come."""
        for name, *arguments in self._receive(timeout):
            try:
                self._carry_out(name, arguments)
            except TendonControlError as error:
                self._tell("note", str(error))

    def _listen_for_stop(self) -> None:
        """While no tick runs, and from another thread, take the emergency stop and nothing else."""
        for name, *_ in self._receive(timeout=0.0) if self._alive else ():
            if name == "emergency_stop":
                self._run.supervisor.emergency_stop()
            elif name != "opened":
                self._tell("note", "The robot is not ready. Only the emergency stop acts now.")

    def _receive(self, timeout: float | None) -> list[list[Any]]:
        """Return the messages that come within `timeout` [s], each a name and its arguments."""
        readable, _, _ = select.select([self._replies], [], [], timeout)
        if not readable:
            return []
        data = os.read(self._replies, _READ_BYTES)
        if not data:
            self._on_page_ended()
            return []
        *lines, self._unfinished_line = (self._unfinished_line + data).split(b"\n")
        return list(map(json.loads, lines))

    def _on_page_ended(self) -> None:
        if not self.address:
            raise RunError("The page could not be served. Run without --view.")
        self._alive = False
        logger.warning(
            "The page's process has ended, and its stop button with it, so the run ends."
        )
        self._run.interrupted = True

    def _carry_out(self, name: str, arguments: list[Any]) -> None:
        if name == "address":
            self.address = arguments[0]
        elif name == "opened":
            self._opened = True
        elif name == "emergency_stop" or (name in _SERVICES and self._run.supervisor.has_begun):
            getattr(self._run.supervisor, name)()
        elif name in _TARGETS:
            getattr(self._targets, name)(*arguments)

    def _tell(self, kind: str, text: str) -> None:
        """Send the page a request. It is dropped if the page cannot take it at once."""
        with contextlib.suppress(BlockingIOError, BrokenPipeError):
            os.write(self._requests, json.dumps([kind, text]).encode() + b"\n")
