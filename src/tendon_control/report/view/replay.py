"""Play a saved log on the page."""

import time
from typing import Any

from tendon_control.report.view.page import Page
from tendon_control.report.view.saved_log import SavedLog

FRAME_TIME = 1 / 30  # [s]
_SAMPLES = 1500  # rows in the plots and the paths
_SPEEDS = ("0.02", "0.1", "0.25", "0.5", "1", "2", "10")


class Replay:
    """Adds a time slider, a play switch and a speed to a page. Call `step` for every frame."""

    def __init__(self, page: Page, log: SavedLog) -> None:
        self._page, self._log, gui = page, log, page.server.gui
        span = max(log.end - log.start, 1e-3)
        self._playing: Any = gui.add_checkbox("Play", True)
        self._speed = gui.add_dropdown("Speed", _SPEEDS, initial_value="1" if span > 4 else "0.25")
        self._slider: Any = gui.add_slider("Time [s]", log.start, log.start + span, 1e-3, log.start)
        self._t, self._stepped_at = log.start, time.monotonic()
        self._shown: float | None = None

        @self._slider.on_update
        async def _(event: Any) -> None:
            if event.client is not None:
                self._playing.value, self._t = False, self._slider.value

        rows = log.samples(_SAMPLES)
        page.show_paths(rows)
        page.plot(rows)
        self.step()

    def step(self) -> None:
        """Move on by the time since the last call, and start again after the end."""
        log, now = self._log, time.monotonic()
        elapsed, self._stepped_at = now - self._stepped_at, now
        if self._playing.value and self._page.server.get_clients():
            later = min(self._t + elapsed * float(self._speed.value), log.end)
            self._t = later if self._t < log.end else log.start
            self._slider.value = round(self._t, 3)
        if self._t != self._shown:
            self._shown = self._t
            self._page.show(log.row_at(self._t + 1e-9), "(replay)")
