"""Turn each tick into a row of the log, in order, whether it comes back early, late or never."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.control.stage import Setup
from tendon_control.core.compiled import Floats
from tendon_control.model.reading import true_columns


class _OpenRow(NamedTuple):
    """The row of a tick that is still with the stages."""

    number: int
    sent_at: float  # [s] on the wall clock
    row: Floats


class TickLog:
    """A row is `t`, what truly happened, `latency` in real time, and then the rest of the tick.

    Args:
        setup: The run.
        extra_columns: What the hardware's truth has after `true_columns`.
        on_row: Is given each finished row.

    Attributes:
        columns: The names in a row.
        open_rows: The ticks that are still out, the oldest first.
    """

    def __init__(
        self, setup: Setup, extra_columns: Sequence[str], on_row: Callable[[Floats], None]
    ) -> None:
        truth = [*true_columns(setup.robot), *extra_columns]
        latency = ["latency"] if setup.realtime else []
        after_t = setup.layout.names[1:]
        self.columns = ("t", *truth, *latency, *after_t)
        self._on_row = on_row
        self.open_rows: deque[_OpenRow] = deque()
        self._truth = slice(1, 1 + len(truth))
        self._latency_at = self._truth.stop if setup.realtime else None
        self._after_t = slice(len(self.columns) - len(after_t), None)

    def open_row(self, number: int, tick: Floats, truth: Floats) -> None:
        """Note a tick as it leaves for the stages, with the true values of that moment."""
        row = np.empty(len(self.columns))
        row[0] = tick[0]
        row[self._truth] = truth
        row[self._after_t] = tick[1:]
        self.open_rows.append(_OpenRow(number, time.perf_counter(), row))

    def give_up_before(self, number: float) -> None:
        """Log every open tick before that one as it was sent, without an answer."""
        while self.open_rows and self.open_rows[0].number < number:
            self.give_up_oldest()

    def give_up_oldest(self) -> None:
        """Log the oldest open tick as it was sent, without an answer."""
        row = self.open_rows.popleft().row
        if self._latency_at is not None:
            row[self._latency_at] = np.nan
        self._on_row(row)

    def close_oldest(self, tick: Floats) -> None:
        """Log the oldest open tick, with the answer that has come back for it."""
        _, sent_at, row = self.open_rows.popleft()
        if self._latency_at is not None:
            row[self._latency_at] = time.perf_counter() - sent_at
        row[self._after_t] = tick[1:]
        self._on_row(row)
