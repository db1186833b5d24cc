"""The process that serves the live page. It hears of the run only through the ring."""

import contextlib
import json
import os
import select
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.report.ring import ADDED, Ring
from tendon_control.report.scene import Scene
from tendon_control.report.view.controls import Controls
from tendon_control.report.view.page import Page
from tendon_control.report.view.replay import FRAME_TIME, Replay
from tendon_control.report.view.saved_log import SavedLog
from tendon_control.report.view.server import address_of, start_server

_HISTORY = 1000  # rows in the plots and the paths
_PLOT_EVERY = 0.2  # [s]
_NOTE_FOR = 6.0  # [s]


def serve_live(
    requests: BinaryIO,
    replies: BinaryIO,
    title: str,
    scene_arguments: tuple[Any, ...],
    descriptor: int,
    port: int,
) -> None:
    """Show the run until `requests` ends. Both pipes carry a JSON list to a line.

    Replies are `address`, `opened` and the user's commands. A request is a `note` to show, or
    `replay` with the log of the run, which is over.
    """

    def send(*message: Any) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(replies.fileno(), json.dumps(message).encode() + b"\n")

    scene, server = Scene(*scene_arguments), start_server(port)
    columns: Sequence[str] = scene_arguments[1]
    ring, page = Ring(len(columns), descriptor), Page(server, title, scene, columns)
    controls = Controls(page, f"{scene.robot.tips[0]}/x_offset" in columns, send)
    page.say("Starting")
    server.on_client_connect(lambda _: send("opened"))
    send("address", address_of(server))

    history: deque[Floats] = deque(maxlen=_HISTORY)
    note, noted_at, plotted_at, replay = "", 0.0, 0.0, None
    while True:
        if select.select([requests], [], [], FRAME_TIME)[0]:
            if not (data := os.read(requests.fileno(), 65536)):
                os._exit(0)  # viser's own shutdown waits for its clients
            for kind, text in map(json.loads, data.splitlines()):
                if kind == "note":
                    note, noted_at = text, time.monotonic()
                    continue
                controls.remove()
                with contextlib.suppress(InputError):
                    replay = Replay(page, SavedLog(Path(text), columns))
        if replay:
            replay.step()
            continue
        while len(rows := ring.take(ring.counts[ADDED], _HISTORY)):
            history.extend(rows)
        if history and (server.get_clients() or controls.row is None):
            now = time.monotonic()
            page.show(history[-1], note if now < noted_at + _NOTE_FOR else "")
            controls.show(history[-1])
            if now > plotted_at + _PLOT_EVERY:
                plotted_at, rows = now, np.array(history)
                page.show_paths(rows[::-3])
                page.plot(rows)
