"""What `run --view` and `replay` share: the port, and telling the user where the page is."""

import argparse
import contextlib
import logging
import os
import sys
import threading
import webbrowser
from collections.abc import Iterator

from tendon_control.report.viewer import Targets, Viewer
from tendon_control.scenario.run import Run

logger = logging.getLogger(__name__)

_PORT_LIMIT = 64_000  # leaves room above it to look for a free one


def add_port_argument(parser: argparse.ArgumentParser) -> None:
    """Declare `--view-port`."""

    def port(text: str) -> int:
        if not 0 <= int(text) < _PORT_LIMIT:
            raise ValueError(text)
        return int(text)

    parser.add_argument(
        "--view-port", metavar="N", type=port, default=8080,
        help="serve the page at this port of 127.0.0.1, or the next free one (default: 8080)",
    )  # fmt: skip


def is_attended() -> bool:
    """Return whether someone is at the terminal."""
    return sys.stderr.isatty()


def announce(address: str, more: str = "") -> None:
    """Print the page's address, with `more` after it. At a desktop's terminal, also open it."""
    logger.info("Open %s %s", address, more)
    has_display = "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    if is_attended() and (has_display or sys.platform == "darwin"):
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()


@contextlib.contextmanager
def viewing(run: Run, targets: Targets, port: int) -> Iterator[Viewer]:
    """Serve the live page. At a terminal, the block starts once the page is open."""
    with Viewer(run, targets, port) as viewer:
        announce(viewer.address, "and the run starts." if is_attended() else "")
        if is_attended():
            viewer.wait_until_opened()
        yield viewer
