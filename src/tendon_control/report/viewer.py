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
from tendon_control.report.ring import ADDED, TAKEN, Ring
from tendon_control.scenario.run import Run

logger = logging.getLogger(__name__)

_SERVER = "tendon_control.report.view.live:serve_live"
_INTERVAL = 0.01  # [s] of the run, between rows to the page and looks for its commands
_SERVICES = ("start", "stop", "emergency_stop", "reset")
_TARGETS = ("set_target_pose", "set_target_force")


class Targets(Protocol):
    """Where the page's targets go: the trajectory generator, or publishers on its topics."""

    def set_target_pose(self, tip: str, position: ArrayLike) -> None:
        """Move a tip to a position [m] in the root frame."""

    def set_target_force(self, tip: str, force: ArrayLike) -> None:
        """Make a tip apply a force [N] in the root frame."""


class Viewer:
    """Observes the run's rows, and carries out the page's commands as it does. Use it in a `with`.

    The loop never waits for the page: rows that find the queue full are dropped. A run in lockstep
    is slowed to the wall clock, so that it can be watched.

    Attributes:
        address: The page's URL, on loopback.
    """

    def __init__(self, run: Run, targets: Targets, port: int = 8080) -> None:
        self._run, self._targets, self._ring = run, targets, Ring(len(run.columns))
        scenario = run.scenario
        scene = scenario.robot, run.columns, scenario.settings.surface, scenario.settings.object
        descriptor = self._ring.descriptor
        self._process = start_worker(
            _SERVER, scenario.name, scene, descriptor, port, shared_files=[descriptor]
        )
        os.close(descriptor)
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin.fileno(), self._process.stdout.fileno()
        os.set_blocking(self._requests, False)
        self._unread, self._due, self._clock_start = b"", -math.inf, math.nan
        self.address, self._opened, self._alive = "", False, True
        try:
            while not self.address:
                self._listen(None)
        except BaseException:
            self.__exit__()
            raise
        run.observers.append(self._observe)

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()

    def wait_until_opened(self) -> None:
        """Return once a browser has opened the page."""
        while self._alive and not self._opened:
            self._listen(None)

    def replay(self, log: Path) -> None:
        """After the run: play its log on the page, until Ctrl-C."""
        self._tell("replay", str(log.absolute()))
        with contextlib.suppress(KeyboardInterrupt):
            self._process.wait()

    def _observe(self, row: Floats) -> None:
        t = row[0]
        if t < self._due or not self._alive:
            return
        self._due, ring = t + _INTERVAL - 1e-9, self._ring
        if (added := ring.counts[ADDED]) - ring.counts[TAKEN] < len(ring.rows):
            ring.rows[added % len(ring.rows)] = row
            ring.counts[ADDED] = added + 1
        early = 0.0
        if not self._run.setup.realtime:
            early = self._clock_start + t - time.monotonic()
            if not early > -0.1:  # the first row, or a machine that cannot keep up
                self._clock_start, early = time.monotonic() - t, 0.0
        self._listen(max(early, 0.0))

    def _listen(self, timeout: float | None) -> None:
        if not select.select([self._replies], [], [], timeout)[0]:
            return
        if not (data := os.read(self._replies, 65536)):
            if not self.address:
                raise RunError("The page could not be served. Run without --view.")
            self._alive = False
            logger.warning(
                "The page's process has ended, and its stop button with it, so the run ends."
            )
            self._run.interrupted = True
            return
        *lines, self._unread = (self._unread + data).split(b"\n")
        for name, *arguments in map(json.loads, lines):
            try:
                self._carry_out(name, arguments)
            except TendonControlError as error:
                self._tell("note", str(error))

    def _carry_out(self, name: str, arguments: list[Any]) -> None:
        if name == "address":
            self.address = arguments[0]
        elif name == "opened":
            self._opened = True
        elif name in _SERVICES and self._run.supervisor.has_begun:
            getattr(self._run.supervisor, name)()
        elif name in _TARGETS:
            getattr(self._targets, name)(*arguments)

    def _tell(self, kind: str, text: str) -> None:
        with contextlib.suppress(BlockingIOError, BrokenPipeError):
            os.write(self._requests, json.dumps([kind, text]).encode() + b"\n")
