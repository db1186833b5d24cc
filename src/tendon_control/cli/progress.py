"""Show how far a run has come, on standard error, at almost no cost to the loop."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from tendon_control.core.compiled import Floats
from tendon_control.scenario.run import Run

CLEAR_LINE = "\033[K"  # makes a terminal erase from the cursor to the line's end
_BAR_WIDTH = 30  # characters
_BAR_PERIOD = 0.2  # [s] of wall time between redraws on a terminal
_LINE_PERIOD = 10.0  # [s] of wall time between lines elsewhere
_log = logging.getLogger(__name__)


class _Progress:
    """An observer of a run, and a logging filter that keeps messages clear of its bar."""

    def __init__(self, run: Run) -> None:
        self._name = run.scenario.name
        self._duration = run.scenario.duration
        self._time_column = run.columns.index("t")
        self._on_terminal = sys.stderr.isatty()
        self._due_at = 0.0  # [s] of `monotonic`

    def show(self, row: Floats) -> None:
        """Take a row of the log, and show its time if that is due."""
        now = time.monotonic()
        if now < self._due_at:
            return
        self._due_at = now + (_BAR_PERIOD if self._on_terminal else _LINE_PERIOD)
        t = row[self._time_column]
        if self._duration:
            text = f"{self._name}: {t:.1f} s of {self._duration:g} s"
            filled = round(_BAR_WIDTH * min(t / self._duration, 1.0))
            bar = f"[{'#' * filled:<{_BAR_WIDTH}}] "
        else:
            text = f"{self._name}: {t:.1f} s, Ctrl-C ends"
            bar = ""
        if self._on_terminal:
            print(f"{CLEAR_LINE}{bar}{text}", end="\r", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Erase the bar."""
        if self._on_terminal:
            print(CLEAR_LINE, end="", file=sys.stderr, flush=True)

    def filter(self, record: logging.LogRecord) -> bool:
        """Erase the bar before a message, and let every message pass."""
        self.clear()
        return True


@contextlib.contextmanager
def progress_of(run: Run) -> Iterator[None]:
    """Within the block, draw a bar on a terminal. Elsewhere, print a line every ten seconds."""
    progress = _Progress(run)
    handlers = logging.getLogger().handlers
    _log.info("Starting %s. The first run of a kind compiles for two minutes.", run.scenario.name)
    run.observers.append(progress.show)
    for handler in handlers:
        handler.addFilter(progress)
    try:
        yield
    finally:
        progress.clear()
        for handler in handlers:
            handler.removeFilter(progress)
