"""Play a saved log on the page."""

import time
from typing import Any

from tendon_control.report.view.page import Page
from tendon_control.report.view.saved_log import SavedLog

FRAME_TIME = 1 / 30  # [s] between two frames of the page
_PLOTTED_ROWS = 1500  # spread over the run, for the plots and the paths
_SPEEDS = ("0.02", "0.1", "0.25", "0.5", "1", "2", "10")
_SHORT_RUN = 4  # [s] a run that is no longer starts in slow motion
_SLIDER_STEP = 1e-3  # [s]
_ROUNDING = 1e-9  # [s] so that a row at exactly the slider's time is the one shown


class Replay:
    """Adds a time slider, a play switch and a speed to a page. Call `step` for every frame."""

    def __init__(self, page: Page, log: SavedLog) -> None:
        self._page = page
        self._log = log
        self._t = log.start  # [s] of the run
        self._shown_t: float | None = None
        self._stepped_at = time.monotonic()

        gui = page.server.gui
        duration = max(log.end - log.start, _SLIDER_STEP)
        speed = "1" if duration > _SHORT_RUN else "0.25"
        self._playing: Any = gui.add_checkbox("Play", True)
        self._speed = gui.add_dropdown("Speed", _SPEEDS, initial_value=speed)
        self._slider: Any = gui.add_slider(
            "Time [s]",
            min=log.start,
            max=log.start + duration,
            step=_SLIDER_STEP,
            initial_value=log.start,
        )
        self._slider.on_update(self._on_slider)

        rows = log.samples(_PLOTTED_ROWS)
        page.show_paths(rows)
        page.plot(rows)
        self.step()

    def step(self) -> None:
        """Move on by the time since the last call, and start again after the end."""
        now = time.monotonic()
        elapsed = now - self._stepped_at
        self._stepped_at = now
        if self._playing.value and self._page.server.get_clients():
            if self._t < self._log.end:
                self._t = min(self._t + elapsed * float(self._speed.value), self._log.end)
            else:
                self._t = self._log.start
            self._slider.value = round(self._t, 3)
        if self._t != self._shown_t:
            self._shown_t = self._t
            self._page.show(self._log.row_at(self._t + _ROUNDING), "(replay)")

    async def _on_slider(self, event: Any) -> None:
        """Pause at the time to which the user has moved the slider."""
        if event.client is None:  # `step` moved it, and not the user
            return
        self._playing.value = False
        self._t = self._slider.value
