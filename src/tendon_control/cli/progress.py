"""Show how far a run has come, on standard error, at almost no cost to the loop."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from tendon_control.core.compiled import Floats
from tendon_control.scenario.run import Run

_WIDTH = 30
_log = logging.getLogger(__name__)


class _Progress:
    def __init__(self, run: Run) -> None:
        self._name, self._duration = run.scenario.name, run.scenario.duration
        self._terminal, self._due = sys.stderr.isatty(), 0.0

    def show(self, row: Floats) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due, t, duration = now + (0.2 if self._terminal else 10.0), row[0], self._duration
        text = f"{self._name}: {t:.1f} s" + (f" of {duration:g} s" if duration else ", Ctrl-C ends")
        if not self._terminal:
            print(text, file=sys.stderr, flush=True)
            return
        done = round(_WIDTH * min(t / duration, 1.0)) if duration else 0
        bar = f"[{'#' * done:<{_WIDTH}}] " if duration else ""
        print(f"\033[K{bar}{text}", end="\r", file=sys.stderr, flush=True)

    def filter(self, record: object = None) -> bool:
        """Clear the bar, as before a message."""
        if self._terminal:
            print("\033[K", end="", file=sys.stderr, flush=True)
        return True


@contextlib.contextmanager
def progress_of(run: Run) -> Iterator[None]:
    """Draw a bar on a terminal. Elsewhere, print a line every ten seconds."""
    progress, handlers = _Progress(run), logging.getLogger().handlers
    _log.info("Starting %s. The first run of a kind compiles for a minute.", run.scenario.name)
    run.observers.append(progress.show)
    for handler in handlers:
        handler.addFilter(progress)
    try:
        yield
    finally:
        progress.filter()
        for handler in handlers:
            handler.removeFilter(progress)
