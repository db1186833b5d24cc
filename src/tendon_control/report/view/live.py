"""The process that serves the live page. It hears of the run only through the ring."""

import contextlib
import json
import os
import select
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import viser

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.report.ring import Ring
from tendon_control.report.scene import Scene
from tendon_control.report.view.controls import Controls
from tendon_control.report.view.page import Page
from tendon_control.report.view.replay import FRAME_TIME, Replay
from tendon_control.report.view.saved_log import SavedLog
from tendon_control.report.view.server import address_of, start_server
from tendon_control.report.view.shown_run import ShownRun

_HISTORY_ROWS = 1000  # the newest rows, which the plots and the paths show
_PATH_STRIDE = 3  # the paths go through every third row
_PLOT_PERIOD = 0.2  # [s] between updates of the plots and the paths
_NOTE_DURATION = 6.0  # [s] for which a note stays in the status line
_READ_BYTES = 65536


def serve_live(
    requests: BinaryIO, replies: BinaryIO, run: ShownRun, descriptor: int, port: int
) -> None:
    """Show a run until `requests` closes. Each pipe carries one JSON list to a line.

    Args:
        requests: Brings `["note", TEXT]` to show, or `["replay", LOG]` once the run is over.
        replies: Gets `["address", URL]`, `["opened"]`, and each of the user's commands as its
            name and its arguments.
        run: What to show.
        descriptor: That of the ring through which the rows come.
        port: The page is served here, or at the next free port.
    """

    def send(*message: Any) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(replies.fileno(), json.dumps(message).encode() + b"\n")

    server = start_server(port)
    page = _LivePage(server, run, Ring(len(run.columns), descriptor), send)
    server.on_client_connect(lambda _: send("opened"))
    send("address", address_of(server))
    while True:
        for kind, text in _wait_for_requests(requests):
            if kind == "note":
                page.show_note(text)
            else:
                page.start_replay(Path(text))
        page.update()


def _wait_for_requests(requests: BinaryIO) -> list[list[str]]:
    """Return the requests that come within one frame. If the pipe has closed, end the process."""
    readable, _, _ = select.select([requests], [], [], FRAME_TIME)
    if not readable:
        return []
    data = os.read(requests.fileno(), _READ_BYTES)
    if not data:
        os._exit(0)  # viser's own shutdown waits for its clients
    return [json.loads(line) for line in data.splitlines()]


class _LivePage:
    """The page with its controls while the run lasts, and its replay afterwards."""

    def __init__(
        self, server: viser.ViserServer, run: ShownRun, ring: Ring, send: Callable[..., None]
    ) -> None:
        scene = Scene(run.robot, run.columns, run.surface, run.held)
        self._columns = run.columns
        self._ring = ring
        self._page = Page(server, run.title, scene, run.columns)
        presses = f"{run.robot.tips[0]}/x_offset" in run.columns
        self._controls = Controls(self._page, presses, send)
        self._history: deque[Floats] = deque(maxlen=_HISTORY_ROWS)
        self._replay: Replay | None = None
        self._note = ""
        self._noted_at = 0.0  # [s] on the wall clock
        self._plotted_at = 0.0  # [s] on the wall clock
        self._page.say("Starting")

    def show_note(self, text: str) -> None:
        """Put a text in the status line for a while."""
        self._note = text
        self._noted_at = time.monotonic()

    def start_replay(self, log: Path) -> None:
        """Take the controls away, and play the log if it can be read."""
        self._controls.remove()
        with contextlib.suppress(InputError):
            self._replay = Replay(self._page, SavedLog(log, self._columns))

    def update(self) -> None:
        """Draw one frame."""
        if self._replay:
            self._replay.step()
            return
        while len(rows := self._ring.take(self._ring.counters.added, _HISTORY_ROWS)):
            self._history.extend(rows)
        # The first row is drawn even with nobody watching, because it places the camera.
        is_first = self._controls.row is None
        if self._history and (self._page.server.get_clients() or is_first):
            self._show_history()

    def _show_history(self) -> None:
        now = time.monotonic()
        newest = self._history[-1]
        self._page.show(newest, self._note if now < self._noted_at + _NOTE_DURATION else "")
        self._controls.show(newest)
        if now > self._plotted_at + _PLOT_PERIOD:
            self._plotted_at = now
            rows = np.array(self._history)
            self._page.show_paths(rows[::-_PATH_STRIDE])  # backwards, so as to include the newest
            self._page.plot(rows)
